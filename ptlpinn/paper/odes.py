"""Each kind of ODE in the paper's first-order form, u' + B u + εN(u) = F."""

from __future__ import annotations

import functools

import numpy as np

from ..beyond import orbit
from ..beyond.conditioning import check_size
from ..beyond.linearise import Parts, linearised, nonzero_rows, split_by_degree, uniform
from ..checks import cannot_take
from ..expressions.comparison import Place
from ..expressions.expression import VALUE, State, combination, plus, times
from ..expressions.graph import Graph, Rows
from ..expressions.recording import Recording
from ..expressions.sampling import sample
from ..method import lindstedt
from ..method.equation import Equation, Operator, Points
from ..method.oscillation import Oscillation
from ..method.series import LinearSolver, Term
from ..problems.oscillators import LotkaVolterra, Oscillator
from ..problems.system import ODESystem, RightHandSide
from .formulation import Formulation, Options, UserStates


def _at_one_point(*values: float | np.ndarray) -> Rows:
    """A row for each state, from its number or from its numbers for the members of a batch."""
    return {row: np.asarray(value)[..., None] for row, value in enumerate(values)}


class OscillatorFormulation(Formulation):
    """general_nonlinear_oscillator, for u = (x, x')."""

    is_papers_ode = True
    one_pass = staticmethod(lindstedt.oscillator)

    def __init__(self, problem: Oscillator, points: Points) -> None:
        super().__init__(problem, problem.epsilon, UserStates((2,)))
        self._problem = problem
        self._D = _oscillator_operator(float(problem.zeta), float(problem.omega0))
        self._N = self._of_first_state(problem.nonlinearity, 1, points)

    def parts(self, points: Points) -> Parts:
        F = {}
        if self._problem.forcing is not None:
            F[1] = sample("forcing", self._problem.forcing, points.coordinates["t"])[0]
        return Parts(self._D, self._N, F)

    def initial(self, points: Points) -> Rows:
        return _at_one_point(self._problem.x0, self._problem.v0)

    def shift_pattern(self, equation: Equation) -> np.ndarray:
        """So that ω0² becomes ω0² + λ."""
        return np.array([[0.0, 0], [1, 0]])

    def matrix_in_tau(self, equation: Equation) -> np.ndarray:
        return lindstedt.OSCILLATOR

    def shifted_oscillation(
        self, solver: LinearSolver[Term], tau: np.ndarray, equation: Equation, options: Options
    ) -> Oscillation:
        if equation.interior.values:
            return self.oscillation(solver, tau, equation, options)
        return orbit.centred(solver, tau, equation, options.order, options.stop)


@functools.lru_cache(32)
def _oscillator_operator(zeta: float, omega0: float) -> Operator:
    return Operator.first_order(np.array([[0, -1], [omega0**2, 2 * zeta * omega0]]))


class LotkaVolterraFormulation(Formulation):
    """eq:lotka_volterra_system, for u = (ξ, -η/√α). In τ it then has an oscillator's B."""

    is_papers_ode = True

    def __init__(self, problem: LotkaVolterra, points: Points) -> None:
        alpha = float(problem.alpha)
        factors = np.array([1, -(alpha**0.5)])
        scale = np.multiply.outer(problem.epsilon, factors)
        super().__init__(problem, problem.epsilon, UserStates((2,), 1.0, scale[..., None]))
        self._parts = _predation(alpha)
        xi = (problem.x0 - 1) / scale[..., 0]
        scaled_eta = (problem.y0 - 1) / scale[..., 1]
        self._initial = _at_one_point(xi, scaled_eta)

    def parts(self, points: Points) -> Parts:
        return self._parts

    def initial(self, points: Points) -> Rows:
        return self._initial

    def shift_pattern(self, equation: Equation) -> np.ndarray:
        """A multiple of B, so that the operator in τ stays as it is."""
        B = lindstedt.matrix_of(equation)
        return B / (2 * np.linalg.det(B))


@functools.lru_cache(32)
def _predation(alpha: float) -> Parts:
    omega0 = alpha**0.5
    D = Operator.first_order(np.array([[0, -omega0], [omega0, 0]]))
    product = State(0) * State(1)
    return Parts(D, Graph([-omega0 * product, -alpha * product]), {})


