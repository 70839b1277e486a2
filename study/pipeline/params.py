"""Reading params.yaml, and refusing a wrong key or value before any work starts."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError

from ptlpinn import checks
from ptlpinn.network.settings import Settings
from study.experiments.cases import ROWS
from study.experiments.transfer import MODELS

Check = Callable[[str, Any], Any]

# Sections that a params.yaml may lack, in which case the notebook's own defaults hold.
OPTIONAL = ("race", "heads")


def _whole(low: int, high: int = 10**9) -> Check:
    def check(name: str, value: Any) -> int:
        return checks.integer(name, _as_whole(value), low, high)

    return check


def _as_whole(value: Any) -> Any:
    """1e3 is a float to YAML, and a whole number to its author."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _real(low: float, high: float = 1e6) -> Check:
    return functools.partial(checks.scalar, low=low, high=high)


def _each(check: Check) -> Check:
    def check_all(name: str, value: Any) -> list[Any]:
        if not isinstance(value, list) or not value:
            raise ValueError(f"{name} must be a list of one or more entries; got {value!r}")
        return [check(name, part) for part in value]

    return check_all


def regime(name: str, given: Any) -> dict[str, Any]:
    """The arguments of `pretrain`."""
    settings = {key: _as_whole(value) for key, value in _mapping(name, given).items()}
    try:
        Settings.parse(settings)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name}: {error}") from None
    return settings


def _nonlinear_heads(name: str, given: Any) -> Any:
    checks.known(f"key of {name}", _mapping(name, given), MODELS)
    for model, equation in MODELS.items():
        regime(f"{name}.{model}", dict(recipe="paper", equation=equation, heads=given.get(model)))
    return given


# A key means the same in every section that has it.
CHECKS: dict[str, Check] = {
    **dict.fromkeys(["order", "order_of_figure_2", "order_of_figure_3"], _whole(0, 200)),
    **dict.fromkeys(["highest_order", "rounds", "chains", "resolution"], _whole(2)),
    **dict.fromkeys(["steps", "max_steps", "pretraining_steps", "problems"], _whole(1)),
    **dict.fromkeys(["members", "field_members", "sweep"], _whole(16)),
    **dict.fromkeys(["epsilon", "zeta", "noise"], _real(0)),
    **dict.fromkeys(["learning_rate", "target"], _real(1e-12, 1)),
    "rows": _each(functools.partial(checks.choice, options=ROWS)),
    "seed": _whole(0),
    "seeds": _each(_whole(0)),
    "points": _each(_whole(10, 1000)),
    "widths": _each(_whole(8, 128)),
    "amplitudes": _each(_real(1e-3)),
    "zetas": _each(_real(1)),
    "tol": _real(1e-11, 0.1),
    "accuracies": _each(_real(1e-10, 0.1)),
    "heads": _nonlinear_heads,
}


def _mapping(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"{name} must map keys to values; got {value!r}")
    return value


def read(path: Path) -> dict[str, Any]:
    """The whole file, as YAML 1.2 like DVC, in which 1e-3 is a number."""
    try:
        return _mapping(path.name, YAML(typ="safe", pure=True).load(path.read_bytes()))
    except YAMLError as error:
        raise ValueError(f"{path.name} is not valid YAML in UTF-8: {error}") from None


def section(params: dict[str, Any], name: str, keys: Collection[str]) -> dict[str, Any]:
    """The checked settings of a notebook that takes these keys."""
    given = _mapping(name, params.get(name, None if keys and name not in OPTIONAL else {}))
    checks.known(f"key of {name}", given, keys)
    return {key: CHECKS[key](f"{name}.{key}", value) for key, value in given.items()}
