"""Multiple scales, against closed forms and converged references."""

import pickle

import numpy as np
import pytest
from scipy.special import j1

import ptlpinn as ptl
from study.experiments.random_oscillations import FAMILIES, jacobi, trial
from study.references.classical import reference
from study.references.errors import peak_error

T, LONG = np.linspace(0, 60, 150), np.linspace(0, 1e6, 150)
DUFFING = ptl.Oscillator(zeta=0.01, epsilon=0.5)
PREDATORS = ptl.LotkaVolterra(0.7, 1.59, 0.95)
system = ptl.ODESystem.from_rhs


def solve(problem, t=T, **options):
    return ptl.solve(problem, t, method="multiple_scales", **options)


def van_der_pol(mu, x0=0.5):
    return system(lambda t, y, mu: [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0]], [x0, 0], (mu,))


def pendulum(damping, *start):
    return system(lambda t, y: [y[1], -damping * y[1] - np.sin(y[0])], start)


SOLVED = {
    "Duffing": DUFFING,
    "hard, and from a kick": ptl.Oscillator(zeta=1e-3, epsilon=5, omega0=2, x0=0, v0=3),
    "a constant force": ptl.Oscillator(zeta=0.02, epsilon=0.3, forcing=1.0),
    "a function": ptl.Oscillator(epsilon=0.5, nonlinearity=np.tanh),
    "predators": PREDATORS,
    "a system": ptl.ODESystem(
        [[0.02, -2], [1, 0.01]], lambda y: [y[0] * y[1], y[0] ** 3], [0.6, 0.2], epsilon=0.3
    ),
    "van der Pol, from inside": van_der_pol(0.1, 1e-3),
    "van der Pol, from outside": van_der_pol(0.05, 3),
    "a wide swing": pendulum(0.002, 2.5, 0),
    "another well": pendulum(0.002, 2.5 * np.pi, 0),
    "cubic damping": system(lambda t, y: [y[1], -y[0] - 0.05 * y[1] ** 3], [1, 0]),
    "a double well": system(lambda t, y: [y[1], y[0] - y[0] ** 3 - 1e-3 * y[1]], [-1.3, 0]),
}


@pytest.mark.parametrize("name", SOLVED)
def test_it_meets_the_tolerance(name):
    sol, truth = solve(SOLVED[name], tol=1e-7), reference(SOLVED[name], T)
    assert sol.success and "multiple scales" in sol.message
    assert peak_error(sol.y, truth) < min(1e-7, max(sol.error, 1e-10))
    between = T[:-1] + 0.1
    assert peak_error(sol(between), reference(SOLVED[name], np.append(0, between))[:, 1:]) < 1e-7
    np.testing.assert_allclose(sol.corrections.sum(axis=0), sol.y, atol=1e-12)


def test_van_der_pol_has_its_first_order_envelope():
    sol = solve(van_der_pol(0.1), order=1)
    a0 = sol.amplitude[0]
    envelope = 2 / np.sqrt(1 + (4 / a0**2 - 1) * np.exp(-0.1 * T))
    np.testing.assert_allclose(sol.amplitude, envelope, 1e-10)
    np.testing.assert_allclose(sol.phase - sol.phase[0], T, atol=1e-10)
    assert sol.corrections.shape == (2, 2, len(T)) and abs(a0 - 0.5) < 0.01


def test_damped_duffing_has_its_first_order_envelope():
    sol = solve(ptl.Oscillator(zeta=0.01, epsilon=0.05), order=1)
    a0 = sol.amplitude[0]
    np.testing.assert_allclose(sol.amplitude, a0 * np.exp(-0.01 * T), 1e-10)
    shift = 3 / 8 * 0.05 * a0**2 * (1 - np.exp(-0.02 * T)) / 0.02
    np.testing.assert_allclose(sol.phase - sol.phase[0], T + shift, atol=1e-10)
    assert abs(a0 - 1) < 0.01


@pytest.mark.filterwarnings("ignore::ptlpinn.ConvergenceWarning")
@pytest.mark.parametrize("order", [1, 2, 3])
def test_each_pass_gains_an_order(order):
    problems = [ptl.Oscillator(zeta=epsilon / 5, epsilon=epsilon) for epsilon in (0.02, 0.01)]
    t = T / 10
    errors = [peak_error(solve(p, t, order=order).y, reference(p, t)) for p in problems]
    assert np.log2(errors[0] / errors[1]) > order + 0.8


