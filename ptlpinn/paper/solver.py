"""`solve` and `Solver`: the method's public calls, and the checks of their arguments."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import arrays, checks, process
from ..beyond import continuation
from ..beyond.default import default_recipe, for_any_problem
from ..beyond.kept import KEPT_OPERATORS
from ..beyond.recipes import PublishedRecipe, Recipe, recipe_for
from ..network.backbone import Backbone
from ..network.module import Network, as_backbone
from ..problems.base import Problem, checked_problem
from ..problems.numbers import differentiable
from ..problems.pde import FieldProblem
from ..problems.system import ODESystem
from .batches import DIVERGES, BatchSolver, Part, Shift
from .checking import POOR, check_points
from .diagnosis import cause
from .driver import Driver
from .expanding import NOT_FOLLOWED, TOO_FAR, AboutSolver
from .formulation import MAX_ORDER, MAX_PASSES, Options
from .parameters import tensors_by_path
from .reading import check_backbone, formulate, interval_of, most_points
from .result import Output, Result
from .sensitivity import jacobian_of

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
    about: object = None,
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
    about: the solution to expand about, in place of that of the linear problem. It is a result, a
        Solution, a function or a constant state. "auto" expands again until the answer settles.

    The result's `error` estimates the true error. If that is above 0.05, a ConvergenceWarning gives
    the cause. `Solver` keeps M⁻¹ between solves, and leaves the estimate until it is asked for.
    """
    options = checked_options(order, method, initial_conditions, passes, stop)
    request = _Request(backbone, options, points, _checked_shift(shift), about)
    given = _given_tensors(checked_problem(problem))
    problem = problem.replaced(arrays.detached(given)) if given else problem
    with np.errstate(all="ignore"):
        setup = _set_up(problem, t, x, request)
        result = setup.result(problem, setup.parts(problem, given), given)
        errors = np.atleast_1d(result.error)
        if errors.max() > POOR:
            message = _why_poor(problem, errors, setup, request)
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
        about: object = None,
    ) -> None:
        options = checked_options(order, method, initial_conditions, passes, stop)
        request = _Request(backbone, options, points, _checked_shift(shift), about)
        self._tensors = _given_tensors(checked_problem(problem))
        self._plain = problem.replaced(arrays.detached(self._tensors))
        with np.errstate(all="ignore"):
            self._setup = _set_up(self._plain, t, x, request)
        if isinstance(self._setup.batch_solver, BatchSolver):
            self._setup.batch_solver.prepare(self._plain)
        self._request = request._replace(network=self._setup.backbone)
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
            about=about,
        )

    def solve(self, **fields: object) -> Result:
        """Solve with these fields of the problem replaced. Arrays add a leading batch axis.

        A series that plainly diverges gets a warning. Only the result's `error` shows other faults.
        """
        given = self._tensors | fields
        if "length" in fields or "domain" in fields:
            domain = {name: given.pop(name) for name in ("length", "domain") if name in given}
            moved = self._plain.replaced(arrays.detached(given) | domain)
            return self._another(moved, self.t, self.x).solve(**given)
        has_tensors = bool(arrays.tensors_in(given))
        problem = self._plain.replaced(arrays.detached(given) if has_tensors else given)
        tensors = given if has_tensors else {}
        with np.errstate(all="ignore"):
            parts = self._setup.parts(problem, tensors)
            _warn_of_fault(problem, self._setup.batch_solver.fault(parts))
            return self._setup.result(problem, parts, tensors)

    def jacobian(self, names: str | Iterable[str], **fields: object) -> dict[str, np.ndarray]:
        """Map each name to ∂y/∂name, with these fields replaced.

        Each has the shape of `y`, then that of the field. They are the sensitivities of the
        equation's solution, whatever the series: each is term 1 of the one about that solution.
        """
        listed = list(dict.fromkeys([names] if isinstance(names, str) else names))
        problem = self._plain.replaced(arrays.detached(self._tensors | fields))
        if "length" in fields or "domain" in fields:
            return self._another(problem, self.t, self.x).jacobian(listed)
        checks.known("name for jacobian", listed, differentiable(problem))
        each = []
        with np.errstate(all="ignore"):
            _, solver, output = self._settling
            assert isinstance(solver, AboutSolver)
            for member in map(problem.take, range(problem.members)):
                (part,) = solver.solve(member, {})
                _warn_of_fault(problem, solver.fault([part]))
                each.append(jacobian_of(member, listed, part, solver, output))
        if not problem.batch:
            return each[0]
        return {name: np.array([found[name] for found in each]) for name in listed}

    @process.cached_property
    def _settling(self) -> _Setup:
        """A set-up with about="auto", which is this solver's own if it has that."""
        solver = self._setup.batch_solver
        if isinstance(solver, AboutSolver) and solver.is_auto:
            return self._setup
        request = self._request._replace(options=Options(continuation.ORDER), shift=0, about="auto")
        return _set_up(self._plain, self.t, self.x, request)

    def __reduce__(self) -> tuple[Callable[..., Solver], tuple[object, ...]]:
        return self._another, (self.problem, self.t, self.x)

    def __repr__(self) -> str:
        options = self._request.options
        return f"paper.Solver({self.problem!r}, method={options.method!r}, order={options.order})"


