"""Running a notebook as a stage: its parameters and its outputs."""

import importlib.util
import sys

# DVC runs each stage with whichever `python` is first on the path.
if sys.argv[:1] == ["-m"] and importlib.util.find_spec("papermill") is None:
    sys.exit(
        "This Python lacks the pipeline's packages: run `. .venv/bin/activate` or "
        "`conda activate ptlpinn`, and try again."
    )

# nbformat would import this checker of web addresses, which takes two seconds in every stage.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
