"""The fast series against the plain `ptlpinn.paper`."""

import math

import numpy as np
import pytest
from scipy.special import ellipk, erf, j1

import ptlpinn as ptl
from study.paper import bases
from study.paper.cases import ROWS, Case, Sine, duffing
from study.paper.published import series_by_rk45
from study.references.classical import reference
from study.references.errors import mae, peak_error
from tests.core.test_any_equation import FOR_SCIPY, T_PDE, X, burgers, hump, scipy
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
    problem = ptl.Oscillator(0.3, epsilon, omega0, powers, lambda t: np.cos(2 * t), x0)
    fast = ptl.solve(problem, T, method="standard", order=4, tol=1e-9, initial_conditions=start)
    plain = series_by_rk45(problem, T, 4, initial_conditions=start)
    np.testing.assert_allclose(fast.corrections, plain.corrections, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_fast_lindstedt_series(seed, quiet):
    powers, epsilon, omega0, x0 = random_oscillator(seed)
    problem = ptl.Oscillator(0, epsilon, omega0, powers, x0=x0)
    fast = ptl.solve(problem, T, method="lindstedt", order=4, tol=1e-9)
    plain = series_by_rk45(problem, T, 4)
    np.testing.assert_allclose(fast.frequency_corrections, plain.frequency_corrections, atol=1e-7)
    np.testing.assert_allclose(fast.y[0], plain.y[0], atol=1e-6)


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
    with pytest.warns(ptl.ConvergenceWarning, match="default backbone"):
        assert not ptl.solve(ptl.Oscillator(), 10 * t, order=0, **options).success


@pytest.mark.parametrize("name", ["two Duffings", "Mathieu", "filled in, with math"])
def test_solve_takes_any_system_on_that_backbone(name):
    problem, options = ptl.ODESystem.from_rhs(*FOR_SCIPY[name]), dict(backbone="paper_underdamped")
    whole, truth = ptl.solve(problem, T, order=5, **options), scipy(*FOR_SCIPY[name], T)
    np.testing.assert_allclose(whole.y, ptl.paper.solve(problem, T, **options).y, atol=1e-8)
    assert whole.success and whole.error == pytest.approx(peak_error(whole.y, truth), abs=1e-6)
    for method in ("pade", "iterate"):
        sol = ptl.solve(problem, T, method=method, tol=1e-3, **options)
        assert sol.success and peak_error(sol.y, truth) < 1e-3


def test_solve_takes_any_pde_on_that_backbone():
    problem = ptl.PDE(lambda t, x, u, nu: nu * u.xx - u * u.x, hump, (0, 2), (0, 0), (0.2,))
    solver = ptl.Solver(problem, T_PDE, X, order=5, backbone="paper_kpp")
    sol = solver.solve(args=[(0.2,), (0.3,)])
    assert sol.success.all() and peak_error(sol.y[1], burgers(0.3, 0.2), True) < 2e-3
    plain = ptl.paper.solve(problem, T_PDE, X, backbone="paper_kpp")
    np.testing.assert_allclose(sol.corrections[0], plain.corrections, atol=1e-8)
    np.testing.assert_allclose(sol(T_PDE[3:6], X[4:8])[0], plain.y[4:8, 3:6], atol=1e-8)
    pair = ptl.PDE(lambda t, x, u: [u[1], u[0].xx], lambda x: [hump(x), 0], (0, 2), (0, 0))
    sol = ptl.solve(pair, T_PDE, X, order=0, backbone="paper_wave")
    assert sol.success and sol.y.shape == (2, 30, 30)


def with_erf(t, y):
    return [y[1], -y[0] - 0.5 * y[1] - 0.1 * math.erf(y[0]) * y[0] + 0.1 * t]


# The core cannot read these, and so takes N from the engine's trace.
ONLY_TRACED = [
    (ptl.Oscillator(0.4, 0.1, nonlinearity=erf), dict(order=5)),
    (ptl.Oscillator(0, 0.1, nonlinearity=erf), dict(order=5)),
    (ptl.Oscillator(0.4, 0.1, nonlinearity=erf), dict(method="pade")),
    (ptl.Oscillator(0.4, 0.1, nonlinearity=lambda x: x * abs(x)), {}),
    (ptl.ODESystem.from_rhs(with_erf, [1, 0]), dict(order=6)),
    (ptl.ODESystem([[0, -1], [2, 1]], lambda y: erf(y), [1, 0], 0.1, mass=np.diag([1, 2])), {}),
    (ptl.Wave(1, 0.1, Sine(1), nonlinearity=erf), dict(order=4)),
    (ptl.FisherKPP(0.1, 0.1, Sine(1), nonlinearity=lambda u: u * abs(u)), {}),
]


@pytest.mark.parametrize("problem, options", ONLY_TRACED)
def test_a_function_that_only_the_engine_can_read(problem, options):
    grid = (T_PDE, X) if hasattr(problem, "length") else (T,)
    backbone = "paper_wave" if len(grid) == 2 else "paper_undamped"
    sol = ptl.solve(problem, *grid, backbone=backbone, tol=2e-3, **options)
    assert sol.success and peak_error(sol.y, ptl.solve(problem, *grid).y, len(grid) == 2) < 2e-3


BACKWARD = [
    duffing(0.1, epsilon=0.02, forcing=np.sin, v0=0.3),
    duffing(0.1, epsilon=0.02, nonlinearity=erf, forcing=np.sin),
    duffing(epsilon=0.1, v0=0.4),
    duffing(epsilon=0.02, forcing=lambda t: np.sin(5 * t)),
    ROWS["lotka_volterra"],
    Case(
        "", ptl.Wave(1, 0.1, Sine(1), Sine(1), forcing=lambda x, t: t * x * (2 - x)), "paper_wave"
    ),
]


@pytest.mark.parametrize("case", BACKWARD)
def test_backwards_in_time_on_that_backbone(case):
    grid = (1 - T_PDE, X) if case.is_pde else (1 - T,)
    sol = ptl.solve(case.problem, *grid, order=6, backbone=case.backbone)
    assert sol.success and peak_error(sol.y, ptl.solve(case.problem, *grid).y, case.is_pde) < 5e-3


@pytest.mark.parametrize("options", [{}, dict(order=3), dict(order=3, backbone="paper_kpp")])
@pytest.mark.parametrize("N", [lambda u: u * u.x, lambda u: u * u.xx])
def test_a_derivative_in_a_nonlinearity_is_named(N, options):
    with pytest.raises(TypeError, match="takes a derivative.*ptlpinn.PDE"):
        ptl.solve(ptl.FisherKPP(0.1, 0.5, hump, nonlinearity=N), T_PDE, X, **options)


@pytest.mark.parametrize("kind", ["damped", "undamped", "pde", "module"])
def test_a_network_of_ones_own(kind):
    t, x = np.linspace(0, 5, 40), np.linspace(0, 2, 21) if kind == "pde" else None
    problem = ptl.Oscillator(zeta=0.3 * (kind != "undamped"), epsilon=0.1)
    if kind == "pde":
        problem = ptl.FisherKPP(0.1, 0.1, lambda x: np.sin(np.pi * x / 2))
    if kind == "module":
        backbone = next(bases.polynomials(24, 5, None))
    else:
        backbone = ptl.paper.pretrain_for(
            [problem], 5, layers=[16, 64, 32], steps=40, progress=False
        )
    sol = ptl.solve(problem, t, x, backbone=backbone, order=5, tol=1e-3)
    assert sol.success and abs(sol.y - reference(problem, t, x)).max() < 1e-3
    every = getattr(backbone, "training_points", None)  # at all of which the general solver fits
    plain = ptl.paper.solve(problem, t, x, backbone=backbone, points=every)
    assert np.allclose(sol.y, plain.y, atol=1e-8)
    with pytest.warns(ptl.ConvergenceWarning):
        assert not ptl.solve(problem, t, x, backbone=backbone, order=0, tol=1e-3).success
