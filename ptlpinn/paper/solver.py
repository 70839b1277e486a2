"""`solve` and `Solver`: the method's public calls, and the checks of their arguments."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..beyond.default import default_recipe
from ..beyond.kept import KEPT_OPERATORS
from ..beyond.recipes import PublishedRecipe, Recipe, recipe_for
from ..network.backbone import Backbone
from ..network.module import Network, as_backbone
from ..problems.base import Problem, checked_problem
from ..problems.pde import FieldProblem
from .batches import BatchSolver, Shift
from .checking import check_points
from .diagnosis import DIVERGES, POOR, cause
from .driver import Driver
from .formulation import MAX_ORDER, MAX_PASSES, Options
from .reading import check_backbone, interval_of, most_points
from .result import Output, Result

FEWEST_FOR_AN_ODE = 50  # points, that the paper uses in Figure 11
FEWEST_FOR_A_PDE = 15  # on each axis, that the paper uses in pretraining
KEPT_FOR_AUTO = 32  # operators, since one search for a shift tries about 20


def solve(
    problem: Problem,
    t: ArrayLike,
    x: ArrayLike | None = None,
    *,
    backbone: Network | None = None,
    order: int = 5,
    method: str = "auto",
    initial_conditions: str = "leading",
    passes: int = 2,
    points: int | None = None,
    shift: float | str = 0,
    stop: bool = False,
) -> Result:
    """Solve a problem as the paper does, from the initial state at t[0].

    backbone: a shipped name such as "paper_undamped", a path, a Backbone of the paper's recipe or
        from `pretrain_for`, or a torch.nn.Module from rows of t or of (x, t) to rows of features.
        Left out, it is one that suits any ODE or any PDE.
    order: the highest power of ε.
    method: "standard" or "lindstedt". "auto" takes Lindstedt–Poincaré for a LotkaVolterra, and for
        an Oscillator with no damping.
    initial_conditions: "leading", or "uniform" for a standard series.
    passes: of a forced Lindstedt–Poincaré series.
    points: how many collocation points there are on each axis. By default there are as many as
        the output has on the paper's networks, and on any other as many as that network needs.
    shift: λ, for a strong nonlinearity. λu moves from εN(u) into the operator, and the series is
        in what is left. "auto" searches for a λ by the residual, and takes 0 if none gains much.
    stop: whether the paper's stopping rule ends a Lindstedt–Poincaré series, before the first term
        of ω that grows.

    The result's `error` estimates the true error. If that is above 0.05, a ConvergenceWarning gives
    the cause. `Solver` keeps M⁻¹ between solves, and leaves the estimate until it is asked for.
    """
    options = checked_options(order, method, initial_conditions, passes, stop)
    checked_shift = _checked_shift(shift)
    setup = _set_up(problem, t, x, backbone, options, points, checked_shift)
    with np.errstate(all="ignore"):
        result = setup.solve(problem)
        errors = np.atleast_1d(result.error)
        if errors.max() > POOR:
            message = _why_poor(problem, errors, setup, options, checked_shift)
            warnings.warn(message, checks.ConvergenceWarning, stacklevel=2)
    result.release_solver()
    return result


class Solver:
    """A problem with its M⁻¹, to be solved many times. It takes the arguments of `solve`."""

    def __init__(
        self,
        problem: Problem,
        t: ArrayLike,
        x: ArrayLike | None = None,
        *,
        backbone: Network | None = None,
        order: int = 5,
        method: str = "auto",
        initial_conditions: str = "leading",
        passes: int = 2,
        points: int | None = None,
        shift: float | str = 0,
        stop: bool = False,
    ) -> None:
        self._options = checked_options(order, method, initial_conditions, passes, stop)
        self._setup = _set_up(problem, t, x, backbone, self._options, points, _checked_shift(shift))
        self._setup.batch_solver.prepare(problem)
        self.problem = problem
        self.t = self._setup.output.t
        self.x = self._setup.output.x
        # This makes the same Solver for any problem and output.
        self._another = functools.partial(
            Solver,
            backbone=self._setup.backbone,
            order=order,
            method=method,
            initial_conditions=initial_conditions,
            passes=passes,
            points=points,
            shift=shift,
            stop=stop,
        )

    def solve(self, **fields: object) -> Result:
        """Solve with these fields of the problem replaced. Arrays add a leading batch axis.

        A series that plainly diverges gets a warning. Only the result's `error` shows other faults.
        """
        problem = self.problem.replaced(fields)
        if "length" in fields or "domain" in fields:
            return self._another(problem, self.t, self.x).solve()
        batch_solver = self._setup.batch_solver
        with np.errstate(all="ignore"):
            parts = batch_solver.solve(problem)
            if batch_solver.diverges(parts):
                whose = "in some members of this batch " if problem.batch else ""
                warnings.warn(whose + DIVERGES, checks.ConvergenceWarning, stacklevel=2)
            return Result(problem, self._setup.output, parts)

    def __reduce__(self) -> tuple[Callable[..., Solver], tuple[object, ...]]:
        return self._another, (self.problem, self.t, self.x)

    def __repr__(self) -> str:
        options = self._options
        return f"paper.Solver({self.problem!r}, method={options.method!r}, order={options.order})"


class _Setup(NamedTuple):
    """All that does not change from one problem to the next on the same domain."""

    backbone: Backbone | None  # as the user gave it
    batch_solver: BatchSolver
    output: Output

    def solve(self, problem: Problem) -> Result:
        return Result(problem, self.output, self.batch_solver.solve(problem))


def _set_up(
    problem: Problem,
    t: ArrayLike,
    x: ArrayLike | None,
    network: Network | None,
    options: Options,
    count: int | None,
    shift: Shift,
) -> _Setup:
    checked_problem(problem)
    times = checks.grid("t", t)
    if isinstance(problem, FieldProblem) != (x is not None):
        raise ValueError("x is needed for a PDE, and is for PDEs only")
    interval = interval_of(problem)
    places = None if interval is None else interval.checked(x)
    ends = None if interval is None else (interval.low, interval.high)
    recipe: Recipe
    if network is None:
        backbone = None
        recipe = default_recipe(is_pde=interval is not None)
    else:
        backbone = as_backbone(network, np.ptp(times), ends)
        check_backbone(problem, backbone)
        recipe = recipe_for(backbone)
    if count is not None:
        count = checks.integer("points", count, 2, most_points(interval))
    elif isinstance(recipe, PublishedRecipe):
        _warn_of_few_points(times, places)

    collocation = recipe.collocation(times, places, interval, count)
    kept = KEPT_FOR_AUTO if shift == "auto" else KEPT_OPERATORS
    driver: Driver = Driver(collocation, recipe.quickest_solver, recipe.reach, kept)
    points = driver.output_points(times, places)
    is_on_module = recipe.backbone.recipe == "module"
    output = Output(times, places, points, interval, options.order, is_on_module, recipe.name)
    batch_solver = BatchSolver(driver, options, shift, check_points(collocation, times, places))
    return _Setup(backbone, batch_solver, output)


def _why_poor(
    problem: Problem, errors: np.ndarray, setup: _Setup, options: Options, shift: Shift
) -> str:
    """The warning for an answer with these errors. In a batch, it explains the worst member."""
    worst = int(errors.argmax())
    member = problem.take(worst)
    output = setup.output

    def solved_with(other: Options) -> Result:
        parts = setup.batch_solver.with_options(other).solve(member)
        return Result(member, output._replace(order=other.order), parts)

    def on_default_network() -> Result:
        return _set_up(member, output.t, output.x, None, options, None, shift).solve(member)

    other_network = None if setup.backbone is None else on_default_network
    why = cause(errors[worst], options, solved_with, other_network)
    size = f"about {errors[worst]:.2g}" if np.isfinite(errors[worst]) else "too large to estimate"
    if not problem.batch:
        return f"the error is {size}: {why}"
    poor = np.count_nonzero(errors > POOR)
    return f"{poor} of {len(errors)} members are poor. The error of member {worst} is {size}: {why}"


def checked_options(
    order: int, method: str, initial_conditions: str, passes: int, stop: bool
) -> Options:
    """The arguments of `solve` that choose its series."""
    start = checks.choice("initial_conditions", initial_conditions, ("leading", "uniform"))
    if not isinstance(stop, bool | np.bool_):
        raise TypeError(f"stop must be True or False; got {stop!r}")
    return Options(
        order=checks.integer("order", order, 0, MAX_ORDER),
        method=checks.choice("method", method, ("auto", "standard", "lindstedt")),
        is_uniform=start == "uniform",
        passes=checks.integer("passes", passes, 1, MAX_PASSES),
        stop=bool(stop),
    )


def _checked_shift(shift: object) -> Shift:
    if isinstance(shift, str):
        checks.choice("shift", shift, ("auto",))
        return "auto"
    return checks.scalar("shift", shift)


def _warn_of_few_points(t: np.ndarray, x: np.ndarray | None) -> None:
    count = len(t) if x is None else min(len(t), len(x))
    fewest = FEWEST_FOR_AN_ODE if x is None else FEWEST_FOR_A_PDE
    if count < fewest:
        warnings.warn(
            "the equation is fitted at only as many points as the output has, so the answer "
            f"may be poor; pass at least {fewest} along each axis, or as `points`",
            stacklevel=4,
        )
