"""`ptlpinn.paper.Solver`: its batches, its points, and the residual of its results."""

import pickle
import tracemalloc
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy.stats import spearmanr

import ptlpinn as ptl
from ptlpinn.method.oneshot import OneShot
from study.paper import random_problems
from study.paper.cases import ROWS, T_ODE, Sine, quiet_solve
from study.references.classical import reference
from study.references.errors import mae, peak_error

T, X = np.linspace(0, 5, 20), np.linspace(0, 2, 20)
DUFFING, KPP = ROWS["zeta_0.4"].problem, ROWS["kpp"].problem
SYSTEM = ptl.ODESystem([[0, -1], [1, 0.5]], lambda y: [0, y[0] ** 3], [1, 0], 0.1)
DECAY = ptl.ODESystem.from_rhs(lambda t, y, k: -y - k * y**2, [1], (0.1,))
PAIR = ptl.PDE(
    lambda t, x, u, k: [0.1 * u[0].xx - k * u[0] * u[1], u[0]],
    lambda x: [x, 1],
    (0, 2),
    (0, 2),
    [0.1],
)
THREE = np.array([0.3, 0.2, 0.3])


def solver_of(problem, **options):
    if hasattr(problem, "initial"):
        return ptl.paper.Solver(problem, T, X, backbone="paper_kpp", **options)
    return ptl.paper.Solver(problem, T_ODE, backbone="paper_underdamped", **options)


BATCHES = [
    (DUFFING, dict(x0=THREE, v0=-THREE), {}),
    (DUFFING, dict(epsilon=THREE), dict(initial_conditions="uniform")),
    (DUFFING, dict(zeta=THREE, x0=[1, 0.5, 0.7]), {}),
    (DUFFING, dict(zeta=THREE), {}),
    (DUFFING, dict(zeta=[0, 0.4, 0], x0=[1, 0.5, 0.7]), {}),  # both series in one batch
    (DUFFING, dict(forcing=[np.sin, np.cos, None], x0=THREE), {}),
    (ROWS["lotka_volterra"].problem, dict(x0=1 + THREE, epsilon=THREE), {}),
    (ROWS["lotka_volterra"].problem, dict(x0=1 + THREE), dict(method="standard")),
    (SYSTEM, dict(y0=[[1, 0], [0, 1], [0.5, 0.5]], epsilon=THREE), {}),
    (DECAY, dict(args=[(0.1,), (0.2,), (0.3,)], y0=[[1], [0.5], [0.2]]), {}),
    (DECAY, dict(y0=[[1], [0.5], [0.2]]), {}),
    (KPP, dict(initial=[Sine(1), Sine(1, 2), 0.0], epsilon=THREE), {}),
    (PAIR, dict(initial=[lambda x, c=c: [x, c] for c in THREE]), {}),
]


@pytest.mark.parametrize("problem, fields, options", BATCHES)
def test_a_batch_is_its_members(problem, fields, options):
    solver = solver_of(problem, **options)
    batch = solver.solve(**fields)
    assert len(batch.y) == 3
    for k in range(3):
        alone = solver.solve(**{name: values[k] for name, values in fields.items()})
        for name in ("y", "corrections", "residual"):
            np.testing.assert_allclose(getattr(batch, name)[k], getattr(alone, name), 1e-4, 1e-7)
        if batch.frequency is not None:
            np.testing.assert_allclose(batch.frequency[k], alone.frequency or np.nan)
        else:
            assert alone.frequency is None


def test_a_batch_of_several_blocks():
    x0 = np.linspace(0.2, 1, 700)
    found = solver_of(DUFFING).solve(x0=x0, nonlinearity={3: np.full(700, 0.1)})
    shared = solver_of(DUFFING).solve(x0=x0, nonlinearity={3: 0.1})
    np.testing.assert_allclose(found.y, shared.y, atol=1e-9)
    assert mae(shared.y[-1], reference(ptl.Oscillator(0.4, 0.05), T_ODE)) < 1e-3


def test_m_is_inverted_once_for_each_operator(monkeypatch):
    calls, invert = [], OneShot.__init__
    monkeypatch.setattr(OneShot, "__init__", lambda *a: calls.append(1) or invert(*a))
    solver = solver_of(DUFFING)
    for fields in (dict(x0=0.5), dict(epsilon=0.1, forcing=np.cos), dict(v0=THREE)):
        solver.solve(**fields)
    assert len(calls) == 1
    solver.solve(zeta=np.tile(np.linspace(0.1, 0.9, 6), 5), x0=np.linspace(0.5, 1, 30))
    assert len(calls) == 7


def test_a_function_is_read_at_each_solve_and_never_later():
    frequency = [1.0]
    solver = solver_of(ptl.Oscillator(0.4, 0.05, forcing=lambda t: np.cos(frequency[0] * t)))
    first = solver.solve()
    frequency[0] = 2.0
    assert peak_error(solver.solve().y, reference(solver.problem, T_ODE)) < 1e-2
    assert first.residual < 1e-2


