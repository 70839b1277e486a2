"""A function of a PDE describes one point, and one that reaches others is refused."""

import numpy as np
import pytest
from scipy import special

import ptlpinn as ptl

T, X = np.linspace(0, 1, 11), np.linspace(0, 1, 41)
REDUCTIONS = [
    np.mean,
    lambda u: np.mean(np.ravel(u)),
    lambda u: np.mean([u]),
    lambda u: np.max([u]),
    lambda u: np.asarray(u).sum(),
    lambda u: np.atleast_1d(u).std(),
    lambda u: sum(np.ravel(u)) / np.size(u),
    lambda u: max(np.atleast_1d(u)),
    lambda u: sorted(np.ravel(u))[0],
    lambda u: np.nanmedian(np.ravel(u)),
    lambda u: np.maximum.reduce(u),
    lambda u: np.einsum("i->", np.ravel(u)),
    lambda u: np.inner(u, u),
    lambda u: np.flip(u),
    lambda u: np.ravel(u)[::-1],
    lambda u: u if u > 9 else np.mean([u]),
]
POINTWISE = [
    lambda u: np.sum([u / 4, 3 * u / 4]),
    lambda u: np.mean(np.array([u - 1, u + 1])),
    lambda u: np.max([u, -9]),
    lambda u: np.sum(np.array([1.0]) * u),
    lambda u: np.atleast_1d(u)[0],
    lambda u: np.asarray(u) * 1,
    lambda u: np.dot([2, -1], [u, u]),
    lambda u: np.clip(np.where(u > -9, u, 0), -9, 9),
]


def wave(x):
    return 2 + np.cos(2 * np.pi * x)


def decay(diffusion):
    return 2 + np.outer(wave(X) - 2, np.exp(-4 * np.pi**2 * diffusion * T))


@pytest.mark.parametrize("reduce", REDUCTIONS)
def test_in_rhs(reduce):
    with pytest.raises(TypeError, match="over space|traceable"):
        ptl.solve(ptl.PDE(lambda t, x, u: 0.1 * u.xx + reduce(u) - u, wave, (0, 1)), T, X)
    two = ptl.PDE(lambda t, x, u: np.array([reduce(u[0]), u[0]]), lambda x: [x, 1], (0, 1))
    with pytest.raises(TypeError, match="over space|traceable"):
        ptl.solve(two, T, X)


@pytest.mark.parametrize(
    "reduce",
    [
        *REDUCTIONS[:-1],
        lambda u: np.mean(special.j1(u)),
        lambda u: np.sum(special.j1(u)),
        lambda u: u / u.max(),
    ],
)
@pytest.mark.parametrize(
    "problem",
    [
        lambda f: ptl.FisherKPP(0.1, 1, np.sin, length=1, nonlinearity=f),
        lambda f: ptl.Wave(1, 1, np.sin, length=1, nonlinearity=f),
        lambda f: ptl.FisherKPP(0.1, 1, lambda x: f(wave(x)), length=1),
        lambda f: ptl.Wave(1, 1, 0, lambda x: f(wave(x)), length=1),
        lambda f: ptl.FisherKPP(0.1, 1, 0, length=1, forcing=lambda x, t: t * f(wave(x))),
        lambda f: ptl.PDE(lambda t, x, u: u.xx, [wave, lambda x: wave(x) * f(wave(x))], (0, 1)),
    ],
)
def test_in_any_other_function(problem, reduce):
    with pytest.raises(ValueError, match="one point at a time"):
        ptl.solve(problem(reduce), T, X)


def test_in_the_published_method():
    problem = ptl.FisherKPP(0.1, 1, lambda x: wave(x) / np.max(wave(x)))
    with pytest.raises(ValueError, match="one point at a time"):
        ptl.paper.solve(problem, np.linspace(0, 5, 50), np.linspace(0, 2, 50), backbone="paper_kpp")


@pytest.mark.parametrize("same", POINTWISE)
def test_lists_and_arrays_at_one_point_are_allowed(same):
    starts = [wave, lambda x: same(wave(x))]
    sol = ptl.solve(ptl.PDE(lambda t, x, u: 0.1 * u.xx + same(u) - u, starts, (0, 1)), T, X)
    np.testing.assert_allclose(sol.y, [decay(0.1)] * 2, atol=3e-6)
    rod = ptl.FisherKPP(0.1, 1, lambda x: np.sin(np.pi * x), length=1, nonlinearity=same)
    right = np.outer(np.sin(np.pi * X), np.exp(-(0.1 * np.pi**2 + 1) * T))
    np.testing.assert_allclose(ptl.solve(rod, T, X).y, right, atol=1e-6)


@pytest.mark.parametrize("samples", [wave(np.arange(16) / 16), list(wave(X))])
def test_samples_are_not_taken_for_constant_fields(samples):
    with pytest.raises(ValueError, match="CubicSpline"):
        ptl.solve(ptl.PDE(lambda t, x, u: 0.01 * u.xx, lambda x: samples, (0, 1)), T, X)


def test_many_constant_fields_with_their_own_equations():
    rates = np.arange(8.0)
    sol = ptl.solve(ptl.PDE(lambda t, x, u: u.xx - rates * u, lambda x: rates, (0, 1)), T, 0.5)
    np.testing.assert_allclose(sol.y[:, 0], rates[:, None] * np.exp(-np.outer(rates, T)), atol=1e-5)
