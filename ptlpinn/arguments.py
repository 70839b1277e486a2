"""The arguments of `solve`, checked against each other and against the problem."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from . import checks
from .network.files import shipped
from .oneshot.features import Features, PaperFeatures, features_of
from .perturbation import methods
from .perturbation.outcome import Options
from .problems import Problem

MAX_ORDER = 200
SERIES_LIMIT = 0.05  # the error that a fixed order may leave, unless tol is given


class _Default(float):
    """Tells tol left alone from tol=1e-6, which holds a fixed order to it as well."""


DEFAULT_TOL = _Default(1e-6)


def checked_options(method: str, order: Any, tol: Any, extra: dict[str, Any]) -> Options:
    """The settings of a solve."""
    checks.known("option", extra, ("initial_conditions", "passes", "max_windows", "workers"))
    method = checks.choice("method", method, methods.METHODS)
    if order is not None:
        order = checks.integer("order", order, 0, MAX_ORDER)
        if method == "iterate":
            raise ValueError(f"order is for a series; got order={order} with method='iterate'")
    start = extra.get("initial_conditions", "leading")
    uniform = checks.choice("initial_conditions", start, ("leading", "uniform")) == "uniform"
    if uniform and (order is None or method not in ("auto", "standard")):
        raise ValueError("initial_conditions='uniform' needs method='standard' and an order")
    loose = order is not None and isinstance(tol, _Default)
    tol = checks.scalar("tol", tol, 1e-11, 0.1)
    return Options(
        method=method,
        order=order,
        tol=tol,
        limit=SERIES_LIMIT if loose else tol,
        uniform=uniform,
        passes=checks.integer("passes", extra.get("passes", 2), 1, 100),
        max_windows=checks.integer("max_windows", extra.get("max_windows", 100_000), 1, 10**8),
    )


def checked_places(problem: Problem, x: Any) -> np.ndarray | None:
    """The output points of a PDE, or None for an ODE."""
    length = getattr(problem, "length", None)
    if length is None:
        if x is not None:
            raise ValueError(f"x is for PDEs only; leave it out for {type(problem).__name__}")
        return None
    if x is None:
        raise ValueError(
            f"x is needed for a PDE; pass points such as np.linspace(0, {length:g}, 50)"
        )
    x = checks.grid("x", x)
    if x[0] < 0 or x[-1] > length * (1 + 1e-7):
        raise ValueError(f"x must lie from 0 to length = {length:g}; got {x[0]:g} to {x[-1]:g}")
    return x


def features_for(problem: Problem, backbone: Any) -> Callable[[bool], Features | PaperFeatures]:
    """For a plain or a stiff window, the functions to solve on."""
    if backbone is None:
        return lambda graded: features_of(shipped("stiff" if graded else "smooth"))
    if isinstance(backbone, Features):
        return lambda graded: backbone.graded if graded else backbone
    is_pde = hasattr(problem, "length")
    if backbone.recipe == "paper":
        fits = len(backbone.domain) == 2 if is_pde else len(backbone.domain) == 1
        if not fits or not (is_pde or np.shape(problem._take(0)._operator()) == (2, 2)):
            kind = "PDEs" if len(backbone.domain) == 2 else "ODEs with two states"
            raise ValueError(
                f"backbone is for {kind}, not for this {type(problem).__name__}; got {backbone!r}. "
                "The default backbone serves every problem"
            )
    elif is_pde and backbone.layer:
        raise ValueError(
            "backbone must have no initial layer to serve a PDE in x as well as t; "
            "use 'smooth' or the default"
        )
    return lambda graded: features_of(backbone)
