"""The shifted operator, against elliptic functions and converged references."""

import dataclasses
import pickle

import numpy as np
import pytest
from scipy.special import ellipj, ellipk

import ptlpinn as ptl
from study.paper import random_problems
from study.paper.cases import ROWS, T_ODE, T_PDE, X_PDE, Sine, quiet_solve
from study.paper.published import series_by_rk45
from study.references.classical import reference
from study.references.errors import mae


def duffing(epsilon, omega0=1, x0=1, v0=0):
    """The problem, two of its periods, and its exact frequency."""
    energy = v0**2 / 2 + omega0**2 * x0**2 / 2 + epsilon * x0**4 / 4
    stiffness = np.sqrt(omega0**4 + 4 * epsilon * energy)  # ω0² + εA²
    omega = np.pi * np.sqrt(stiffness) / (2 * ellipk((1 - omega0**2 / stiffness) / 2))
    problem = ptl.Oscillator(zeta=0, epsilon=epsilon, omega0=omega0, x0=x0, v0=v0)
    return problem, np.linspace(0, 4 * np.pi / omega, 150), omega


def solve(problem, t=T_ODE, backbone="paper_undamped", shift="auto", **options):
    return ptl.paper.solve(problem, t, backbone=backbone, shift=shift, **options)


def plain_series(problem, t=T_ODE):
    with pytest.warns(ptl.ConvergenceWarning):
        return solve(problem, t, shift=0)


def test_the_exact_frequencies():
    assert np.allclose([duffing(e)[2] for e in (10, 100)], [2.8666401366, 8.5335861890], 1e-10)


@pytest.mark.parametrize("omega0", [1, 0])
@pytest.mark.parametrize("epsilon", [0.5, 1, 2, 5, 10, 100, 1e3, 1e4])
def test_duffing_at_any_strength(epsilon, omega0):
    problem, t, omega = duffing(epsilon, omega0)
    stiffness = omega0**2 + epsilon
    exact = ellipj(np.sqrt(stiffness) * t, epsilon / (2 * stiffness))[1]
    for shift in ("auto", 0.75 * epsilon):
        found = solve(problem, t, shift=shift)
        assert mae(found.y[0], exact) < 1e-3 and abs(found.frequency / omega - 1) < 2e-4
        assert np.allclose(found.corrections.sum(axis=0), found.y)
    assert found.shift == 0.75 * epsilon and found.residual < 2e-3


def test_order_one_has_the_frequency_of_the_first_harmonic():
    problem, t, _ = duffing(10)
    terms = series_by_rk45(problem, t, 2, shift=7.5).frequency_corrections
    assert np.allclose(terms, [8.5**0.5, 0, -3 * 10**2 / (256 * 8.5**1.5)], atol=1e-7)


@pytest.mark.parametrize(
    "fields",
    [
        (2, 1, 1, 1),
        (10, 1, 0, 2),
        (10, 1, -0.5, 3),
        (1e3, 1, 1, -30),
        (1, 0, 0, 1),
        (5, 1, 1, 1e-9),
    ],
)
def test_a_start_in_motion(fields):
    problem, t, omega = duffing(*fields)
    found, truth = solve(problem, 3 + t), reference(problem, t)
    assert mae(found.y, truth) < 1e-3 and mae(found.y[1], truth[1]) < 1e-3 * omega
    assert abs(found.frequency / omega - 1) < 2e-4


@pytest.mark.parametrize("start", [(1, 0), (-1, 0), (0.2, -1.5)])
@pytest.mark.parametrize("epsilon, square", [(2, 0.5), (10, 0.5), (2, 1)])
def test_a_lopsided_force(epsilon, square, start):
    problem = ptl.Oscillator(0, epsilon, 1, {2: square, 3: 1}, None, *start)
    assert mae(solve(problem, T_ODE / 2).y, reference(problem, T_ODE / 2)) < 1e-3


@pytest.mark.parametrize("x0, v0", [(1.2, 0), (-1, 0.2), (1, 0), (0, 0)])
def test_one_well_of_two(x0, v0):
    problem = ptl.Oscillator(0, 1, 0, {1: -1, 3: 1}, x0=x0, v0=v0)
    assert mae(solve(problem, shift=2).y, reference(problem, T_ODE)) < 1e-3


def test_a_start_that_escapes_is_not_taken_for_an_orbit():
    escaping = ptl.Oscillator(zeta=0, epsilon=-1, x0=0, v0=1)
    with pytest.warns(ptl.ConvergenceWarning):
        assert solve(escaping, T_ODE / 3, shift=-0.5).residual > 0.01


def test_the_error_falls_with_the_order_where_the_plain_series_diverges():
    problem, t, omega = duffing(10)
    errors = [abs(series_by_rk45(problem, t, n, shift=7.5).frequency - omega) for n in (2, 4, 6)]
    assert errors[2] < errors[1] / 10 < errors[0] / 100
    assert abs(series_by_rk45(problem, t, 6).frequency - omega) > 1


