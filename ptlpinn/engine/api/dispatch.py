"""Which method runs, on which widths, and what happens when one falls short."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..bases.features import Features
from ..grid import Grid
from ..jit.threads import one_blas_thread
from ..ode_stepper.integrate import march
from ..outcome import DIVERGED, SOLVED, Options, Outcome
from ..pde_stepper.dense_output import Pieces
from ..pde_stepper.integrate import march_fields
from ..pde_stepper.resolution import coarsest
from ..single_window import methods as whole
from ..single_window.estimate import Truth
from ..single_window.lindstedt import PERIOD, InPhase, is_undamped, lindstedt
from ..single_window.methods import Job
from ..single_window.operators import FieldOperator, Size, SystemOperator, can_check, is_small
from ..tracing.equation import Equation, Model
from ..tracing.evaluate import tabulate
from ..tracing.field_equation import FieldEquation
from ..tracing.graph import TIME
from ..tracing.program import obstacle_to_expansion

METHODS = ("auto", "standard", "lindstedt", "pade", "iterate")
FAR = 15  # change of the operator times the span, above which iteration will not absorb it
MANY_PERIODS = 30  # from which "auto" tries to solve one of them instead of all
KEPT_OPERATORS = 4

AnyEquation = Equation | FieldEquation
Method = Callable[[Job, Size], Outcome]


def is_series(options: Options) -> bool:
    """Whether these settings ask for a series, and not for a tolerance by any means."""
    return options.order is not None or options.method not in ("auto", "iterate")


def choose_series(equation: AnyEquation, options: Options) -> Method:
    """The paper's choice: Lindstedt–Poincaré where there is no damping, unless told otherwise."""
    model = equation.model
    if obstacle := model.kept(
        "smooth", lambda: obstacle_to_expansion(model.graph, model.nonlinear)
    ):
        raise ValueError(
            "a series (method='standard', 'lindstedt' or 'pade', or any order) needs a smooth "
            f"nonlinearity, but {obstacle}; use method='iterate', or 'auto' with no order"
        )
    if options.method == "standard" or options.uniform:
        return whole.standard
    if (
        isinstance(equation, Equation)
        and equation.operator is not None
        and is_undamped(equation.operator[0])
    ):
        if options.method == "lindstedt" and TIME not in model.graph.needed(model.nonlinear):
            return lindstedt
        if equation.oscillates and not (options.method == "pade" and model.forcing_program):
            return lindstedt
    if options.method == "lindstedt":
        raise ValueError(
            "method='lindstedt' needs a LotkaVolterra, an Oscillator with zeta=0 and omega0 > 0, "
            "or two states whose linear part oscillates in the same way; "
            "use method='standard' or 'auto'"
        )
    return whole.standard


def climb(job: Job, method: Method, sizes: tuple[Size, ...]) -> tuple[Outcome, Size]:
    """Try wider bases with the members that need them. Also returns the last width used."""
    size = sizes[0]
    outcome = method(job, size)
    for wider in sizes[1:] if not outcome.flawless else ():
        report = outcome.report
        wanted = (
            report["widen"]
            if method is not whole.iterate
            else (report["status"] > DIVERGED) | report["doubt"]
        )
        if not (index := np.flatnonzero(wanted)).size:
            break
        new = method(job.take(index), wider)
        if (
            wider == job.operator.sizes[-1]
            and (worse := new.report["error"] > report["error"][index]).any()
        ):
            if worse.all():  # the widest basis has no initial layer, so it can lose
                break
            index = index[~worse]
            new = method(job.take(index), wider)
        outcome.update(index, new)
        size = wider
    return outcome, size


class Route(NamedTuple):
    """How equations that differ only in their start are solved."""

    model: Model
    numbers: np.ndarray | None  # the equation's operator
    parameters: np.ndarray
    method: Method
    operator: SystemOperator | FieldOperator | None = None
    sizes: tuple[Size, ...] = ()  # none, if a window with a check of its own will not do
    shifted: Equation | None = None  # the equation about `operator`, if that is not its own


def _about(matrix: np.ndarray, equation: Equation) -> Equation:
    """The same equation with this matrix as its B, and the difference moved into g."""
    change = matrix - equation.operator
    rows, columns = np.nonzero(change.any(axis=0))
    given, count = equation.parameters, equation.parameters.shape[1]
    parameters = np.ones((max(len(given), len(change)), count + 1 + len(rows)))
    parameters[:, :count], parameters[:, count + 1 :] = given, change[:, rows, columns]
    model = equation.model.shifted(tuple(zip(rows.tolist(), columns.tolist(), strict=True)), count)
    return dataclasses.replace(equation, model=model, parameters=parameters)


