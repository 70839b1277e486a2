"""Standard perturbation, Lindstedt–Poincaré and Padé."""

import numpy as np
import pytest
from scipy.special import ellipj, ellipk

import ptlpinn as ptl
from study.experiments.challenges import lorenz
from study.experiments.recipes import solve_case
from study.paper.cases import ROWS
from study.references.classical import reference
from study.references.errors import mae, peak_error

T = np.linspace(0, 10, 150)

# MAE of the exact order-5 series, computed with no network, and the paper's Table 2.
FLOORS = {
    "undamped": (5.24e-4, 2.2e-3),
    "zeta_0.4": (2.45e-4, 4.8e-3),
    "zeta_0.6": (2.10e-4, 8.1e-3),
    "zeta_10": (2.31e-5, 1.5e-4),
    "zeta_30": (2.25e-7, 4.2e-4),
    "kpp": (4.5e-4, 4.6e-4),
    "wave": (1.7e-5, 2.9e-4),
    "lotka_volterra": (1.22e-3, 5.3e-3),
}


@pytest.mark.parametrize("row", ROWS)
def test_table_rows(row, quiet):
    case, (floor, _) = ROWS[row], FLOORS[row]
    truth = reference(case.problem, *case.grid)
    tuned = solve_case(case, "tuned", order=5)
    assert tuned.success
    assert abs(mae(tuned.y, truth, case.is_pde) - floor) < 0.1 * floor + 1e-6
    assert tuned.error > 0.3 * peak_error(tuned.y, truth, case.is_pde)
    np.testing.assert_allclose(tuned.corrections.sum(axis=0), tuned.y, atol=1e-9)


@pytest.mark.parametrize("row", ROWS)
def test_the_paper_recipe_is_within_three_times_the_published_error(row, quiet):
    case, (_, published) = ROWS[row], FLOORS[row]
    truth = reference(case.problem, *case.grid)
    assert mae(solve_case(case, "paper", order=5).y, truth, case.is_pde) < 3 * published


@pytest.mark.parametrize(
    "row, expected",
    [
        ("undamped", [1, 3 / 8, -21 / 256, 81 / 2048, -0.02498245, 0.0179944, -0.01395021]),
        ("lotka_volterra", [0.2**0.5, 0, -0.03225304, 0.02441834, -0.01993722, 0.01782030]),
    ],
)
def test_frequency_coefficients(row, expected):
    sol = solve_case(ROWS[row], "tuned", order=len(expected) - 1)
    found = sol.frequency_corrections / 0.5 ** np.arange(len(expected))
    np.testing.assert_allclose(found, expected, atol=1e-6)
    assert sol.frequency == pytest.approx(sol.frequency_corrections.sum())


@pytest.mark.parametrize("method", ["lindstedt", "pade"])
def test_duffing_against_elliptic_functions_on_a_long_horizon(method):
    t, epsilon = np.linspace(0, 500, 300), 0.3
    sol = ptl.solve(ptl.Oscillator(epsilon=epsilon), t, method=method, tol=1e-5)
    rate, m = np.sqrt(1 + epsilon), epsilon / (2 + 2 * epsilon)
    assert sol.success
    assert sol.frequency == pytest.approx(np.pi * rate / (2 * ellipk(m)), rel=1e-7)
    np.testing.assert_allclose(sol.y[0], ellipj(rate * t, m)[1], atol=1e-5)


