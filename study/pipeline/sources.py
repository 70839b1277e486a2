"""Reading the pipeline's own sources: YAML, and the tagged cells of a notebook."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path

from ruamel.yaml import YAML, YAMLError

ROOT = Path(__file__).parents[2]
SOURCE = ROOT / "notebooks" / "source"


def mapping(name: str, value: object) -> dict[str, object]:
    """A section of a YAML file. An empty one is None to YAML."""
    if not isinstance(value, dict | None):
        raise ValueError(f"{name} must map keys to values; got {value!r}")
    return value or {}


def read(path: Path) -> dict[str, object]:
    """A whole file, as YAML 1.2 like DVC, in which 1e-3 is a number."""
    try:
        return mapping(path.name, YAML(typ="safe", pure=True).load(path.read_bytes()))
    except YAMLError as error:
        raise ValueError(f"{path.name} is not valid YAML in UTF-8: {error}") from None


def parsed(parameter: object) -> object:
    """A notebook's parameter that is a list or a mapping, which `papermill -p` passes as text."""
    return YAML(typ="safe", pure=True).load(parameter) if isinstance(parameter, str) else parameter


def listed(parameter: object) -> list[object]:
    """The same for a list, of which one entry may stand alone."""
    value = parsed(parameter)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(value)
    return [value]


def tagged(path: Path, tag: str) -> str:
    """The code of the cells with this tag, in order."""
    cells = json.loads(path.read_bytes())["cells"]
    chosen = (cell for cell in cells if tag in cell["metadata"].get("tags", ()))
    return "\n\n".join("".join(cell["source"]) for cell in chosen)
