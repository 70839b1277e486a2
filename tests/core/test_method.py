"""`ptlpinn.method` by itself, and the expressions that it expands."""

import collections
import math

import numpy as np
import pytest
from numpy.polynomial import chebyshev
from scipy.special import ellipk

import ptlpinn as ptl
from ptlpinn.expressions.expression import DERIVATIVES, State
from ptlpinn.expressions.graph import Expansion, Graph
from ptlpinn.method import oneshot, series
from ptlpinn.method.basis import Basis, LatentBasis, Scaling
from ptlpinn.method.collocation import Collocation, LossWeights
from ptlpinn.method.equation import Constraint, Equation, Operator, Points
from ptlpinn.paper.formulation import Formulation

ONE = np.ones((1, 1))
T = np.linspace(0, 10, 150)


class Polynomials(Basis):
    """Products of Chebyshev polynomials in x and y."""

    def at(self, points, derivatives):
        def along(axis, name):
            coefficients = chebyshev.chebder(np.eye(10), name.count(axis))
            return chebyshev.chebval(points.coordinates[axis], coefficients).T

        return {
            name: np.einsum("pi,pj->pij", along("x", name), along("y", name)).reshape(
                1, points.size, -1
            )
            for name in derivatives
        }


def on_a_disc(epsilon, order):
    """The error of u_xx + u_xy + 2u_yy + εu³ = F at scattered points, which has no start."""
    rng = np.random.default_rng(0)
    z = np.sqrt(rng.random(900)) * np.exp(2j * np.pi * rng.random(900))
    rim = np.exp(2j * np.pi * np.arange(90) / 90)
    inside, edge = (Points({"x": each.real, "y": each.imag}) for each in (z, rim))

    def exact(z):
        return np.exp(z.real / 2) * np.sin(z.imag)

    u_xy = np.exp(z.real / 2) * np.cos(z.imag) / 2
    F = -1.75 * exact(z) + u_xy + epsilon * exact(z) ** 3
    D = Operator({"xx": ONE, "xy": ONE, "yy": 2 * ONE})
    constraints = [
        Constraint("interior", inside, D, {0: F}, 1e-2),
        Constraint("rim", edge, Operator({"": ONE}), {0: exact(rim)}, 1),
    ]
    equation = Equation(constraints, Graph([State(0) ** 3]), epsilon)
    solver = oneshot.OneShot(Polynomials(), equation)
    solved = solver.series(series.standard(solver, equation, order))
    return abs(solved.at(inside, [""])[""][0] - exact(z)).max()


def test_a_steady_problem_on_other_axes_and_on_polynomials():
    assert on_a_disc(0.5, order=8) < 1e-6
    for order in (0, 1, 2):
        slope = np.log2(on_a_disc(1, order) / on_a_disc(0.5, order))
        assert slope == pytest.approx(order + 1, abs=0.15)


def test_a_basis_lays_any_span_onto_its_network():
    """u' = -u/100 from t = 500 to 1500, on a network that was trained for t up to 20."""
    collocation = Collocation(500 + 100 * T, None, LossWeights(interior=100**2))
    constraints = collocation.constraints(Operator.first_order(ONE / 100), {}, {0: np.ones(1)})
    equation = Equation(constraints, Graph([0.0]), 0.0)
    basis = LatentBasis(ptl.load_backbone("paper_undamped"), {"t": Scaling(500, 0.01)}, False)
    solver = oneshot.OneShot(basis, equation)
    u = solver.series(series.standard(solver, equation, 0)).at(collocation.interior, ["", "t"])
    np.testing.assert_allclose([u[""][0], -100 * u["t"][0]], [np.exp(-T)] * 2, atol=1e-4)


@pytest.mark.parametrize("name", [*DERIVATIVES, "sqrt"])
def test_the_terms_of_a_function_are_its_taylor_coefficients(name):
    """Cauchy's integral gives them, from the values on a small circle in ε."""

    def f(u):
        return getattr(np, name)(u * u / 3 + 0.5) / (2 + u) ** 1.5

    terms = np.random.default_rng(0).uniform(-0.5, 0.5, (6, 3))
    circle = 0.25 * np.exp(2j * np.pi * np.arange(64) / 64)
    on_circle = f(np.vander(circle, 6, increasing=True) @ terms)
    wanted = np.fft.fft(on_circle, axis=0)[:6].real / 64 / 0.25 ** np.arange(6)[:, None]
    expansion = Expansion(Graph([f(State(0))]), {"t": np.zeros(3)})
    found = [expansion.next_term(lambda *_, term=term: term)[0] for term in terms]
    np.testing.assert_allclose(found, wanted, atol=1e-11)


