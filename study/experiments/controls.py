"""The same solver without one of its parts: the trained network, or the learning of a sweep."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TypeVar
from unittest import mock

import numpy as np

from ptlpinn import LotkaVolterra, load_backbone, pretrain
from ptlpinn.engine.api.arguments import DEFAULTS
from ptlpinn.engine.api.on_one_window import choose_series
from ptlpinn.engine.api.route import Context
from ptlpinn.engine.bases.features import DEGREE, Features, default_features, features_of
from ptlpinn.engine.grid import Grid
from ptlpinn.engine.single_window.methods import Job
from ptlpinn.engine.single_window.operators import Size
from ptlpinn.engine.tracing.equation import Request
from ptlpinn.engine.tracing.problems import equation_of
from study.paper.cases import Case

Returned = TypeVar("Returned")
POLYNOMIALS = np.eye(DEGREE)[1:]


@functools.cache
def chebyshev() -> Features:
    """Chebyshev polynomials. On a stiff window they get the stiff backbone's graded input."""
    return Features(
        POLYNOMIALS, 0, Features(POLYNOMIALS, features_of(load_backbone("stiff")).layer)
    )


@functools.cache
def untrained() -> Features:
    """The two tuned networks before their first step, with their features ranked as usual."""

    def before_training(name: str) -> Features:
        settings = {**load_backbone(name).settings, "steps": 0}
        return features_of(pretrain(progress=False, **settings))

    return Features(before_training("smooth").table, 0, before_training("stiff"))


def in_full(call: Callable[..., Returned]) -> Callable[..., Returned]:
    """The same call, with no features fitted to a sweep: every member is solved in full."""
    return mock.patch("ptlpinn.engine.api.solver.can_learn", lambda *_: False)(call)


def at_width(case: Case, features: Features | None, width: int) -> np.ndarray:
    """A row's series, summed to convergence on exactly this many features in t."""
    periodic = isinstance(case.problem, LotkaVolterra) or getattr(case.problem, "zeta", 1) == 0
    method = "lindstedt" if periodic else "standard"
    options = DEFAULTS._replace(method=method, tol=1e-11)
    t, x = case.grid
    equation = equation_of(case.problem, Request())
    places = () if x is None else (x,)
    grid = Grid(t, places)
    operator = Context(grid, options, features or default_features()).operator(equation)
    job = Job(operator, equation, options, {})
    modes = 41 if case.is_pde else 0
    return choose_series(equation, options)(job, Size(width, modes)).y[0]
