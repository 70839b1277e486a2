"""`solve` on a paper-recipe backbone: hands an equation to `paper/`, and measures what comes back.

The published method has no error estimate. The error here is the gap to a solve on the default
features, which only measures and never contributes to y.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...network.backbone import Backbone
from ...paper import lindstedt, series
from ...paper.oneshot import ODESolver, PDESolver
from ..bases.features import default_features
from ..grid import Grid, Places
from ..outcome import (
    EVERY,
    ITERATION,
    LINDSTEDT,
    REPORT,
    STANDARD,
    Options,
    Outcome,
    Part,
    Trajectory,
)  # fmt: skip
from ..single_window.estimate import Truth
from ..single_window.field import ends_at, space_time
from ..single_window.lindstedt import PERIOD
from ..single_window.methods import PADE_ORDERS, extent, standard, uniform_shares
from ..single_window.pade import resum
from ..tracing.equation import Equation
from ..tracing.evaluate import tabulate
from ..tracing.expand import Expansion
from ..tracing.field_equation import FieldEquation
from .dispatch import AnyEquation, Driver, choose_series, is_series

MOST_POINTS = 1000, 64  # collocation points of an ODE, and of a PDE along each axis
PASSES = 48

Reader = Callable[[np.ndarray, np.ndarray, Places], np.ndarray]  # from terms, times and places


class Found(Trajectory):
    """One member's answer: `total`, and a series' `terms`. `read` evaluates either."""

    def __init__(
        self,
        read: Reader,
        total: np.ndarray,
        origin: float,
        terms: np.ndarray | None,
        omega: np.ndarray | None = None,
    ) -> None:
        self.read, self.total, self.origin, self.terms, self.omega = (
            read,
            total,
            origin,
            terms,
            omega,
        )

    @np.errstate(all="ignore")
    def values(self, elapsed: np.ndarray, x: Places) -> np.ndarray:
        """At sorted times."""
        return self.read(self.total[None], elapsed, x) + self.origin

    @np.errstate(all="ignore")
    def corrections(self, elapsed: np.ndarray, x: Places) -> np.ndarray | None:
        """The terms εⁿuₙ."""
        if self.terms is None:
            return None
        terms = self.read(self.terms, elapsed, x)
        terms[0] += self.origin
        return terms[None]

    def frequency_terms(self) -> np.ndarray | None:
        """The terms εⁿωₙ."""
        return None if self.omega is None else self.omega[None]


class Candidate(NamedTuple):
    """An answer that is yet to be measured."""

    found: Found
    method: int
    steps: int
    last: float  # the relative size of its last term or pass
    diverged: bool = False
    frequency: float = 0.0


class Posed(NamedTuple):
    """An equation at a solver's collocation points, in the paper's symbols."""

    solver: ODESolver | PDESolver
    points: np.ndarray
    F: np.ndarray
    IC: np.ndarray
    BC: np.ndarray | None


def _nonlinearity(
    equation: AnyEquation, points: np.ndarray, order: int, factor: float
) -> series.Nonlinearity:
    """N for `paper/`, as factor · g. It must be called on one more order each time."""
    is_field = isinstance(equation, FieldEquation)
    g = equation.model.perturbation(True, whole=not is_field)
    expansion = Expansion(g.program, equation.parameters, points, order)
    return lambda u: factor * expansion(len(u) - 1, u[-1])


def _sizes(terms: np.ndarray) -> np.ndarray:
    sizes = np.nan_to_num(np.abs(terms).reshape(len(terms), -1).mean(axis=1), nan=np.inf)
    return sizes / max(sizes[:3].max(), 1e-300)


def _truncated(sizes: np.ndarray, target: float) -> tuple[int, bool]:
    """The order to stop at, which for an open order is the best, and whether the terms grow."""
    grows = len(sizes) > 2 and sizes[-1] > max(*sizes[-3:-1], 1e-12)
    if not target or len(sizes) < 3:
        return len(sizes) - 1, grows
    return 2 + int(np.maximum(np.maximum(sizes[2:], sizes[1:-1]), target).argmin()), grows


class PaperDriver(Driver):
    """Solves one member at a time, on the network's own span and as many points as it returns."""

    def __init__(self, grid: Grid, options: Options, backbone: Backbone) -> None:
        super().__init__(grid, options, default_features())
        self.backbone = backbone
        exact = options._replace(
            method="auto", order=None, tol=min(max(0.1 * options.tol, 1e-11), 1e-6)
        )
        self._exact = Driver(grid, exact._replace(limit=exact.tol), self.features)
        self._solver = functools.lru_cache(4)(self._factorise)
        self._on_grid = functools.lru_cache(2)(self._features)

    def _factorise(
        self, numbers: tuple[float, ...], size: tuple[float, ...], time_order: int
    ) -> ODESolver | PDESolver:
        domain, grid = self.backbone.domain, self.grid
        if any(needed > trained * (1 + 1e-9) for needed, trained in zip(size, domain, strict=True)):
            raise ValueError(
                f"backbone was trained on a domain of size {domain} and this solve needs "
                f"{tuple(float(f'{s:.4g}') for s in size)}; use a shorter t or the default backbone"
            )
        t = np.linspace(0, size[-1], min(len(grid.t), MOST_POINTS[len(size) - 1]))
        if not time_order:
            return ODESolver(self.backbone, t, np.reshape(numbers, (2, 2)))
        x = np.linspace(0, size[0], min(len(grid.x[0]), MOST_POINTS[1]))
        return PDESolver(
            self.backbone, x, t, numbers[-1] * (numbers[0] if time_order == 2 else 1), time_order
        )

    def _features(self, solver: ODESolver | PDESolver, *axes: bytes) -> np.ndarray:
        """H at the output points, which are mostly the collocation points themselves."""
        *x, t = wanted = [np.frombuffer(points) for points in axes]
        own = [solver.t] if isinstance(solver, ODESolver) else [solver.x, solver.t]
        if all(
            a.shape == b.shape and np.allclose(a, b, 0, 1e-13)
            for a, b in zip(own, wanted, strict=True)
        ):
            return solver.H.reshape(-1, len(t), solver.H.shape[-1])
        return solver.features(*x, t)[0]  # type: ignore[call-arg, arg-type]

    def rehearse(self, equation: AnyEquation) -> None:
        """Factorise, and refuse early what cannot be solved."""
        self._exact.rehearse(equation)
        self.solve(equation, False)

    def needs_one_operator(self, equation: AnyEquation) -> bool:
        """Members are solved one by one."""
        return False

    def block(self, equation: AnyEquation) -> int:
        """One."""
        return 1

    def solve(self, equation: AnyEquation, keep: bool, out: np.ndarray | None = None) -> Outcome:
        """Solve one member, and measure the answer. Of several Padé approximants, keep the best."""
        with np.errstate(all="ignore"):
            if not is_series(self.options):
                candidates = [self._iterate(equation)]
            elif choose_series(equation, self.options) is standard:
                candidates = self._standard(equation)
            else:
                assert isinstance(equation, Equation)
                candidates = self._lindstedt(equation)
        truth = Truth(self._exact.solve(equation, False), len(self.grid.x[0]) if self.grid.x else 1)
        outcomes = []
        for candidate in candidates:
            report = np.zeros(1, REPORT)
            report[["method", "steps", "error", "diverged", "frequency"]] = candidate[1:]
            y = np.ascontiguousarray(candidate.found.values(self.grid.elapsed, self.grid.x))
            truth.measure(y, report, self.options)
            outcomes.append(Outcome(y, report, [Part(EVERY, candidate.found)], False))
        return min(outcomes, key=lambda outcome: max(outcome.report["error"][0], self.options.tol))

    def _posed(self, equation: AnyEquation) -> Posed:
        grid, model, parameters = self.grid, equation.model, equation.parameters
        assert equation.operator is not None
        numbers, BC = tuple(equation.operator[0].ravel().tolist()), None
        if isinstance(equation, FieldEquation):
            size = equation.model.structure.domain[0].high, grid.span
            solver = self._solver(numbers, size, equation.time_order)
            assert isinstance(solver, PDESolver)
            points, IC = (
                space_time(grid.t0 + solver.t, solver.x[None]),
                equation.start[0](solver.x[None]),
            )
            IC[1:] *= numbers[0]  # backwards in time, u_t changes sign
            if (ends := ends_at(equation.model, parameters, grid.t0 + solver.t)) is not None:
                BC = ends[0, :, 0, 0].T
        else:
            solver = self._solver(numbers, (grid.span,), 0)
            points, IC = (
                np.minimum(grid.t0 + solver.t, grid.t[-1])[None],
                equation.start[0] - equation.origin,
            )
        F = np.zeros((len(model.slope), points.shape[1]))
        if model.forcing_program is not None:
            F = tabulate(model.forcing_program, parameters, points)[0]
        return Posed(solver, points, self._sign(equation) * F[-1:] if grid.x else F, IC, BC)

    @staticmethod
    def _sign(equation: AnyEquation) -> float:
        """What a wave's second equation is multiplied by, to be one for u_tt."""
        return equation.operator[0, 0] if getattr(equation, "time_order", 0) == 2 else 1.0  # type: ignore[index]

    def _reader(self, solver: ODESolver | PDESolver) -> Reader:
        def read(W: np.ndarray, elapsed: np.ndarray, x: Places) -> np.ndarray:
            H = self._on_grid(solver, *(points.tobytes() for points in (*x, elapsed)))
            return np.moveaxis(H @ W.T, 2, 0)

        return read

    def _pass(self, equation: AnyEquation, posed: Posed, u: np.ndarray) -> np.ndarray:
        """The head of the linear problem that is forced by g(u)."""
        g = equation.model.perturbation(False, whole=not self.grid.x)
        forcing = (
            self._sign(equation)
            * tabulate(g.program, equation.parameters, posed.points, u[None])[0]
        )
        return posed.solver.head(posed.F + forcing, posed.IC, posed.BC)

    def _iterate(self, equation: AnyEquation) -> Candidate:
        posed = self._posed(equation)
        u = posed.solver.values(posed.solver.head(posed.F, posed.IC, posed.BC))
        changes: list[float] = []
        while len(changes) < PASSES and (
            not changes or 0.1 * self.options.tol < changes[-1] < np.inf
        ):
            W = self._pass(equation, posed, u)
            u, before = posed.solver.values(W), u
            changes.append(np.abs(u - before).max() / max(np.abs(u).max(), 1e-300))
        found = Found(self._reader(posed.solver), W, equation.origin, None)
        return Candidate(found, ITERATION, len(changes), changes[-1], not changes[-1] < 1e-3)

    def _orders_to_resum(self, highest: int) -> Sequence[int]:
        return [highest] if self.options.order is not None else PADE_ORDERS

    def _standard(self, equation: AnyEquation) -> list[Candidate]:
        posed, options, (order, target) = self._posed(equation), self.options, extent(self.options)
        # g holds ε already. Only uniform initial conditions need it apart.
        epsilon = float(np.ravel(equation.epsilon)[0]) if options.uniform else 1.0
        uniform_shares(epsilon, order)
        N = _nonlinearity(equation, posed.points, order, -self._sign(equation) / (epsilon or 1))
        result = series.standard(
            posed.solver, N, epsilon, order, posed.F, posed.IC, posed.BC, options.uniform
        )
        powers, read = epsilon ** np.arange(order + 1), self._reader(posed.solver)
        W, u = powers[:, None] * result.W, powers[:, None, None] * result.u
        if options.method == "pade":
            heads = {
                n: self._pass(equation, posed, resum(u[: n + 1]))
                for n in self._orders_to_resum(order)
            }
            return [
                Candidate(Found(read, w, equation.origin, W[: n + 1]), STANDARD, n, 0.0)
                for n, w in heads.items()
            ]
        stop, grows = _truncated(sizes := _sizes(u), target)
        found = Found(read, W[: stop + 1].sum(axis=0), equation.origin, W[: stop + 1])
        return [Candidate(found, STANDARD, stop, sizes[stop], grows)]

    def _oscillation(self, equation: Equation, length: float) -> lindstedt.Oscillation:
        """Lindstedt–Poincaré on 0 <= τ <= length, with ε left inside g."""
        assert equation.operator is not None
        B, model, options = equation.operator[0], equation.model, self.options
        omega0, (order, target) = float(np.sqrt(-B[0, 1] * B[1, 0])), extent(options)
        start, g = equation.start[0] - equation.origin, model.perturbation(False)
        is_oscillator = g.inputs == (0,) and g.outputs == (1,) and not any(model.forcing[:1])
        if not is_oscillator and model.forcing_program is not None:
            raise ValueError(
                "backbone is of the paper's recipe, whose forced Lindstedt–Poincaré needs an "
                "Oscillator"
            )
        solver = self._solver(
            tuple((lindstedt.OSCILLATOR if is_oscillator else B / omega0).ravel().tolist()),
            (length,),
            0,
        )
        assert isinstance(solver, ODESolver)
        if not is_oscillator:
            N = _nonlinearity(equation, solver.t[None], order, -1.0)
            return lindstedt.system(solver, N, 1.0, order, omega0, start, stop=bool(target))
        units = np.array([1, -B[0, 1]])  # x' is this times the second state

        def f(elapsed: np.ndarray) -> np.ndarray:
            assert model.forcing_program is not None
            return (
                units[1]
                * tabulate(
                    model.forcing_program, equation.parameters, self.grid.t0 + elapsed[None]
                )[0, 1]
            )

        N, forcing = (
            _nonlinearity(equation, solver.t[None], order, -units[1]),
            f if model.forcing_program else None,
        )
        result = lindstedt.oscillator(
            solver, N, 1.0, order, omega0, start * units, forcing, options.passes, bool(target)
        )
        return result._replace(u=result.u / units[:, None])

    def _lindstedt(self, equation: Equation) -> list[Candidate]:
        """Over the whole span in τ where the network reaches that far, and else over one period."""
        assert equation.operator is not None
        B, span, trained = equation.operator[0], self.grid.span, self.backbone.domain[0]
        phase, is_free = np.sqrt(-B[0, 1] * B[1, 0]) * span, equation.model.forcing_program is None
        length = max(min(1.25 * phase, max(trained, phase)), PERIOD)
        result = self._oscillation(equation, PERIOD if is_free and length > trained else length)
        if not is_free and length < result.frequency * span < 5 * phase:
            result = self._oscillation(
                equation, min(1.05 * result.frequency * span, max(trained, result.frequency * span))
            )

        def candidate(
            n: int, total: np.ndarray, omega: float, last: float, grows: bool
        ) -> Candidate:
            def read(terms: np.ndarray, elapsed: np.ndarray, _: Places) -> np.ndarray:
                tau, end = omega * elapsed, result.tau[-1]
                tau = tau % PERIOD if is_free and omega * span > end else np.clip(tau, 0, end)
                return lindstedt.interpolate(result.tau, terms, np.nan_to_num(tau))

            found = Found(read, total, equation.origin, result.u[: n + 1], result.omega[: n + 1])
            return Candidate(found, LINDSTEDT, n, last, grows, omega)

        highest, (order, target) = len(result.u) - 1, extent(self.options)
        if self.options.method == "pade":
            return [
                candidate(
                    n, resum(result.u[: n + 1]), resum(result.omega[: n + 1, None])[0], 0.0, False
                )
                for n in self._orders_to_resum(highest)
            ]
        stop, grows = _truncated(sizes := _sizes(result.u), target)
        total, omega = result.u[: stop + 1].sum(axis=0), result.omega[: stop + 1].sum()
        return [candidate(stop, total, omega, sizes[stop], grows or highest < order)]