@pytest.mark.parametrize("mu", [0.05, 0.1])
def test_the_frequency_of_the_limit_cycle(mu):
    sol = solve(van_der_pol(mu), [0, 5e5, 1e6])
    frequency = (sol.phase[2] - sol.phase[1]) / 5e5
    next_term = 35 / 884736 * mu**6
    assert abs(frequency - (1 - mu**2 / 16 + 17 * mu**4 / 3072) - next_term) < 1e-11
    assert sol.success and abs(sol.amplitude[2] - (2 + mu**2 / 64)) < mu**4


@pytest.mark.parametrize("method", ["multiple_scales", "auto"])
def test_jacobi_at_a_million(method):
    written = system(lambda t, y: [y[1], -y[0] - 0.5 * y[0] ** 3], [1, 0])
    for problem in (ptl.Oscillator(epsilon=0.5), written):
        sol = ptl.solve(problem, LONG, method=method)
        assert sol.success and "multiple scales" in sol.message
        assert peak_error(sol.y, jacobi(0.5, LONG)) < sol.error < 1e-6


def test_lotka_volterra_keeps_its_invariant():
    sol = solve(PREDATORS, LONG)
    x, y = sol.y
    assert sol.success and np.ptp(0.7 * (x - np.log(x)) + y - np.log(y)) < 1e-10


@pytest.mark.parametrize("zeta", [1e-18, 1e-15, 1e-13])
def test_the_faintest_damping_shows_in_the_phase(zeta):
    """A weak Duffing oscillator lags by 3/8 ε ζ t², as its amplitude falls.

    The second difference of the phase holds half of that lag. It leaves out ω t, in which the
    rounding of ω alone would be some percent of the faintest lag.
    """
    start, middle, end = solve(
        ptl.Oscillator(zeta=zeta, epsilon=1e-3), [0, 5e7, 1e8], tol=1e-3
    ).phase
    lag = -2 * (end - 2 * middle + start)
    assert lag == pytest.approx(3 / 8 * 1e-3 * zeta * 1e16, rel=0.02)


def test_the_estimate_grows_with_the_span_until_it_fails():
    problem = ptl.Oscillator(epsilon=0.5)
    assert solve(problem, LONG).error > 10 * solve(problem, LONG / 1e3, tol=1e-9).error
    with pytest.warns(ptl.ConvergenceWarning, match="phase"):
        assert not solve(problem, [0, 1e12]).success


def test_a_fixed_order_reports_its_true_error():
    sol = solve(DUFFING, order=3)
    assert sol.error == pytest.approx(peak_error(sol.y, reference(DUFFING, T)), rel=1e-3)
    with pytest.warns(ptl.ConvergenceWarning, match="raise order"):
        assert not solve(DUFFING, order=3, tol=1e-6).success


@pytest.mark.parametrize("problem", [DUFFING, PREDATORS, van_der_pol(0.1)])
def test_on_a_paper_backbone(problem):
    sol = solve(problem, backbone="paper_undamped", tol=1e-5)
    assert sol.success and peak_error(sol.y, reference(problem, T)) < 1e-5


def test_a_poor_backbone_gives_a_poor_answer():
    heads = ptl.load_backbone("paper_undamped").settings["heads"]
    tiny = ptl.pretrain(recipe="paper", heads=heads, layers=[2, 4], steps=0, progress=False)
    with pytest.warns(ptl.ConvergenceWarning):
        sol = solve(DUFFING, backbone=tiny)
    assert sol.error == pytest.approx(peak_error(sol.y, reference(DUFFING, T)), rel=1e-3)


def test_backwards_and_from_a_later_start():
    forwards = solve(DUFFING, 5 + T)
    back = solve(ptl.Oscillator(0.01, 0.5, x0=forwards.y[0, -1], v0=forwards.y[1, -1]), 65 - T)
    np.testing.assert_allclose(back.y[:, ::-1], forwards.y, atol=1e-7)
    np.testing.assert_allclose(back.amplitude[::-1], forwards.amplitude, atol=1e-7)
    np.testing.assert_allclose(np.diff(back.phase[::-1]), np.diff(forwards.phase), atol=1e-7)


def test_a_complex_state():
    sol = solve(system(lambda t, z: 1j * (1 + 0.2 * z * np.conj(z)) * z, [1 + 0j]))
    np.testing.assert_allclose(sol.y[0], np.exp(1.2j * T), atol=1e-6)


def test_at_rest():
    sol = solve(ptl.LotkaVolterra(1, 1, 1), LONG)
    assert sol.success and (sol.y == 1).all() and not sol.amplitude.any()


