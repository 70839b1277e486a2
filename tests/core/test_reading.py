"""A user's function is read as it was written, or refused."""

import contextlib
import functools
import math
from math import log
from types import SimpleNamespace

import numpy as np
import pytest
from numpy import zeros
from scipy.integrate import solve_ivp
from scipy.interpolate import interp1d

import ptlpinn as ptl
from study.references.errors import peak_error

T = np.linspace(0, 4, 100)
T_PDE, X = np.linspace(0, 1, 20), np.linspace(0, 2, 20)
system = ptl.ODESystem.from_rhs


class Decay:
    rate = 0.8

    def __call__(self, t, y):
        return self.slopes(t, y)

    def slopes(self, t, y):
        return [-self.rate * math.sin(y[0])]


def closure():
    sine = math.sin
    return lambda t, y: [-sine(y[0])]


def counted(function):
    @functools.wraps(function)
    def wrapper(*arguments):
        wrapper.calls += 1
        return function(*arguments)

    wrapper.calls = 0
    return wrapper


@counted
def decorated(t, y):
    return [-math.sin(y[0])]


def from_ones(t, y):
    slopes = np.ones(1)
    slopes[0] *= -math.sin(y[0])
    return slopes


def from_zeros(t, y):
    slopes = zeros(1)
    slopes[0] = -y[0] - 0.1 * y[0] ** 2
    return slopes


def importing(t, y):
    from math import sin

    return [-sin(y[0])]


MODEL = SimpleNamespace(force=math.sin)
FORMS = {
    "a callable object": Decay(),
    "a method": Decay().slopes,
    "a closure": closure(),
    "a decorated function": decorated,
    "a namespace": lambda t, y: [-MODEL.force(y[0])],
    "an import": importing,
    "a logarithm to a base": lambda t, y: [-math.log(1 + y[0], 10) - log(2 + y[0], 2) + 1],
    "np.ones": from_ones,
    "zeros": from_zeros,
    "500 terms": lambda t, y: [-sum(math.sin(y[0] * (1 + k / 500)) / 500 for k in range(500))],
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_form(form):
    truth = solve_ivp(FORMS[form], (0, 4), [0.3], t_eval=T, rtol=1e-11, atol=1e-13).y
    assert peak_error(ptl.paper.solve(system(FORMS[form], [0.3]), T).y, truth) < 1e-4


def test_a_function_that_catches_an_error():
    source = interp1d([0, 2], [1, 1])

    def fun(t, y):
        try:
            g = source(t)
        except ValueError:
            g = 0
        return -y + g

    t = np.linspace(0, 5, 200)
    found = ptl.paper.solve(system(fun, [0.5]), t, backbone="paper_underdamped")
    assert found.y[0, -1] == pytest.approx((1 - 0.5 * np.exp(-2)) * np.exp(-3), abs=5e-4)


@pytest.mark.parametrize("sine", [math.sin, np.sin])
def test_a_pde_that_changes_its_own_array(sine):
    def with_array(t, x, u):
        k = np.array([1, 0], dtype=float)
        k[1] = 0.5
        return 0.1 * k[0] * u.xx + k[1] * sine(u)

    def solved(rhs):
        problem = ptl.PDE(rhs, lambda x: 0.5 * np.sin(np.pi * x / 2), (0, 2), (0, 0))
        return ptl.paper.solve(problem, T_PDE, X, backbone="paper_kpp").y

    expected = solved(lambda t, x, u: 0.1 * u.xx + 0.5 * np.sin(u))
    np.testing.assert_allclose(solved(with_array), expected, atol=1e-8)


def test_a_term_that_only_numbers_reach_is_refused():
    def far_from_the_start(t, y):
        with contextlib.suppress(TypeError):
            return [1 - math.floor(float(y[0]) / 3.5) / 2]
        return [1]

    def with_a_derivative(t, x, u):
        with contextlib.suppress(TypeError):
            return 0.1 * u.xx + float(u)
        return 0.1 * u.xx

    with pytest.raises(ValueError, match="other values on symbols"):
        ptl.paper.solve(system(far_from_the_start, [0]), T)
    with pytest.raises(ValueError, match="other values on symbols"):
        ptl.paper.Solver(ptl.PDE(with_a_derivative, 1, (0, 2), (1, 1)), T_PDE, X)


def test_a_member_that_is_expanded_about_its_own_start():
    def gompertz(t, y):
        return -0.5 * y * np.log(y)

    starts = np.array([[0.5], [0.5], [2]])
    found = ptl.paper.solve(system(gompertz, starts), T, backbone="paper_underdamped")
    np.testing.assert_allclose(found.y[:, 0], starts ** np.exp(-T / 2), atol=2e-2)
    assert found.y[2, 0, -1] == pytest.approx(1.0984, abs=2e-4)


@pytest.mark.parametrize("epsilons", [[1, 0.5, 0.2], [0.5, 1, 1], [0.5, 0.2, 1]])
def test_a_member_whose_epsilon_is_one(epsilons):
    solver = ptl.paper.Solver(system(lambda t, y: np.cos(t) / 3 - y - 0.2 * y**2, [1]), T, order=3)
    batch = solver.solve(epsilon=epsilons)
    for found, epsilon in zip(batch.y, epsilons, strict=True):
        np.testing.assert_allclose(found, solver.solve(epsilon=epsilon).y, atol=1e-9)
