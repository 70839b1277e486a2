"""`result.error` and the warnings, against the true error."""

import pickle
import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ive

import ptlpinn as ptl
from study.paper import random_problems
from study.paper.cases import ROWS, T_ODE, quiet_solve
from study.references.classical import reference
from study.references.errors import peak_error

system = ptl.ODESystem.from_rhs
T, X = np.linspace(0, 1, 25), np.linspace(0, 2, 25)
K = np.pi / 2


def exchange(t, y):
    return [-1000 * (y[0] - y[1]) - y[0] ** 2, 1000 * (y[0] - y[1])]


def two_wells(t, y):
    return [y[1], y[0] - y[0] ** 3 + 0.5 * np.cos(t)]


# Each of these has a small residual, or had a large error with one.
HARD = {
    "scaled": (lambda t, y: [1e5 * y[1], -y[0] / 1e5 - 0.2 * y[1]], [1e5, 0], 10),
    "stiff": (exchange, [1, 1], 2.2),
    "growing": (lambda t, y: y, [1], 10),
    "growing further": (lambda t, y: y, [1], 25),
    "two wells": (two_wells, [-0.25, 0], 20),
    "fast": (lambda t, y: [y[1], np.sin(t) - 400 * y[0]], [0, 0], 10),
    "faster": (lambda t, y: [y[1], np.sin(t) - 40_000 * y[0]], [0, 0], 10),
    "a small state": (lambda t, y: [-y[0], 1e-12 * np.sin(60 * t)], [1, 0], 10),
}


@pytest.mark.parametrize("backbone", ["paper_underdamped", None])
@pytest.mark.parametrize("name", HARD)
def test_an_answer_is_right_or_says_that_it_is_not(name, backbone, recwarn):
    fun, y0, span = HARD[name]
    t = np.linspace(0, span, 200)
    method = "Radau" if name == "stiff" else "DOP853"
    truth = solve_ivp(fun, (0, span), y0, method, t, rtol=1e-10, atol=1e-22).y
    found = ptl.paper.solve(system(fun, y0), t, backbone=backbone)
    error = peak_error(found.y, truth)
    assert found.error > 0.9 * error - 1e-8
    if error < 0.1:
        assert found.error < 3 * error + 1e-8
    warned = [each for each in recwarn if each.category is ptl.ConvergenceWarning]
    assert len(warned) == (found.error > 0.05)


@pytest.mark.parametrize(
    "name, last", [("scaled", -33_685), ("growing", 22_026), ("fast", np.nan)], ids=str
)
def test_linear_problems_that_units_or_growth_once_spoiled(name, last):
    fun, y0, span = HARD[name]
    t = np.linspace(0, span, 200)
    found = ptl.paper.solve(system(fun, y0), t, backbone="paper_undamped")
    if name == "fast":
        assert peak_error(found.y[0], (np.sin(t) - np.sin(20 * t) / 20) / 399) < 1e-2
    else:
        assert found.y[0, -1] == pytest.approx(last, rel=2e-3)


@pytest.mark.parametrize("row", ROWS)
def test_the_estimate_on_the_papers_rows(row):
    case = ROWS[row]
    found = ptl.paper.solve(case.problem, *case.grid, backbone=case.backbone)
    error = peak_error(found.y, reference(case.problem, *case.grid), case.is_pde)
    assert found.error == pytest.approx(error, rel=0.1)
    assert f"error {found.error:.1e}" in repr(found)


def test_random_problems_never_hide_an_error():
    trials = [random_problems.trial(2, index) for index in range(60)]
    estimates, errors = (np.array([row[name] for row in trials]) for name in ("estimate", "error"))
    is_poor = errors > 0.02
    assert 10 < is_poor.sum() < 50
    assert (estimates[is_poor] > errors[is_poor] / 3).all() and (estimates[~is_poor] < 0.05).all()


def test_a_wild_answer_is_not_its_own_measure():
    wild = quiet_solve(system(two_wells, [-0.25, 0]), T_ODE, backbone="paper_undamped", order=8)
    assert abs(wild.y).max() > 1e6 and wild.error > 1e6


def burgers(t, x):
    """Cole and Hopf's solution from sin πx, for a viscosity of 0.1."""
    n = np.arange(1, 40)[:, None, None]
    z = 1 / (0.2 * np.pi)
    weights = 2 * ive(n, z) * np.exp(-0.1 * (n * np.pi) ** 2 * t)
    phi = ive(0, z) + np.sum(weights * np.cos(n * np.pi * x), axis=0)
    return 0.2 * np.pi * np.sum(n * weights * np.sin(n * np.pi * x), axis=0) / phi