def test_a_new_domain():
    problem = ptl.FisherKPP(0.1, 0, lambda x: np.sin(np.pi * x))
    found = ptl.paper.Solver(problem, T, X / 2, backbone="paper_kpp").solve(length=1)
    exact = np.outer(np.sin(np.pi * X / 2), np.exp(-0.1 * np.pi**2 * T))
    assert peak_error(found.y, exact, True) < 1e-2


def test_a_solver_and_a_result_can_be_pickled():
    result = pickle.loads(pickle.dumps(solver_of(DUFFING, points=80))).solve(
        forcing=lambda t: t / 9
    )
    again = pickle.loads(pickle.dumps(result))
    assert repr(again) == repr(result) and np.array_equal(again.corrections, result.corrections)


def test_points_set_the_collocation_apart_from_the_output():
    fine, few = solver_of(DUFFING).solve(), [0, 74, 149]
    found = ptl.paper.solve(DUFFING, T_ODE[few], backbone="paper_underdamped", points=150)
    np.testing.assert_allclose(found.y, fine.y[:, few], atol=1e-8)
    assert found.residual == pytest.approx(fine.residual)
    sensor = ptl.paper.solve(KPP, T, X[7], backbone="paper_kpp", points=20)
    np.testing.assert_allclose(sensor.y, solver_of(KPP).solve().y[7:8], atol=1e-8)


def test_memory_follows_the_output():
    t, x = np.linspace(0, 5, 200), np.linspace(0, 2, 200)
    tracemalloc.start()
    found = ptl.paper.solve(KPP, t, x, backbone="paper_kpp", points=25)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 60e6 and held < 10 * found.y.nbytes  # the output's features would take 112 MB
    assert mae(found.y, reference(KPP, t, x), True) < 1e-3


@pytest.mark.parametrize("row", ROWS)
def test_the_papers_rows_have_a_small_residual(row):
    case = ROWS[row]
    assert 0 < ptl.paper.solve(case.problem, *case.grid, backbone=case.backbone).residual < 1e-2


POOR = {
    "too fast for the network": (ptl.Oscillator(0.4, 0.5, omega0=30), {}),
    "a series that diverges": (ptl.Oscillator(0.4, 5), {}),
    "one that overflows": (ptl.Oscillator(0.4, 1e4, x0=1e6), dict(order=40)),
    "secular terms": (ptl.Oscillator(0, 1), dict(method="standard")),
    "too few points": (ptl.Oscillator(0.4, 0.1, forcing=lambda t: np.cos(5 * t)), dict(points=9)),
    "ends that it cannot meet": (ptl.FisherKPP(0.1, 0.1, Sine(15)), {}),
}


@pytest.mark.parametrize("name", POOR)
def test_a_poor_answer_shows_in_the_residual_the_error_and_the_repr(name):
    with warnings.catch_warnings(action="ignore", category=ptl.ConvergenceWarning):
        found = solver_of(POOR[name][0], **POOR[name][1]).solve()
    assert found.residual > 0.1 and found.error > 0.1
    assert f"error {found.error:.1e}" in repr(found)


def test_a_period_that_is_repeated_must_close():
    damped = ptl.ODESystem([[0, -1], [1, 0]], lambda y: [0, y[1]], [1, 0], 0.05)
    options = dict(method="lindstedt", backbone="paper_undamped")
    assert ptl.paper.solve(damped, T_ODE, **options).residual < 1e-3
    assert quiet_solve(damped, 10 * T_ODE, **options).residual > 0.1


@pytest.mark.parametrize(
    "problem",
    [
        ptl.Oscillator(0.4, 0.5, x0=0),
        ptl.ODESystem(np.eye(2), None, [1, 0]),
        ptl.PDE(lambda t, x, u: u.xx, 1, (0, 2), (ptl.Neumann(), ptl.Neumann())),
    ],
)
def test_a_state_at_rest_raises_no_alarm(problem):
    assert solver_of(problem).solve().residual < 1e-2


def test_the_residual_ranks_random_problems_as_their_errors_do():
    found = [random_problems.trial(1, index) for index in range(40)]
    residuals, errors = (np.array([row[name] for row in found]) for name in ("residual", "error"))
    assert spearmanr(residuals, errors).statistic > 0.8
    assert (errors > 0.2).any() and (residuals[errors > 0.2] > 1e-2).all()


def test_plots():
    lines = solver_of(DUFFING).solve(x0=THREE).plot().lines
    assert len(lines) == 6 and lines[0].get_ydata()[0] == pytest.approx(0.3, abs=1e-3)
    found = solver_of(KPP).solve()
    np.testing.assert_array_equal(found.plot().collections[0].get_array(), found.y)
    plt.close("all")
