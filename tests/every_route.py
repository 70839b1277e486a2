"""One solve by each route, against a closed form. It needs only the package's own dependencies.

`make lowest` runs it on their lowest versions, as `python -m tests.every_route`.
"""

import numpy as np
from scipy.special import ellipj

import ptlpinn as ptl

T, X = np.linspace(0, 5, 100), np.linspace(0, np.pi, 20)
DUFFING = ptl.Oscillator(epsilon=0.1)
EXACT = ellipj(1.1**0.5 * T, 0.1 / 2.2)[1]


def check(sol, exact, atol=2e-6):
    assert np.all(sol.success), sol.message
    np.testing.assert_allclose(sol.y[..., 0, :] if sol.x is None else sol.y, exact, 0, atol)


def ode_stepper():
    check(ptl.solve(DUFFING, T), EXACT)
    stiff = ptl.ODESystem.from_rhs(lambda t, y: -1e4 * (y - np.cos(t)) - np.sin(t), [1])
    check(ptl.solve(stiff, T), np.cos(T))


def every_other_route():
    found = ptl.paper.solve(DUFFING, T, backbone="paper_undamped")
    np.testing.assert_allclose(found.y[0], EXACT, 0, 1e-4)
    check(ptl.Solver(DUFFING, T).solve(), EXACT)
    check(ptl.solve(DUFFING, T, method="standard"), EXACT)
    check(ptl.solve(DUFFING, T, method="lindstedt"), EXACT)
    check(ptl.solve(DUFFING, T, method="multiple_scales"), EXACT)
    decayed = np.outer(np.sin(X), np.exp(-T))
    check(ptl.solve(ptl.FisherKPP(1, 0, np.sin, np.pi), T, X), decayed)
    check(ptl.solve(ptl.PDE(lambda t, x, u: u.xx, np.sin, (0, 2 * np.pi)), T, X), decayed)
    wall = ptl.PDE(lambda t, x, u: ((1 if x < 0.5 else 0.1) * u.x).x, 0, (0, 1), (1, 0))
    check(ptl.solve(wall, [0, 50], 0.5), [[0, 1 / 1.1]])
    starts = np.linspace(0.5, 1, 5000)
    sweep = ptl.Solver(DUFFING, T).solve(x0=starts)
    hardening = 0.1 * starts[:, None] ** 2
    exact = ellipj((1 + hardening) ** 0.5 * T, hardening / (2 + 2 * hardening))[1]
    assert "Features fitted" in sweep.message
    check(sweep, starts[:, None] * exact)


if __name__ == "__main__":
    from ptlpinn.engine.jit.kernels import Kernel

    ode_stepper()
    every_other_route()
    assert Kernel.uses_hooks, "this version of Numba took the slower way"
    print("Every route solves.")
