"""The tagged cells of a source notebook."""

from __future__ import annotations

import json
from pathlib import Path


def tagged(path: Path, tag: str) -> str:
    """The code of the cells with this tag, in order."""
    cells = json.loads(path.read_bytes())["cells"]
    chosen = (cell for cell in cells if tag in cell["metadata"].get("tags", ()))
    return "\n\n".join("".join(cell["source"]) for cell in chosen)
