"""What one solver says of the other is true."""

import math

import numba
import numpy as np
import pytest
from scipy.special import j0

import ptlpinn as ptl

T, X = np.linspace(0, 1, 50), np.linspace(0, 1, 21)


def ode(fun, y0=(1,)):
    return ptl.ODESystem.from_rhs(fun, y0), None


def pde(rhs, ends=(0, 0)):
    return ptl.PDE(rhs, lambda x: np.sin(np.pi * x) ** 2, (0, 1), ends), X


REFUSED = {
    "a switch": ode(lambda t, y: -abs(y)),
    "no symbols": ode(lambda t, y: -math.erf(y[0])),
    "complex states": ode(lambda t, y: 1j * y, [1j]),
    "a third derivative": pde(lambda t, x, u: -1e-3 * u.xxx, "periodic"),
    "too few conditions": pde(lambda t, x, u: -1e-3 * u.xxxx),
    "an outflow": pde(lambda t, x, u: u.x / 10, (None, 0)),
    "a loose end": pde(lambda t, x, u: u.xx, (None, 0)),
    "no symbols in a PDE": pde(lambda t, x, u: u.xx - j0(u)),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_general_solver_only_if_that_takes_the_problem(name):
    problem, x = REFUSED[name]
    with pytest.raises(ValueError) as caught:
        ptl.paper.solve(problem, T, x)
    if "ptlpinn.solve" in str(caught.value):
        assert ptl.solve(problem, T, x, tol=1e-2).success
    else:
        with pytest.raises((ValueError, TypeError)):
            ptl.solve(problem, T, x, tol=1e-2)


def test_the_method_reads_a_compiled_function():
    @numba.njit
    def decay(t, y):
        slopes = np.empty(1)
        slopes[0] = -y[0] - 0.1 * y[0] ** 2
        return slopes

    found = ptl.paper.solve(ode(decay)[0], T).y[0]
    np.testing.assert_allclose(found, 1 / (1.1 * np.exp(T) - 0.1), atol=1e-6)


def test_a_wave_with_a_kink_is_told_the_cause_and_a_remedy_that_works():
    def solve(start):
        def rhs(t, x, u):
            return [u[1], u[0].xx - 2 * u[1]]

        return ptl.solve(ptl.PDE(rhs, lambda x: [start(x), 0], (0, 1), (0, 0)), T, X, tol=1e-2)

    with pytest.warns(ptl.ConvergenceWarning, match="kink.*Smooth the data") as caught:
        assert not solve(lambda x: x * (1 - x)).success
    assert "aise tol" not in str(caught[0].message)
    assert solve(lambda x: np.sin(np.pi * x)).success
