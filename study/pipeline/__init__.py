"""Running a notebook as a stage: its parameters and its outputs."""

import sys

# nbformat would import this checker of web addresses, which takes two seconds in every stage.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
