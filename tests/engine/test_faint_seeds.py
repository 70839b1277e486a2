"""A seed far below tol, on an unstable equilibrium, that grows until it matters."""

from typing import NamedTuple

import numpy as np
import pytest

import ptlpinn as ptl

T, X, WALLS = np.linspace(0, 1, 101), np.linspace(0, 1, 4), (ptl.Neumann(), ptl.Neumann())
REST = 2  # the equilibrium, whose size hides the seed


class Seed(NamedTuple):
    """u' = r(t)·sin(u - REST), where r is a power of t whose integral is `e_folds`."""

    size: float
    e_folds: float
    power: int
    tol: float

    def growth(self, t, u):
        return self.e_folds * (self.power + 1) * t**self.power * np.sin(u - REST)

    def error(self, y):
        half = np.tan((REST + self.size - REST) / 2) * np.exp(self.e_folds * T ** (self.power + 1))
        exact = REST + 2 * np.arctan(half)
        return np.abs(y - exact).max() / exact.max()


def seeds(count):
    """Each shows near the end of the span or before, at a tol that its own rounding allows."""
    rng = np.random.default_rng(0)
    for size in 10 ** rng.uniform(-11, -7, count):
        e_folds = -np.log(size) + rng.choice([rng.uniform(-4, 4), rng.uniform(0, 30)])
        yield Seed(size, e_folds, rng.integers(3), 10 ** rng.uniform(np.log10(1e-13 / size), -1.5))


def test_an_ode():
    for seed in seeds(1000):
        problem = ptl.ODESystem.from_rhs(
            lambda t, y, seed=seed: [seed.growth(t, y[0]), -y[1]], [REST + seed.size, 1]
        )
        sol = ptl.solve(problem, T, tol=seed.tol)
        assert sol.success and seed.error(sol.y[0]) < seed.tol, seed


def on_a_line(seed, boundary):
    def rhs(t, x, u):
        return 0.1 * u.xx + seed.growth(t, u)

    return ptl.PDE(rhs, lambda x: REST + seed.size + 0 * x, (0, 1), boundary), X


def on_a_large_square(seed):
    """The second field only calls for so many modes that steps on few points would pay."""

    def rhs(t, x, u):
        smooth = 0.1 * (u.xx + u.yy)
        fine = np.cos(20 * np.pi * x[0]) * np.cos(20 * np.pi * x[1])
        return [smooth[0] + seed.growth(t, u[0]), smooth[1] + fine]

    return ptl.PDE(rhs, lambda x: [REST + seed.size, 0], [(0, 1)] * 2), (X, X)


def on_a_large_mesh(seed):
    def rhs(t, x, u):
        smooth = [(c * (1 + x) * field.x).x for c, field in zip((0.1, 1e-3), u, strict=True)]
        return [smooth[0] + seed.growth(t, u[0]), smooth[1] + np.cos(300 * x)]

    return ptl.PDE(rhs, lambda x: [REST + seed.size, 0], (0, 1), WALLS), X


@pytest.mark.parametrize("boundary", ["periodic", WALLS])
def test_a_pde_on_a_line(boundary):
    for seed in seeds(20):
        problem, x = on_a_line(seed, boundary)
        sol = ptl.solve(problem, T, x, tol=seed.tol)
        assert sol.success and seed.error(sol.y) < seed.tol, seed


@pytest.mark.parametrize("posed", [on_a_large_square, on_a_large_mesh])
@pytest.mark.parametrize("seed", [Seed(1e-11, 25, 0, 1e-2), Seed(1e-8, 18, 2, 1e-2)])
def test_a_pde_on_a_large_space(posed, seed):
    problem, x = posed(seed)
    sol = ptl.solve(problem, T, x, tol=seed.tol)
    assert sol.success and seed.error(sol.y[0]) < seed.tol


@pytest.mark.parametrize("tol", [1e-3, 1e-6])
def test_noise_at_an_equilibrium_is_not_chased_as_a_seed(tol):
    def rhs(t, y):
        return [1 - 0.25 * y[0] ** 2 + 1e-12 * np.sin(1e15 * y[0]), y[0] - y[1]]

    sol = ptl.solve(ptl.ODESystem.from_rhs(rhs, [0, 0]), 100 * T, tol=tol, max_windows=100)
    assert sol.success and np.abs(sol.y[0] - 2 * np.tanh(50 * T)).max() < 2 * tol