def test_a_batch_in_which_one_member_fails():
    zetas, starts = np.array([0.01, 2, 0.02]), np.array([1, 1, 0.5])
    with pytest.warns(ptl.ConvergenceWarning, match="Member 1.*heavy damping"):
        sol = ptl.Solver(DUFFING, T, method="multiple_scales").solve(zeta=zetas, x0=starts)
    assert sol.success.tolist() == [True, False, True] and np.isnan(sol.amplitude[1]).all()
    alone = solve(ptl.Oscillator(0.02, 0.5, x0=0.5))
    np.testing.assert_allclose(sol(T)[2], alone.y, atol=1e-7)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(sol)).phase[2], alone.phase, atol=1e-7)


def test_a_large_batch_shares_its_cycles():
    starts = np.linspace(1, 0.5, 260)
    sol = solve(ptl.Oscillator(epsilon=0.5, x0=starts), LONG / 10)
    exact = np.array([x0 * jacobi(0.5 * x0**2, LONG / 10) for x0 in starts])
    assert "multiple scales solved 260" in sol.message and peak_error(sol.y, exact) < 1e-6
    np.testing.assert_allclose(sol.amplitude[:, -1], starts, 0.02)


def test_auto_repeats_one_period_for_a_weak_undamped_batch():
    starts, t = np.array([0.5, 1]), LONG / 100
    sol = ptl.solve(ptl.Oscillator(epsilon=0.2, x0=starts), t, max_windows=1, workers=1)
    assert sol.success.all() and sol.amplitude is None and sol.corrections is None
    assert peak_error(sol.y, np.array([x0 * jacobi(0.2 * x0**2, t) for x0 in starts])) < 1e-6


@pytest.mark.parametrize("method", ["auto", "lindstedt", "iterate"])
def test_other_methods_have_no_slow_variables(method):
    sol = ptl.solve(ptl.Oscillator(epsilon=0.1), T, method=method)
    assert sol.amplitude is None and sol.phase is None


def test_auto_steps_where_it_does_not_apply():
    t = np.linspace(0, 4000, 50)
    mixed = ptl.Solver(van_der_pol(0.1), t).solve(args=(np.array([0.1, 1.0]),))
    assert mixed.success.all() and "solved 1 of them" in mixed.message
    assert np.isfinite(mixed.amplitude[0]).all() and np.isnan(mixed.amplitude[1]).all()
    np.testing.assert_allclose(mixed(t), mixed.y, atol=1e-9)
    crossing = ptl.solve(DUFFING, t, events=lambda t, y: y[0] - 0.9)
    assert len(crossing.t_events[0]) and crossing.amplitude is None


@pytest.mark.parametrize(
    "problem, why",
    [
        (ptl.Oscillator(forcing=np.cos), "depends on t"),
        (system(lambda t, y: [y[1], -(1 + 1e-9 * t) * y[0]], [1, 0]), "depends on t"),
        (system(lambda t, y: [y[1], -y[0], y[0]], [1, 0, 0]), "has 3"),
        (system(lambda t, y: [y[1], -y[0] - 0.01 * np.sign(y[1])], [1, 0]), "kink or a jump"),
        (system(lambda t, y: [y[1], -j1(y[0])], [1, 0]), "could not be traced"),
    ],
)
def test_it_refuses_other_equations(problem, why):
    with pytest.raises(ValueError, match=f"{why}.*method='iterate'"):
        solve(problem)


def test_it_refuses_a_pde():
    with pytest.raises(ValueError, match=r"PDE.*method='iterate'"):
        ptl.solve(ptl.FisherKPP(1, 0, np.sin), T, [0, 1], method="multiple_scales")


@pytest.mark.parametrize(
    "problem",
    [
        ptl.Oscillator(zeta=1.5, epsilon=0.5),
        ptl.Oscillator(zeta=0.7, epsilon=0.5),
        van_der_pol(5),
        van_der_pol(-0.1, 2.1),
        pendulum(0, 0, 2),
        pendulum(1e-3, 0, 2.1),
        system(lambda t, y: [y[1], y[0] - y[0] ** 3], [2, 0]),
        system(lambda t, y: [y[1], -y[0] + 0.1 * np.exp(-(((y[0] - 0.37) / 3e-4) ** 2))], [1, 0]),
    ],
)
def test_it_fails_where_it_does_not_apply(problem):
    with pytest.warns(ptl.ConvergenceWarning, match="method='iterate'"):
        assert not solve(problem).success


def test_no_random_oscillation_is_a_false_success():
    found = [trial(7, index) for index in range(3 * len(FAMILIES))]
    solved = [entry for entry in found if entry["success"]]
    assert len(solved) > len(found) / 2 and all(entry["error"] < entry["tol"] for entry in solved)
