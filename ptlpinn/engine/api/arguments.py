"""The arguments of `solve`, checked against each other and against the problem."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping

import numpy as np

from ... import checks
from ...network.backbone import Backbone
from ...paper.formulation import MAX_ORDER, MAX_PASSES
from ...paper.reading import check_backbone
from ...problems.base import Problem
from ...problems.pde import FieldProblem, is_pair
from ..bases.features import Features, default_features, features_of
from ..grid import Grid, Places
from ..outcome import MAX_TOL, MIN_TOL, Options
from ..tracing.equation import Event
from .paper_recipe import PaperRecipe
from .route import Context

METHODS = ("auto", "standard", "lindstedt", "multiple_scales", "pade", "iterate")
SERIES_LIMIT = 0.05  # the error that a fixed order may leave, unless tol is given
OPTIONS = (
    "initial_conditions",
    "passes",
    "max_windows",
    "workers",
    "max_step",
    "breakpoints",
    "events",
)


class _Default(float):
    """Tells tol left alone from tol=1e-6, which holds a fixed order to it as well."""


DEFAULT_TOL = _Default(1e-6)
DEFAULTS = Options("auto", None, 1e-6, 1e-6, False, 2, 1_000_000, math.inf, np.zeros(0))


def checked_options(
    method: object, order: object, tol: object, extra: Mapping[str, object], sign: int
) -> Options:
    """The settings of a solve whose time has this sign."""
    method = checks.choice("method", method, METHODS)
    given = checks.scalar("tol", tol, MIN_TOL, MAX_TOL)
    if order is not None:
        order = checks.integer("order", order, 0, MAX_ORDER)
        if method == "iterate":
            raise ValueError(f"order is for a series; got order={order} with method='iterate'")
    limit = SERIES_LIMIT if order is not None and isinstance(tol, _Default) else given
    options = Options(method, order, given, limit, *DEFAULTS[4:])
    if not extra:
        return options
    checks.known("option", extra, OPTIONS)
    start = extra.get("initial_conditions", "leading")
    uniform = checks.choice("initial_conditions", start, ("leading", "uniform")) == "uniform"
    if uniform and (order is None or method not in ("auto", "standard")):
        raise ValueError("initial_conditions='uniform' needs method='standard' and an order")
    step, breakpoints = extra.get("max_step"), extra.get("breakpoints")
    unlimited = step is None or (isinstance(step, float) and step == math.inf)
    return options._replace(
        uniform=uniform,
        passes=checks.integer("passes", extra.get("passes", DEFAULTS.passes), 1, MAX_PASSES),
        max_windows=checks.integer(
            "max_windows", extra.get("max_windows", DEFAULTS.max_windows), 1, 10**8
        ),
        max_step=math.inf
        if unlimited
        else checks.scalar("max_step", checks.positive("max_step", step)),
        breakpoints=sign
        * checks.reals("breakpoints", () if breakpoints is None else breakpoints).ravel(),
    )


def checked_events(problem: Problem, given: object) -> tuple[Event, ...]:
    """One function or several, with SciPy's attributes `terminal` and `direction`."""
    if given is None:
        return ()
    listed = given if isinstance(given, list | tuple) else [given]
    functions = [function for function in listed if callable(function)]
    if len(functions) < len(listed):
        raise TypeError(
            f"events must be a function of (t, y), or a list of them; got {reprlib.repr(given)}"
        )
    if functions and isinstance(problem, FieldProblem):
        raise ValueError("events are for ODEs only")
    events = []
    for function in functions:
        terminal = getattr(function, "terminal", None) or 0
        terminal = 1 if isinstance(terminal, bool | np.bool_) else terminal
        limit = checks.integer("an event's terminal", terminal, 0, 10**9)
        direction = checks.scalar("an event's direction", getattr(function, "direction", 0))
        events.append(Event(function, direction, limit))
    return tuple(events)


def checked_places(problem: Problem, x: object) -> Places:
    """The output points along each axis of a PDE."""
    if not isinstance(problem, FieldProblem):
        if x is not None:
            raise ValueError(f"x is for PDEs only; leave it out for {type(problem).__name__}")
        return ()
    domain = problem.intervals()
    example = ", ".join(f"np.linspace({axis.low:g}, {axis.high:g}, 50)" for axis in domain)
    if x is None or (len(domain) == 2 and not is_pair(x)):
        raise ValueError(
            "x is needed for a PDE; pass points such as "
            + (example if len(domain) == 1 else f"({example})")
        )
    axes = zip(x if len(domain) == 2 and is_pair(x) else [x], domain, strict=True)
    return tuple(axis.checked(points) for points, axis in axes)


def context_for(
    problem: Problem,
    grid: Grid,
    options: Options,
    backbone: Backbone | Features | None,
    has_events: bool,
    sign: int,
) -> Context:
    """What the routes need to solve the problem on this backbone, in a time of this sign."""
    paper = backbone if isinstance(backbone, Backbone) and backbone.recipe != "tuned" else None
    if has_events or len(options.breakpoints) or options.max_step < grid.span:
        options = options._replace(needs_steps=True)
    if options.needs_steps and (paper is not None or options.is_series):
        raise ValueError(
            "events, max_step and breakpoints act on a stepper's windows, which a series and a "
            "paper-recipe backbone do not have; use method='auto' with no order"
        )
    if not isinstance(backbone, Backbone):
        features = backbone or default_features()
    elif paper is not None:
        _check_paper_backbone(problem, grid, paper)
        features = default_features()
    elif grid.x and backbone.layer:
        raise ValueError(
            "backbone must have no initial layer to serve a PDE; use 'smooth' or the default"
        )
    else:
        features = features_of(backbone)
    if paper is None or options.method == "multiple_scales":
        return Context(grid, options, features, paper)
    return Context(grid, options, features, paper, PaperRecipe(grid, options, paper, problem, sign))


def _check_paper_backbone(problem: Problem, grid: Grid, backbone: Backbone) -> None:
    check_backbone(problem, backbone)
    if backbone.recipe == "paper" and grid.x and len(grid.x[0]) < 2:
        raise ValueError(
            "a paper-recipe backbone fits the equation at as many points as x has, so needs more "
            "than one; pass a grid, and read the point from sol(t, x)"
        )