class _Request(NamedTuple):
    """The arguments of `solve`, but for the problem and the output."""

    network: Network | None
    options: Options
    points: int | None
    shift: Shift
    about: object


class _Setup(NamedTuple):
    """All that does not change from one problem to the next on the same domain."""

    backbone: Backbone | None  # as the user gave it
    batch_solver: BatchSolver | AboutSolver
    output: Output

    def parts(self, problem: Problem, given: Mapping[str, object]) -> list[Part]:
        """`given` has the fields as the user gave them, if any of those holds a tensor."""
        return self.batch_solver.solve(problem, tensors_by_path(problem, given) if given else {})

    def result(self, problem: Problem, parts: list[Part], given: Mapping[str, object]) -> Result:
        return Result(problem, self.output, parts, arrays.widest(given) if given else None)


def _set_up(problem: Problem, t: ArrayLike, x: ArrayLike | None, request: _Request) -> _Setup:
    times = checks.grid("t", t)
    if isinstance(problem, FieldProblem) != (x is not None):
        raise ValueError("x is needed for a PDE, and is for PDEs only")
    interval = interval_of(problem)
    places = None if interval is None else interval.checked(x)
    ends = None if interval is None else (interval.low, interval.high)
    network, options, count, shift, about = request
    recipe: Recipe
    if network is None:
        backbone = None
        recipe = default_recipe(is_pde=interval is not None)
    else:
        backbone = as_backbone(network, np.ptp(times), ends)
        check_backbone(problem, backbone)
        recipe = recipe_for(backbone)
        if about is not None and isinstance(recipe, PublishedRecipe):
            recipe = for_any_problem(backbone)
    is_thinned = count is None and recipe.backbone.is_narrow
    if count is not None:
        count = checks.integer("points", count, 2, most_points(interval))
    elif isinstance(recipe, PublishedRecipe):
        _warn_of_few_points(times, places)

    collocation = recipe.collocation(times, places, interval, count)
    judged = check_points(collocation, times, places)
    if is_thinned:
        equation = formulate(problem.take(0), collocation.interior).equation(collocation)
        collocation = recipe.thinned(collocation, equation)
    kept = KEPT_FOR_AUTO if shift == "auto" else KEPT_OPERATORS
    driver: Driver = Driver(collocation, recipe.quickest_solver, recipe.reach, kept)
    points = driver.output_points(times, places)
    is_on_module = recipe.backbone.recipe == "module"
    output = Output(times, places, points, interval, options.order, is_on_module, recipe.name)
    if about is None:
        return _Setup(backbone, BatchSolver(driver, options, shift, judged), output)
    if options.method == "lindstedt" or options.is_uniform or shift:
        raise ValueError(
            "a series about a solution is the standard one, so `about` cannot go with "
            'method="lindstedt", initial_conditions="uniform" or a shift'
        )
    solver = AboutSolver(problem, about, recipe, collocation, options.order, judged)
    return _Setup(backbone, solver, output)


def _given_tensors(problem: Problem) -> dict[str, object]:
    """The fields that a problem was made with tensors for."""
    rhs = problem.from_scipy if isinstance(problem, ODESystem) else None
    args = rhs.args if rhs else getattr(problem, "args", ())
    return dict(problem.tensors) | ({"args": args} if arrays.tensors_in(args) else {})


def _warn_of_fault(problem: Problem, fault: str | None) -> None:
    if fault is not None:
        whose = "in some members of this batch " if problem.batch else ""
        warnings.warn(whose + fault, checks.ConvergenceWarning, stacklevel=3)


def _why_poor(problem: Problem, errors: np.ndarray, setup: _Setup, request: _Request) -> str:
    """The warning for an answer with these errors. In a batch, it explains the worst member."""
    worst = int(errors.argmax())
    member = problem.take(worst)
    _, solver, output = setup

    def solved_with(other: Options) -> Result:
        parts = solver.with_options(other).solve(member, {})
        return Result(member, output._replace(order=other.order), parts)

    def on_default_network() -> Result:
        other = _set_up(member, output.t, output.x, request._replace(network=None, points=None))
        return other.result(member, other.parts(member, {}), {})

    other_network = None if setup.backbone is None else on_default_network
    if_diverging = DIVERGES
    if isinstance(solver, AboutSolver):
        if_diverging = NOT_FOLLOWED if solver.is_auto else TOO_FAR
    why = cause(errors[worst], request.options, solved_with, other_network, if_diverging)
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
    return Options(
        order=checks.integer("order", order, 0, MAX_ORDER),
        method=checks.choice("method", method, ("auto", "standard", "lindstedt")),
        is_uniform=start == "uniform",
        passes=checks.integer("passes", passes, 1, MAX_PASSES),
        stop=checks.flag("stop", stop),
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