def test_a_long_sum_needs_no_recursion():
    def fun(t, y):
        return -sum(y / 2000 for _ in range(2000))

    result = ptl.paper.solve(ptl.ODESystem.from_rhs(fun, [1]), T, backbone="paper_undamped")
    np.testing.assert_allclose(result.y[0], np.exp(-T), atol=1e-4)


def test_an_ode_has_no_derivative_in_x():
    with pytest.raises(ValueError, match="only a PDE"):
        problem = ptl.Oscillator(1, 1, nonlinearity=lambda u: u.x)
        ptl.paper.solve(problem, T, backbone="paper_undamped")


def test_one_solve_builds_its_equation_once_and_runs_its_series_once(monkeypatch):
    calls = collections.Counter()

    def count(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a: calls.update([name]) or original(*a))

    count(Formulation, "equation")
    count(series, "standard")
    count(oneshot.OneShot, "__init__")
    solver = ptl.paper.Solver(ptl.Oscillator(0.4, 0.5), T, backbone="paper_underdamped")
    assert calls.pop("__init__") == 1
    calls.clear()
    result = solver.solve()
    np.testing.assert_allclose(result.corrections.sum(axis=0), result(T), atol=1e-8)
    assert calls == {"equation": 1, "standard": 1}

    # `paper.solve` also puts the equation on the points of its error estimate.
    calls.clear()
    ptl.paper.solve(ptl.Oscillator(0.4, 0.5), T, backbone="paper_underdamped")
    assert calls["standard"] == calls["__init__"] == 1


def test_a_function_of_the_state_is_recorded_once_even_for_passes_and_the_residual():
    kinds = []

    def cube(x):
        kinds.append(type(x))
        return x**3

    forced = ptl.Oscillator(0, 0.05, nonlinearity=cube, forcing=lambda t: np.cos(6 * t))
    assert ptl.paper.solve(forced, T, backbone="paper_undamped", passes=3).residual < 1e-2
    assert kinds[0] is State and State not in kinds[1:]  # the other calls check the recording


def duffing_frequency(epsilon):
    return np.pi * math.sqrt(1 + epsilon) / (2 * ellipk(epsilon / (2 + 2 * epsilon)))


def test_the_stopping_rule_ends_a_series_before_its_first_term_that_grows():
    """At ε = 1.7 the exact terms of ω are 1, 0.6375, -0.2371, 0.1943, and then -0.2087."""
    options = dict(backbone="paper_undamped", order=12)
    problem = ptl.Oscillator(0, 1.7)
    with pytest.warns(ptl.ConvergenceWarning):
        stopped = ptl.paper.solve(problem, T, stop=True, **options)
    wanted = np.array([1, 3 / 8, -21 / 256, 81 / 2048]) * 1.7 ** np.arange(4)
    np.testing.assert_allclose(stopped.frequency_corrections, [*wanted, *[0] * 9], atol=1e-3)
    assert stopped.corrections[3].any() and not stopped.corrections[4:].any()
    np.testing.assert_allclose(stopped.corrections.sum(axis=0), stopped.y, atol=1e-9)
    with pytest.warns(ptl.ConvergenceWarning, match="diverges"):
        unstopped = ptl.paper.solve(problem, T, **options)
    errors = [abs(result.frequency - duffing_frequency(1.7)) for result in (stopped, unstopped)]
    assert errors[0] < 0.15 and errors[1] > 1


def test_each_member_of_a_batch_stops_at_its_own_order():
    solver = ptl.paper.Solver(ptl.Oscillator(), T, backbone="paper_undamped", order=6, stop=True)
    batch = solver.solve(epsilon=[1.7, 0.5])
    assert np.count_nonzero(batch.frequency_corrections, axis=1).tolist() == [4, 7]
    assert batch.frequency[1] == pytest.approx(duffing_frequency(0.5), abs=2e-4)
    with pytest.raises(TypeError, match="stop must be True or False"):
        ptl.paper.solve(ptl.Oscillator(), T, backbone="paper_undamped", stop="no")