@pytest.mark.parametrize("order", [0, 1, 2, 4])
@pytest.mark.parametrize("method, zeta", [("standard", 0.3), ("lindstedt", 0)])
def test_error_falls_as_the_next_power_of_epsilon(method, zeta, order, quiet):
    errors = []
    for epsilon in (0.04, 0.02):
        problem = ptl.Oscillator(zeta, epsilon, 1.2, {2: 0.6, 3: 1}, x0=0.9, v0=0.5)
        sol = ptl.solve(problem, T, method=method, order=order, tol=1e-11)
        errors.append(peak_error(sol.y, reference(problem, T)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order + 1, abs=0.25)


def test_cross_terms_in_a_system():
    problem = ptl.ODESystem(
        linear=[[1, -1, 0], [1, 0.5, 0], [0, 0, 2]],
        nonlinear=lambda y: [y[1] * y[2], -y[0] * y[1] * y[2], y[0] ** 2 - 1],
        y0=[1, 0.5, -1],
        epsilon=0.2,
    )
    sol = ptl.solve(problem, T, method="standard")
    assert sol.success and peak_error(sol.y, reference(problem, T)) < 1e-6


def test_a_polynomial_written_for_scipy():
    problem, t = ptl.ODESystem.from_rhs(lorenz, [0.1, 0.3, 0.7], (0.5,)), T / 10
    sol = ptl.solve(problem, t, method="standard")
    assert sol.success and peak_error(sol.y, reference(problem, t)) < 1e-6


def test_corrections_of_a_riccati_equation():
    """y' + y + εy² = 0 has the terms (-ε)ⁿ e⁻ᵗ (1 - e⁻ᵗ)ⁿ."""
    sol = ptl.solve(ptl.ODESystem([[1]], lambda y: y**2, [1], 0.4), T, order=8)
    exact = np.exp(-T) * (-0.4 * (1 - np.exp(-T))) ** np.arange(9)[:, None]
    np.testing.assert_allclose(sol.corrections[:, 0], exact, atol=1e-6)


def test_uniform_initial_conditions():
    problem = ptl.Oscillator(zeta=10, epsilon=0.5, x0=2.5)
    sol = ptl.solve(problem, T, order=15, initial_conditions="uniform")
    shares = 0.5 ** np.arange(16)
    np.testing.assert_allclose(sol.corrections[:, 0, 0], 2.5 * shares / shares.sum(), atol=1e-9)
    assert sol.success and mae(sol.y, reference(problem, T)) < 1e-2
    with pytest.warns(ptl.ConvergenceWarning, match="diverges"):
        assert not ptl.solve(problem, T, order=15).success


def test_passes_converge_under_weak_forced_nonlinearity():
    problem = ptl.Oscillator(epsilon=0.1, forcing=lambda t: np.cos(6 * t))
    with pytest.warns(ptl.ConvergenceWarning):
        first = ptl.solve(problem, T, order=6, passes=1, tol=1e-4)
    later = ptl.solve(problem, T, order=6, passes=5)
    truth = reference(problem, T)
    assert mae(later.y, truth) < 0.01 * mae(first.y, truth)


def test_the_stopping_rule_ends_a_diverging_frequency_series():
    with pytest.warns(ptl.ConvergenceWarning, match="diverges"):
        sol = ptl.solve(ptl.Oscillator(epsilon=1.5), T, method="lindstedt")
    assert not sol.success and 2 < len(sol.frequency_corrections) < 10


def test_pade_rescues_a_diverging_series():
    problem = ptl.Oscillator(zeta=0.25, epsilon=0.5, forcing=np.cos)
    with pytest.warns(ptl.ConvergenceWarning, match="diverges"):
        ptl.solve(problem, T, method="standard", order=16)
    sol = ptl.solve(problem, T, method="pade", tol=1e-4)
    assert sol.success and peak_error(sol.y, reference(problem, T)) < 1e-4


def test_fast_forcing_is_not_taken_for_divergence():
    problem = ptl.Oscillator(zeta=0.3, epsilon=0.05, forcing=lambda t: 20 * np.cos(12 * t))
    sol = ptl.solve(problem, T, method="standard", tol=1e-3)
    assert sol.success and peak_error(sol.y, reference(problem, T)) < 2e-3


def test_the_best_basis_is_kept_on_a_thin_layer():
    problem = ptl.Oscillator(zeta=300, epsilon=0.5, v0=1)
    sol = ptl.solve(problem, T, order=3)
    assert sol.success and peak_error(sol.y, reference(problem, T)) < 0.05


def test_a_fixed_order_is_held_to_an_explicit_tol():
    with pytest.warns(ptl.ConvergenceWarning, match="raise order or tol"):
        assert not solve_case(ROWS["zeta_0.4"], "tuned", order=5, tol=1e-6).success


@pytest.mark.parametrize("method", ["standard", "pade"])
def test_a_basis_that_is_too_narrow_is_reported(method):
    problem = ptl.Oscillator(zeta=0.5, epsilon=0.01, forcing=lambda t: 500 * np.cos(60 * t))
    with pytest.warns(ptl.ConvergenceWarning):
        assert not ptl.solve(problem, T, method=method, order=4).success