class Driver:
    """Solves equations on one grid with one set of options, and keeps what it factorises."""

    def __init__(self, grid: Grid, options: Options, features: Features) -> None:
        self.grid, self.options, self.features = grid, options, features
        self.is_series = is_series(options)
        self.least = Size(0)  # the narrowest basis worth trying
        self.home: SystemOperator | None = None  # on which an ODE iterates, if it can on one window
        self._operators: dict[object, SystemOperator | FieldOperator] = {}
        self._last: Route | None = None

    def operator(self, equation: AnyEquation) -> SystemOperator | FieldOperator:
        """The operator of these members, who share it. The last few are kept."""
        assert equation.operator is not None
        numbers = equation.operator[0]
        key = numbers.tobytes(), getattr(equation.model, "structure", None)
        if (found := self._operators.get(key)) is None:
            if isinstance(equation, FieldEquation):
                found = FieldOperator(equation.model, numbers, self.grid, self.features)
            else:
                found = SystemOperator(numbers, self.grid, self.features)
            self._operators = dict([*self._operators.items(), (key, found)][-KEPT_OPERATORS:])
        return found

    def ladder(self, operator: SystemOperator | FieldOperator, method: Method) -> tuple[Size, ...]:
        """The widths to try on one window, narrowest first."""
        needed = operator.frequency * self.grid.span / 2 + (12 if method is whole.iterate else 16)
        needed = 32 if method is lindstedt else needed
        if self.options.method == "pade":  # resummation amplifies any error of the basis
            needed = max(needed, 64)
        found = tuple(size for size in operator.sizes if size.time >= needed and size >= self.least)
        if method is whole.iterate:  # beyond this, a chain costs less than a wider window
            found = tuple(size for size in found if size.time <= 64 and size.space <= 41)
        else:
            found = found or operator.sizes[-1:]
        return found

    def fits_one_window(self, equation: AnyEquation) -> bool:
        """Whether iteration on one window may be tried: its check has to see everything."""
        options, model = self.options, equation.model
        if len(model.events.nodes) or len(options.breakpoints) or options.max_step < self.grid.span:
            return False
        if isinstance(equation, Equation) and equation.is_complex:
            return False
        return (
            can_check(model)
            if equation.operator is not None
            else is_small(model) and not model.program.hides
        )

    def rehearse(self, equation: AnyEquation) -> None:
        """Before many solves like this one: factorise, and find the narrowest basis that serves."""
        method = self._method(equation)
        if not self._is_checked(equation, method):
            return
        operator = self.operator(equation)
        if (
            not self._serves(Job(operator, equation, self.options), method)
            and method is whole.iterate
            and isinstance(equation, Equation)
        ):
            self._rehearse_about_a_fit(equation)

    def _rehearse_about_a_fit(self, equation: Equation) -> None:
        """Iteration converges further if B is the best linear fit along the solution."""
        every = len(self.grid.t) // 200 + 1
        y = self.march(equation, self.options, False).y[:, :, ::every]
        times = self.grid.t[None, ::every].copy()
        slopes = tabulate(equation.model.program, equation.parameters, times, y)[0]
        too_few = y.shape[2] <= 4 * len(slopes)
        if too_few or not np.isfinite(slopes).all() or equation.model.forcing_program is not None:
            return
        fit = -np.linalg.lstsq(y[0].T - equation.origin, slopes.T)[0].T
        assert equation.operator is not None
        g, matrix = equation.model.perturbation(False), equation.operator[0].copy()
        matrix[np.ix_(g.outputs, g.inputs)] = fit[np.ix_(g.outputs, g.inputs)]
        operator = SystemOperator(matrix, self.grid, self.features)
        self._serves(Job(operator, _about(matrix, equation), self.options), whole.iterate)

    def _serves(self, job: Job, method: Method) -> bool:
        """Whether one window solves this job. If so, later solves start from what it took."""
        if not (sizes := self.ladder(job.operator, method)):
            return False
        outcome, size = climb(job, method, sizes)
        if serves := outcome.report["status"][0] == SOLVED and not outcome.report["doubt"][0]:
            self.least, self._last = size, None
            self.home = job.operator if isinstance(job.operator, SystemOperator) else None
        return serves

    def needs_one_operator(self, equation: AnyEquation) -> bool:
        """Whether members must share their operator to be solved as a block."""
        return self.is_series or isinstance(equation, FieldEquation)

    def block(self, equation: AnyEquation) -> int:
        """How many members to solve together, so that their arrays stay in the cache."""
        if isinstance(equation, FieldEquation):
            return 16 if can_check(equation.model) else 1
        if self.is_series:
            forced = (
                choose_series(equation, self.options) is lindstedt
                and equation.model.forcing_program
            )
            return 1 if forced else 64  # each forced member has its own window in τ
        return 128

    def solve(self, equation: AnyEquation, keep: bool, out: np.ndarray | None = None) -> Outcome:
        """Solve a block of members. With `keep`, the outcome can be read between its points."""
        route = self._last
        if not (
            route
            and route.model is equation.model
            and route.numbers is equation.operator
            and route.parameters is equation.parameters
        ):
            route = self._last = self._route(equation)
        if not route.sizes:
            return (
                self._measured(equation, route.method)
                if self.is_series
                else self._beyond(equation, keep)
            )
        assert route.operator is not None
        shifted = equation
        if route.shifted is not None:
            shifted = dataclasses.replace(route.shifted, start=equation.start)  # type: ignore[arg-type]
        outcome = climb(
            Job(route.operator, shifted, self.options, None, out), route.method, route.sizes
        )[0]
        if outcome.flawless:
            return outcome
        if self.is_series:
            for k in np.flatnonzero(outcome.report["doubt"])[:, None]:
                outcome.update(k, self._measured(equation.take(k), route.method))
        elif (
            index := np.flatnonzero((outcome.report["status"] != SOLVED) | outcome.report["doubt"])
        ).size:
            outcome.update(index, self._beyond(equation.take(index), keep))
        return outcome

    def _method(self, equation: AnyEquation) -> Method:
        return choose_series(equation, self.options) if self.is_series else whole.iterate

    def _is_checked(self, equation: AnyEquation, method: Method) -> bool:
        """Whether this method can run on one window that has a check of its own."""
        if method is whole.iterate:
            return self.fits_one_window(equation)
        forcing = equation.model.forcing_program
        return can_check(equation.model) and not (method is lindstedt and forcing and forcing.hides)

    def _route(self, equation: AnyEquation) -> Route:
        method, numbers, home = self._method(equation), equation.operator, self.home
        route = Route(equation.model, numbers, equation.parameters, method)
        if numbers is None or not self._is_checked(equation, method):
            return route
        if self.is_series or isinstance(equation, FieldEquation):
            operator = self.operator(equation)
            return route._replace(operator=operator, sizes=self.ladder(operator, method))
        if home is None:
            return route
        # An ODE iterates on the operator that was rehearsed, and any change of it joins g.
        change = np.abs(home.matrix - numbers).max(axis=(1, 2))
        if change.min() * self.grid.span > FAR * max(1, home.frequency):
            return route
        shifted = _about(home.matrix, equation) if change.any() else None
        return route._replace(operator=home, sizes=self.ladder(home, method), shifted=shifted)

    def _beyond(self, equation: AnyEquation, keep: bool) -> Outcome:
        """A chain of windows, unless "auto" can solve one period by Lindstedt–Poincaré instead."""
        if isinstance(equation, Equation) and equation.oscillates:
            assert equation.operator is not None
            (a, b), (c, d) = equation.operator[0].tolist()
            periods = max(-b * c - (a - d) ** 2 / 4, 0) ** 0.5 * self.grid.span / PERIOD
            if periods > MANY_PERIODS and (outcome := self._one_period(equation)):
                return outcome
            if periods > 16 * self.options.max_windows and len(equation.operator) == 1:
                raise ValueError(
                    f"t spans {periods:.2g} periods, too many for "
                    f"max_windows={self.options.max_windows}; shorten t or raise max_windows"
                )
        return self.march(equation, self.options, keep)

    def march(self, equation: AnyEquation, options: Options, keep: bool) -> Outcome:
        """Solve on chains of windows."""
        if isinstance(equation, FieldEquation):
            return march_fields(equation, self.grid, options, self.features.short)
        return march(equation, self.grid, options, self.features.short, keep)

    def _one_period(self, equation: Equation) -> Outcome | None:
        assert equation.operator is not None
        free = equation.model.forcing_program is None and self.fits_one_window(equation)
        shared = (equation.operator == equation.operator[0]).all()
        if not (
            self.options.method == "auto" and free and shared and is_undamped(equation.operator[0])
        ):
            return None
        operator = self.operator(equation)
        outcome = climb(Job(operator, equation, self.options), lindstedt, operator.sizes[1:4])[0]
        for part in outcome.parts:  # other members may have iterated, so "auto" shows no terms
            assert isinstance(part.trajectory, InPhase)
            part.trajectory.shows_terms = False
        outcome.report = outcome.report.copy()
        outcome.report["frequency"] = 0
        return None if outcome.report["status"].any() else outcome

    def truth(self, equation: AnyEquation) -> Truth:
        """A solve by chains, to measure a series against."""
        options = self.options
        outcome = self.march(equation, options._replace(tol=max(0.3 * options.tol, 1e-11)), False)
        if options.limit > 1e-3 > options.tol and outcome.report["status"].any():
            outcome = self.march(equation, options._replace(tol=1e-3), False)
        points = int(np.prod([len(x) for x in self.grid.x]))
        return Truth(outcome, points * (1 + equation.is_complex))

    @one_blas_thread()
    def _measured(self, equation: AnyEquation, method: Method) -> Outcome:
        """A series on a window with no check. A PDE's takes as many points as a chain needed."""
        truth = self.truth(equation)
        if isinstance(equation, FieldEquation):
            pieces = truth.outcome.parts[0].trajectory
            assert isinstance(pieces, Pieces)
            space = pieces.finest or coarsest(equation.model.structure, 0)
            operator: SystemOperator | FieldOperator = FieldOperator(
                equation.model, equation.operator[0], self.grid, self.features, space
            )
        else:
            operator = self.operator(equation)
        sizes = self.ladder(operator, method)
        job = Job(operator, equation, self.options, truth)
        return climb(job, method, sizes[1:] or sizes)[0]
