"""A PDE's steps, on each number of points."""

import math

import numpy as np
import pytest

import ptlpinn as ptl
from ptlpinn.engine.bases.features import default_features
from ptlpinn.engine.pde_stepper.control import CHOICES
from ptlpinn.engine.pde_stepper.linear import FAST, ShortSolve
from study.experiments.fields import FIELDS

L, PI = np.linspace, np.pi


@pytest.mark.parametrize("points", CHOICES)
@pytest.mark.parametrize("direction", [-1.0, 1j, -1 + 1j])
def test_a_linear_solve_follows_slow_and_fast_modes(points, direction):
    """z' = λz + 1, on more modes than fill a strip, and on no multiple of eight."""
    basis, h = default_features().short(points), 0.5
    rates = direction * np.geomspace(1e-2, 1e5, 2 * 131).reshape(2, -1)
    solve, start = ShortSolve(basis, rates, h), np.full(rates.shape, 2, rates.dtype)
    increments = np.zeros((points, *rates.shape), rates.dtype)
    for _ in range(2):
        values = solve.improve(increments, start, np.ones(increments.shape))

    def exact(u):
        exponents = np.multiply.outer(h * u, rates)
        return start * np.exp(exponents) + np.expm1(exponents) / rates

    motion, u = solve.motion(increments, start, np.ones(rates.shape))[0], L(0, 1, 17)
    # The worst mode is the fastest one that is left to the features. Allow ten times the first
    # Chebyshev term that they lack of it, or the rounding of sixteen points.
    fastest = FAST * (points / max(CHOICES)) ** 2
    allowed = max(10 * 4 * (fastest / 4) ** points / math.factorial(points), 1e-8)
    assert np.abs(values - exact(basis.nodes)).max() < allowed
    assert np.abs(motion.at(u) - exact(u)).max() < allowed


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
def test_a_large_space_takes_few_points_and_meets_tol(tol):
    """Burgers' equation along a diagonal, which the Cole–Hopf transformation solves."""

    def exact(x, y, t):
        decay = np.exp(-2 * 0.05 * t)
        return 0.1 * decay * np.sin(x + y - 4 * t) / (1.3 + decay * np.cos(x + y - 4 * t)) + 2

    problem = ptl.PDE(
        lambda t, x, u: 0.05 * (u.xx + u.yy) - u * (u.x + u.y),
        lambda x: exact(*x, 0),
        [(0, 2 * PI)] * 2,
    )
    t, x = L(0, 1, 7), (L(0, 2 * PI, 13), L(0, 2 * PI, 9))
    sol, wanted = ptl.solve(problem, t, x, tol=tol), exact(*np.meshgrid(*x, t, indexing="ij"))
    assert sol.success and np.abs(sol.y - wanted).max() < tol * wanted.max()
    steps = sol._whole.parts[0].trajectory.steps
    assert min(len(step.motion.heads) for step in steps) < max(CHOICES)


def test_a_kink_is_no_seed_of_an_instability_at_longer_waves():
    """The first run is so coarse that the waves just beyond it grow. Far finer ones do not."""
    field = FIELDS["Schrödinger"]
    truth = field.classical(512, 12)
    for tol in (1e-2, 1e-3, 3e-4, 1e-4):
        sol = field.solve(tol)
        assert sol.success and field.error(sol.y, truth) < tol
        assert sol._whole.parts[0].trajectory.finest.size < 1000


@pytest.mark.parametrize("layers", [[4, 2], [8, 10], [16, 20]])
def test_a_small_network_serves_both_steppers(layers):
    backbone = ptl.pretrain(steps=0, layers=layers, progress=False)
    field = FIELDS["Navier–Stokes"]._replace(t=L(0, 2, 3))
    sol = ptl.solve(field.problem, field.t, field.x, tol=1e-4, backbone=backbone, max_windows=100)
    assert sol.success and field.error(sol.y, field.classical(48, 24)) < 1e-4

    stiff = ptl.ODESystem.from_rhs(lambda t, y: -1e4 * (y - np.cos(t)) - np.sin(t), [1])
    sol = ptl.solve(stiff, L(0, 10, 30), backbone=backbone, max_windows=100)
    assert sol.success and np.abs(sol.y - np.cos(sol.t)).max() < 1e-6


@pytest.mark.parametrize("theta", [3, 3.2, 3.4, 3.6, 4])
def test_steps_keep_growing_at_a_steady_state(theta):
    """Bratu's problem, whose steady state is 2·log(cosh(θ/4) / cosh(θ(x - 1/2)/2))."""
    x, heating = L(0, 1, 21), (theta / np.cosh(theta / 4)) ** 2 / 2
    problem = ptl.PDE(lambda t, x, u: u.xx + heating * np.exp(u), lambda x: 0 * x, (0, 1), (0, 0))
    sol = ptl.solve(problem, L(0, 1e5, 21), x, tol=1e-5, max_windows=100)
    steady = 2 * np.log(np.cosh(theta / 4) / np.cosh(theta * (x - 0.5) / 2))
    assert sol.success and np.abs(sol.y[:, 1:] - steady[:, None]).max() < 1e-5 * steady.max()