@pytest.mark.parametrize("row", ["zeta_10", "wave"])
def test_the_standard_series_at_epsilon_two(row):
    case = ROWS[row]
    problem = dataclasses.replace(case.problem, epsilon=2)
    truth = reference(problem, *case.grid)
    plain = quiet_solve(problem, *case.grid, backbone=case.backbone)
    found = ptl.paper.solve(problem, *case.grid, backbone=case.backbone, shift="auto")
    assert mae(found.y, truth, case.is_pde) < 1e-3 < mae(plain.y, truth, case.is_pde) / 10
    assert np.allclose(found.corrections.sum(axis=0), found.y, atol=1e-6)


def test_a_shift_that_cancels_a_linear_n_is_exact_at_order_zero():
    problem = ptl.Oscillator(zeta=0.4, epsilon=2, nonlinearity={1: 1})
    found = series_by_rk45(problem, T_ODE, 2, shift=2)
    assert np.allclose(found.corrections[0], reference(problem, T_ODE), atol=1e-7)
    assert abs(found.corrections[1:]).max() < 1e-12


def test_a_large_orbit_of_lotka_volterra():
    problem = ptl.LotkaVolterra(alpha=0.2, x0=2.18, y0=0.9)
    truth = reference(problem, T_ODE)
    assert mae(solve(problem).y, truth) < 3e-3 and mae(plain_series(problem).y, truth) > 0.05


def test_a_system_written_for_scipy():
    def coupled(t, y):
        spring = y[0] - y[2] + 3 * (y[0] - y[2]) ** 3
        return [y[1], -spring - 0.5 * y[1], y[3], spring - 0.5 * y[3]]

    problem, t = ptl.ODESystem.from_rhs(coupled, [0.5, 0, -0.5, 0]), T_ODE / 3
    truth = reference(problem, t)
    assert mae(solve(problem, t).y, truth) < 5e-3 and mae(plain_series(problem, t).y, truth) > 1


def test_forced_and_asked_for_lindstedt():
    forced = ptl.Oscillator(zeta=0, epsilon=2, forcing=lambda t: np.cos(6 * t))
    assert mae(solve(forced).y, reference(forced, T_ODE)) < 2e-3
    cubic, t, omega = duffing(1, omega0=0)
    assert abs(solve(cubic, t, method="lindstedt").frequency - omega) < 2e-4
    with pytest.raises(ValueError, match="lindstedt"):
        solve(ptl.Oscillator(zeta=0.3), method="lindstedt")


@pytest.mark.parametrize("shift", [1.5, "auto"])
@pytest.mark.parametrize("zeta", [0, 0.4])
def test_a_batch_is_its_members(zeta, shift):
    solver = ptl.paper.Solver(ptl.Oscillator(zeta), T_ODE, backbone="paper_undamped", shift=shift)
    epsilon, x0 = np.array([0, 1, 2, 3.0]), np.array([1, 0.9, 1, 0.8])
    batch = pickle.loads(
        pickle.dumps(pickle.loads(pickle.dumps(solver)).solve(epsilon=epsilon, x0=x0))
    )
    for k in range(4):
        alone = solver.solve(epsilon=epsilon[k], x0=x0[k])
        assert batch.shift[k] == alone.shift and np.allclose(batch.y[k], alone.y, atol=1e-6)
        assert np.isclose(batch.residual[k], alone.residual, rtol=0.01)


def test_no_shift_changes_nothing():
    case = ROWS["zeta_0.4"]
    plain = ptl.paper.solve(case.problem, T_ODE, backbone=case.backbone)
    assert plain.shift == 0 and np.array_equal(
        plain.y, solve(case.problem, T_ODE, case.backbone, 0).y
    )
    for problem in (ptl.Oscillator(0.4, 0), ptl.Oscillator(0.4, 2, x0=0)):
        assert solve(problem).shift == 0


def test_auto_does_not_ruin_fisher_kpp():
    problem = ptl.FisherKPP(0.1, 0.5, Sine(1))
    found = ptl.paper.solve(problem, T_PDE, X_PDE, backbone="paper_kpp", shift="auto")
    assert mae(found.y, reference(problem, T_PDE, X_PDE), True) < 4.6e-4


@pytest.mark.parametrize("family", ["damped", "undamped", "Lotka–Volterra", "van der Pol"])
def test_auto_is_never_much_worse_than_none(family):
    rng = np.random.default_rng(29)
    for order in (0, 1, 2, 3, 5, 8):
        problem, backbone = random_problems.FAMILIES[family](rng)
        options = dict(backbone=backbone, order=order)
        plain, found = (quiet_solve(problem, T_ODE, shift=s, **options) for s in (0, "auto"))
        truth = reference(problem, T_ODE)
        assert mae(found.y, truth) < 3 * mae(plain.y, truth) and found.residual <= plain.residual


@pytest.mark.parametrize("shift", ["best", None, np.nan, 1j, [1, 2]])
def test_a_bad_shift(shift):
    with pytest.raises((ValueError, TypeError), match="shift"):
        solve(ptl.Oscillator(), shift=shift)