class _AnySystem(Formulation):
    """What the formulations of an `ODESystem` share."""

    def __init__(self, problem: ODESystem, points: Points) -> None:
        if problem.y0.dtype == complex:
            raise cannot_take("complex states")
        self._problem = problem
        self._first_start = np.atleast_2d(problem.y0)[0]
        self._size = len(self._first_start)
        check_size(self._size, points)
        super().__init__(problem, problem.epsilon, UserStates((self._size,)))

    def initial(self, points: Points) -> Rows:
        return _at_one_point(*self._problem.y0.T)

    def _record(self, rhs: RightHandSide, args: tuple[object, ...], points: Points) -> Recording:
        fun = rhs.fun
        takes_columns = rhs.base.vectorized

        def call(place: Place, states: np.ndarray) -> object:
            y = states[:, None] if takes_columns else states
            return fun(place["t"], y, *args)

        return Recording("fun(t, y, *args)", call, self._first_start, points.coordinates)


class SciPyFormulation(_AnySystem):
    """y' = fun(t, y, *args), as it was written."""

    def __init__(self, problem: ODESystem, rhs: RightHandSide, points: Points) -> None:
        super().__init__(problem, points)
        self.recording = self._slopes = self._record(rhs, rhs.args, points)

    def parts(self, points: Points) -> Parts:
        slopes = self._slopes.graph_at(points.coordinates)
        return split_by_degree(slopes, self._first_start, points)


class _WithMatrices(_AnySystem):
    """A y' + B y + εN(y) = F, multiplied by A⁻¹."""

    def _parts_with(self, B: np.ndarray, N: Graph, points: Points) -> Parts:
        forcing = self._problem.forcing
        F = np.zeros((self._size, points.size))
        if callable(forcing):
            F += sample("forcing", forcing, points.coordinates["t"], rows=self._size)
        elif forcing is not None:
            F += np.reshape(forcing, (-1, 1))
        if self._problem.mass is not None:
            inverse = np.linalg.inv(self._problem.mass)
            B = inverse @ B
            N = Graph([combination(factors, N.rows) for factors in inverse.tolist()])
            F = inverse @ F
        return Parts(Operator.first_order(B), N, nonzero_rows(F))


class SystemFormulation(_WithMatrices):
    """A system that was given as its linear and nonlinear parts."""

    def __init__(self, problem: ODESystem, points: Points) -> None:
        super().__init__(problem, points)
        self._N = Graph([0.0] * self._size)
        nonlinear = problem.nonlinear
        if callable(nonlinear):
            self.recording = Recording(
                "nonlinear", lambda _, y: nonlinear(y), self._first_start, points.coordinates
            )
            self._N = self.recording.graph

    def parts(self, points: Points) -> Parts:
        return self._parts_with(self._problem.linear, self._N, points)


class ChangedSciPyFormulation(_WithMatrices):
    """A function for SciPy, in a system whose other fields were changed.

    Then N = J y - fun, where J is the Jacobian at t = 0 and y = 0, for the `args` that the problem
    was made with. B is -J, unless that was changed too.
    """

    def __init__(self, problem: ODESystem, rhs: RightHandSide, points: Points) -> None:
        super().__init__(problem, points)
        self.recording = self._slopes = self._record(rhs, rhs.args, points)
        origin = Points({"t": np.zeros(1)})
        as_made = self._record(rhs, rhs.base.args.values, origin).graph
        variation = linearised(as_made, uniform(np.zeros(self._size)), origin).variation
        self._J = np.nan_to_num(variation.coefficients[VALUE][..., 0], posinf=0, neginf=0)

    def parts(self, points: Points) -> Parts:
        slopes = self._slopes.graph_at(points.coordinates)
        states = [State(number) for number in range(self._size)]
        N = []
        for factors, slope in zip(self._J.tolist(), slopes.rows, strict=True):
            N.append(plus(combination(factors, states), times(-1.0, slope)))
        B = self._problem.given_linear
        if B is None:
            B = -self._J
        return self._parts_with(B, Graph(N), points)


def formulate_system(problem: ODESystem, points: Points) -> Formulation:
    """Whichever of those three an `ODESystem` is."""
    rhs = problem.from_scipy
    if rhs is None:
        return SystemFormulation(problem, points)
    fields = (problem.given_linear, problem.forcing, problem.mass)
    if all(field is None for field in fields) and np.all(problem.epsilon == 1):
        return SciPyFormulation(problem, rhs, points)
    return ChangedSciPyFormulation(problem, rhs, points)
