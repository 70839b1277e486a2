"""The one-shot solve against closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm

import ptlpinn as ptl
from study.references.errors import peak_error

T = np.linspace(0, 10, 150)
X = np.linspace(0, 3, 40)


def free_motion(matrix, start, t):
    return np.array([expm(-matrix * s) @ start for s in t - t[0]]).T


@pytest.mark.parametrize("zeta", [0, 0.3, 1, 1 + 1e-9, 5, 60, 1000])
def test_free_oscillator(zeta):
    t = T + 7
    sol = ptl.solve(ptl.Oscillator(zeta=zeta, omega0=1.3, x0=0.7, v0=-2), t, tol=1e-8)
    exact = free_motion(np.array([[0, -1], [1.69, 2.6 * zeta]]), [0.7, -2], t)
    assert sol.success and peak_error(sol.y, exact) < 1e-8


def test_resonance_grows_linearly():
    sol = ptl.solve(ptl.Oscillator(forcing=np.cos, x0=0), T)
    np.testing.assert_allclose(sol.y[0], T * np.sin(T) / 2, atol=1e-6)


def test_forcing_is_in_absolute_time():
    t = T + 2
    problem = ptl.Oscillator(forcing=lambda t: -3 * np.cos(2 * t), x0=np.cos(4), v0=-2 * np.sin(4))
    np.testing.assert_allclose(ptl.solve(problem, t).y[0], np.cos(2 * t), atol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_random_systems_with_a_mass_matrix(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 12)
    mass = np.eye(size) + 0.1 * rng.normal(size=(size, size))
    linear = rng.normal(size=(size, size)) / np.sqrt(size) + np.eye(size)
    start, force = rng.normal(size=(2, size))
    rest = np.linalg.solve(linear, force)
    sol = ptl.solve(ptl.ODESystem(linear, None, start, forcing=force, mass=mass), T)
    exact = rest[:, None] + free_motion(np.linalg.solve(mass, linear), start - rest, T)
    assert sol.success and peak_error(sol.y, exact) < 1e-6


def test_heat_with_boundary_values():
    def exact(x, t):
        return 1 + x + np.sin(np.pi * x / 3) * np.exp(-0.2 * (np.pi / 3) ** 2 * t)

    problem = ptl.FisherKPP(0.2, 0, lambda x: exact(x, 0), length=3, boundary=(1, 4))
    np.testing.assert_allclose(ptl.solve(problem, T, X).y, exact(X[:, None], T), atol=1e-6)


def test_travelling_wave():
    problem = ptl.Wave(
        speed=0.7,
        epsilon=0,
        initial=np.sin,
        velocity=lambda x: -0.7 * np.cos(x),
        length=3,
        boundary=(lambda t: np.sin(-0.7 * t), lambda t: np.sin(3 - 0.7 * t)),
    )
    sol = ptl.solve(problem, T, X)
    assert sol.success
    np.testing.assert_allclose(sol.y, np.sin(X[:, None] - 0.7 * T), atol=1e-6)
