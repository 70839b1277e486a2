"""The fast series against the plain `ptlpinn.paper`."""

import numpy as np
import pytest
from scipy.special import ellipk, j1

import ptlpinn as ptl
from ptlpinn.paper import lindstedt, series
from study.paper.cases import ROWS, Case, Sine, duffing
from study.paper.published import AT_REST, solver_for
from study.references.classical import reference
from study.references.errors import mae
from tests.core.test_published_networks import write

T = np.linspace(0, 6, 300)


@pytest.mark.parametrize("points", [150, 200])
def test_rounding_does_not_decide_the_error(points, quiet):
    """Here M has an eigenvalue next to the cut-off, and keeping it doubles the error."""
    t = np.linspace(0, 10, points)
    nearly_equal = (ptl.Oscillator(10 + k * 1e-12, 0.5, forcing=np.cos) for k in range(8))
    found = [ptl.solve(p, t, order=5, backbone="paper_overdamped").y[0] for p in nearly_equal]
    assert np.ptp(found, axis=0).max() < 1e-7


def random_oscillator(seed):
    rng = np.random.default_rng(seed)
    powers = {int(q): rng.uniform(-1, 1) for q in rng.choice([2, 3, 4, 5], 2, replace=False)}
    return powers, rng.uniform(0.05, 0.3), rng.uniform(0.7, 1.3), rng.uniform(0.3, 0.8)


@pytest.mark.parametrize("start", ["leading", "uniform"])
@pytest.mark.parametrize("seed", range(4))
def test_the_fast_standard_series(seed, start, quiet):
    powers, epsilon, omega0, x0 = random_oscillator(seed)
    solver = solver_for(None, T, np.array([[0, -1], [omega0**2, 0.6 * omega0]]))
    F, N = np.array([0 * T, np.cos(2 * T)]), series.polynomial(powers, 2)
    plain = series.standard(solver, N, epsilon, 4, F, x0 * AT_REST, uniform=start == "uniform")
    problem = ptl.Oscillator(0.3, epsilon, omega0, powers, lambda t: np.cos(2 * t), x0)
    fast = ptl.solve(problem, T, method="standard", order=4, tol=1e-9, initial_conditions=start)
    scaled = plain.u * epsilon ** np.arange(5)[:, None, None]
    np.testing.assert_allclose(fast.corrections, scaled, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_fast_lindstedt_series(seed, quiet):
    powers, epsilon, omega0, x0 = random_oscillator(seed)
    solver = solver_for(None, np.linspace(0, 10, 600), lindstedt.OSCILLATOR)
    N = series.polynomial(powers, 2)
    plain = lindstedt.oscillator(solver, N, epsilon, 4, omega0, x0 * AT_REST)
    problem = ptl.Oscillator(0, epsilon, omega0, powers, x0=x0)
    fast = ptl.solve(problem, T, method="lindstedt", order=4, tol=1e-9)
    terms = plain.omega * epsilon ** np.arange(5)
    np.testing.assert_allclose(fast.frequency_corrections, terms, atol=1e-7)
    np.testing.assert_allclose(fast.y[0], plain.at(T)[0], atol=1e-6)


@pytest.mark.parametrize("method", ["standard", "pade", "lindstedt"])
def test_a_series_takes_the_pendulum(method):
    """x'' + sin x = 0, with sin x - x as the perturbation."""
    amplitude = 0.6
    problem = ptl.Oscillator(epsilon=1, nonlinearity=lambda x: np.sin(x) - x, x0=amplitude)
    sol = ptl.solve(problem, T, method=method, tol=1e-7)
    energy = sol.y[1] ** 2 / 2 - np.cos(sol.y[0])
    assert sol.success and np.abs(energy + np.cos(amplitude)).max() < 1e-7
    if method == "lindstedt":
        exact = np.pi / (2 * ellipk(np.sin(amplitude / 2) ** 2))
        assert sol.frequency == pytest.approx(exact, abs=1e-7)
        assert sol.frequency_corrections[1] == pytest.approx(j1(amplitude) / amplitude - 0.5)


DRIVEN = dict(forcing=lambda x, t: x * (2 - x) * np.cos(t), boundary=(0, lambda t: 1e-3 * t * t))
OTHERS = {
    "moving": duffing(epsilon=0.1, omega0=1.2, v0=0.4, nonlinearity={2: 0.5, 3: 1}),
    "forced": duffing(epsilon=0.1, forcing=lambda t: np.cos(6 * t)),
    "constant force": duffing(0.4, epsilon=0.1, forcing=0.3),
    "driven heat": Case("", ptl.FisherKPP(0.1, 0.1, Sine(1), **DRIVEN), "paper_kpp"),
    "driven wave": Case("", ptl.Wave(1, 0.1, Sine(1), Sine(1), **DRIVEN), "paper_wave"),
}


@pytest.mark.parametrize("name", ROWS | OTHERS)
def test_solve_gives_the_same_on_that_backbone(name, quiet):
    """The two read the problem apart: one as written, and one through its trace."""
    case = (ROWS | OTHERS)[name]
    t, x = case.grid
    t = 0.1 + t[0] + (t - t[0]) ** 1.1 / t[-1] ** 0.1  # uneven, and not from zero
    plain = ptl.paper.solve(case.problem, t, x, backbone=case.backbone, order=4)
    whole = ptl.solve(case.problem, t, x, backbone=case.backbone, order=4)
    np.testing.assert_allclose(plain.corrections, whole.corrections, atol=1e-7)
    np.testing.assert_allclose(plain.y, whole.y, atol=1e-7)
    assert plain.frequency == pytest.approx(whole.frequency)
    assert mae(plain.y, reference(case.problem, t, x), case.is_pde) < 1e-2


def test_solve_takes_a_network_in_the_authors_layout(tmp_path):
    write("fourier", tmp_path / "model.pth")
    t, options = np.linspace(0, 3, 100), dict(method="standard", backbone=tmp_path / "model.pth")
    assert np.abs(ptl.solve(ptl.Oscillator(), t, order=0, **options).y[0] - np.cos(t)).max() < 1e-3
    with pytest.raises(ValueError, match="20"):
        ptl.solve(ptl.Oscillator(), 10 * t, order=0, **options)