FIELDS = {
    "periodic and advected": (
        lambda t, x, u: 0.01 * u.xx - 3 * u.x,
        "periodic",
        lambda t, x: np.exp(-0.16 * K**2 * t) * np.sin(4 * K * (x - 3 * t)),
    ),
    "insulated and growing": (
        lambda t, x, u: 0.1 * u.xx + 12 * u,
        (ptl.Neumann(), ptl.Neumann()),
        lambda t, x: np.exp((12 - 0.9 * K**2) * t) * np.cos(3 * K * x),
    ),
    "two fields, one of them small": (
        lambda t, x, u: [0.1 * u[0].xx + 5e6 * u[1], 0.1 * u[1].xx - 5e-6 * u[0]],
        (0, 0),
        lambda t, x: (
            np.exp(-0.1 * K**2 * t)
            * np.sin(K * x)
            * np.array([np.cos(5 * t + 0 * x), -1e-6 * np.sin(5 * t + 0 * x)])
        ),
    ),
    "Burgers": (lambda t, x, u: 0.1 * u.xx - u * u.x, (0, 0), burgers),
}


@pytest.mark.parametrize("name", FIELDS)
def test_the_estimate_on_a_pde(name):
    rhs, ends, exact = FIELDS[name]
    initial = (lambda x: np.sin(np.pi * x)) if name == "Burgers" else (lambda x: exact(0, x))
    found = quiet_solve(ptl.PDE(rhs, initial, (0, 2), ends), T, X, backbone="paper_kpp")
    error = peak_error(found.y, exact(T, X[:, None]), is_pde=True)
    assert error > 1e-5 and found.error == pytest.approx(error, rel=0.2)


@pytest.mark.parametrize(
    "problem",
    [
        ptl.Oscillator(0.4, 0.5, x0=0),
        ptl.ODESystem(np.eye(2), None, [1, 0]),
        system(lambda t, y: [-y[0], -y[1], y[0] - y[1] - y[2]], [1, 1, 0]),
        system(lambda t, y: [y[1], 0.1 * (y[0] - 1) ** 3 + 1 - y[0]], [1, 0]),
    ],
)
def test_a_state_that_stays_at_zero_raises_no_alarm(problem):
    assert ptl.paper.solve(problem, T_ODE / 5, order=12).error < 0.05


def test_each_remedy_that_is_offered_works():
    problem = ptl.Oscillator(0.4, 0.5)
    with pytest.warns(ptl.ConvergenceWarning, match="ends too soon") as caught:
        ptl.paper.solve(problem, T_ODE, order=0)
    order = int(re.search(r"order=(\d+)", str(caught[0].message))[1])
    longer = ptl.paper.solve(problem, T_ODE, order=order)
    assert peak_error(longer.y, reference(problem, T_ODE)) < 0.05

    fast = ptl.Oscillator(0.1, 0.1, omega0=12)
    with pytest.warns(ptl.ConvergenceWarning, match="cannot resolve.*Without `backbone`"):
        ptl.paper.solve(fast, T_ODE, backbone="paper_overdamped")
    assert peak_error(ptl.paper.solve(fast, T_ODE).y, reference(fast, T_ODE)) < 0.05

    strong = ptl.Oscillator(0.4, 5)
    with pytest.warns(ptl.ConvergenceWarning, match="diverges.*Shorten t"):
        ptl.paper.solve(strong, T_ODE)
    short = T_ODE / 20
    assert peak_error(ptl.paper.solve(strong, short).y, reference(strong, short)) < 0.05


def test_a_batch_names_its_worst_member():
    batch = ptl.Oscillator(0.4, [0.1, 5, 0.2])
    with pytest.warns(ptl.ConvergenceWarning, match="1 of 3 members.*member 1 .*diverges"):
        found = ptl.paper.solve(batch, T_ODE)
    alone = [quiet_solve(batch.take(k), T_ODE).error for k in range(3)]
    np.testing.assert_allclose(found.error, alone, rtol=1e-3, atol=1e-8)


def test_a_solver_warns_of_divergence_and_estimates_only_when_asked():
    solver = ptl.paper.Solver(ptl.Oscillator(0.4, 0.5), T_ODE, backbone="paper_underdamped")
    assert "error" not in vars(solver.solve())
    with pytest.warns(ptl.ConvergenceWarning, match="diverges"):
        solver.solve(epsilon=5)
    with pytest.warns(ptl.ConvergenceWarning, match="some members.*diverges"):
        solver.solve(epsilon=[0.1, 5])
    large = solver.solve(x0=np.linspace(0.1, 1, 20))
    assert "not yet estimated" in repr(large)
    assert np.isnan(pickle.loads(pickle.dumps(large)).error).all()
    assert large.error.max() < 1e-2
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(large)).error, large.error)


def test_a_late_estimate_is_of_the_equation_that_was_solved():
    rates = {"drive": 1.0, "decay": 1.0}

    def fun(t, y):
        return -rates["decay"] * y - 0.3 * y**2 + np.cos(rates["drive"] * float(t))

    solver = ptl.paper.Solver(system(fun, [1]), T_ODE, order=2)
    at_once, later = solver.solve().error, solver.solve()
    rates.update(drive=2.0, decay=3.0)
    assert 1e-3 < at_once < 0.05 and later.error == pytest.approx(at_once, rel=0.05)
