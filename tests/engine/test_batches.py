"""Batches, threads and workers."""

import dataclasses
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import ptlpinn as ptl
from study.experiments.challenges import pendulum, van_der_pol
from study.experiments.recipes import solver_of
from study.paper.cases import ROWS, Sine
from study.references.classical import reference
from study.references.errors import peak_error

T = np.linspace(0, 10, 150)
SWEEPS = [
    ("zeta_0.4", "x0", [0.2, 0.5, 0.8]),
    ("zeta_0.4", "epsilon", [0, 0.1, 0.3]),
    ("zeta_0.4", "zeta", [0.3, 10, 0.3]),
    ("zeta_0.4", "forcing", [np.sin, lambda t: 0.1 * t, 0.2]),
    ("zeta_0.4", "nonlinearity", [{2: 0.3}, {3: 0.5}]),
    ("undamped", "v0", [0, 0.1, -0.2]),
    ("undamped", "omega0", [1.5, 2]),
    ("lotka_volterra", "x0", [1.1, 1.3]),
    ("lotka_volterra", "alpha", [0.2, 0.5]),
    ("kpp", "initial", [Sine(1), Sine(1, 1, 0.5)]),
    ("kpp", "diffusion", [0.1, 0.3]),
    ("kpp", "forcing", [lambda x, t: 0.1 * np.sin(np.pi * x) * t, None]),
    ("wave", "epsilon", [0.1, 0.2]),
    ("wave", "speed", [0.8, 1.1]),
]


@pytest.mark.parametrize("options", [{}, {"order": 4}, {"method": "pade", "order": 6}], ids=str)
@pytest.mark.parametrize("row, name, values", SWEEPS, ids=[f"{s[0]}-{s[1]}" for s in SWEEPS])
def test_a_member_is_its_own_solve(row, name, values, options, quiet):
    case = ROWS[row]
    sweep = solver_of(case, **options).solve(**{name: values})
    assert sweep.y.shape[0] == len(sweep.success) == len(sweep.error) == len(values)
    between = sweep(case.grid[0])
    for k, value in enumerate(values):
        problem = dataclasses.replace(case.problem, **{name: value})
        alone = ptl.solve(problem, *case.grid, **options)
        assert sweep.success[k] == alone.success
        bound = 2e-6 + 0.05 * alone.error
        assert peak_error(sweep.y[k], alone.y, case.is_pde) < bound
        assert peak_error(between[k], sweep.y[k], case.is_pde) < 1e-8
        if not options:
            assert peak_error(sweep.y[k], reference(problem, *case.grid), case.is_pde) < 1e-5


def test_arrays_of_coefficients_and_constant_forcings():
    solver = solver_of(ROWS["zeta_0.4"])
    sweep = solver.solve(nonlinearity={2: np.array([0, 0.3]), 3: 1}, forcing=np.array([0.1, 0.5]))
    problem = ptl.Oscillator(0.4, 0.5, nonlinearity={2: 0.3, 3: 1}, forcing=0.5)
    assert peak_error(sweep.y[1], reference(problem, T)) < 1e-6


@pytest.mark.parametrize("fun, args", [(van_der_pol, [(0.5,), (2,)]), (pendulum, [(0,), (0.3,)])])
def test_sweeps_of_a_scipy_function(fun, args):
    starts = [[1, 0], [2, 0.5]]
    sweep = ptl.Solver(ptl.ODESystem.from_rhs(fun, [1, 0], (1,)), T).solve(y0=starts, args=args)
    for y, start, given in zip(sweep.y, starts, args, strict=True):
        assert peak_error(y, reference(ptl.ODESystem.from_rhs(fun, start, given), T)) < 1e-6


@pytest.mark.parametrize("method", ["auto", "standard", "pade"])
def test_one_that_diverges_spoils_no_other(method):
    problem = ptl.Oscillator(zeta=0.4, epsilon=-0.5, x0=0.5)
    with pytest.warns(ptl.ConvergenceWarning, match="1 of 3 members failed. Member 1"):
        sweep = ptl.Solver(problem, T, method=method).solve(x0=[0.5, 50, 0.5])
    assert sweep.success.tolist() == [True, False, True]
    assert peak_error(sweep.y[[0, 2]], reference(problem, T)) < 1e-6


def test_a_large_sweep_has_bounded_working_memory():
    solver = solver_of(ROWS["zeta_0.4"])
    solver.solve(x0=[0.5, 1])
    tracemalloc.start()
    sweep = solver.solve(x0=np.linspace(0.5, 1, 50_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sweep.y.shape == (50_000, 2, 150) and sweep.success.all()
    assert peak < sweep.y.nbytes + 40e6
    assert peak_error(sweep.y[-1], reference(solver.problem, T)) < 1e-6
    np.testing.assert_allclose(sweep(T[70]), sweep.y[:, :, 70], atol=1e-9)


def test_a_solver_is_shared_between_threads():
    solver = solver_of(ROWS["zeta_0.4"])
    fields = [dict(zeta=0.1 * (k % 5), x0=0.2 + k / 20) for k in range(40)]
    with ThreadPoolExecutor(8) as pool:
        found = list(pool.map(lambda f: solver.solve(**f).y, fields))
    for y, f in zip(found, fields, strict=True):
        np.testing.assert_allclose(y, solver.solve(**f).y, atol=1e-11)


@pytest.mark.parametrize("row", ["undamped", "zeta_30", "kpp"])
@pytest.mark.parametrize("recipe, order", [("tuned", None), ("tuned", 3), ("paper", 5)])
def test_solvers_and_solutions_pickle(row, recipe, order, quiet):
    solver = solver_of(ROWS[row], recipe, order=order)
    sol = solver.solve()
    np.testing.assert_allclose(pickle.loads(pickle.dumps(solver)).solve().y, sol.y, atol=1e-11)
    data = pickle.dumps(sol)
    copy = pickle.loads(data)
    np.testing.assert_allclose(copy(1.234), sol(1.234), atol=1e-11)
    assert copy.message == sol.message
    assert recipe == "paper" or len(data) < 2 * sol.y.nbytes + 5000


def test_a_sweep_on_dask():
    from distributed import Client, LocalCluster

    solver, starts = solver_of(ROWS["zeta_0.4"], workers=1), np.linspace(0.5, 1, 40)
    with (
        LocalCluster(
            2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        parts = client.gather([client.submit(solver.solve, x0=x0) for x0 in np.split(starts, 4)])
    np.testing.assert_allclose(np.vstack([p.y for p in parts]), solver.solve(x0=starts).y, 0, 1e-9)


def test_a_function_that_changes_after_a_large_sweep_is_noticed():
    drive = [0.1]
    solver = ptl.Solver(ptl.Oscillator(0.4, 0.5, forcing=lambda t: drive[0] * np.cos(t)), T)
    sweep = solver.solve(x0=np.linspace(0, 1, 300))
    drive[0] = 0.2
    with pytest.raises(ValueError, match="has changed"):
        sweep(1.0)


@pytest.mark.parametrize("seed", range(4))
def test_sweeps_over_the_operator(seed):
    rng = np.random.default_rng(seed)
    fields = dict(zeta=rng.uniform(0, 1, 12) ** 3, omega0=rng.uniform(0, 1.5, 12))
    fields["omega0"][0], fields["epsilon"] = 0, rng.uniform(0, 3, 12)
    problem = ptl.Oscillator(zeta=seed / 10, omega0=seed / 2, forcing=np.sin)
    solver = ptl.Solver(problem, T)
    for k, y in enumerate(solver.solve(**fields).y):
        member = {name: values[k] for name, values in fields.items()}
        truth = reference(dataclasses.replace(problem, **member), T)
        assert peak_error(np.array([y, solver.solve(**member).y]), truth) < 1e-5
    alpha, solver = 10 ** rng.uniform(-3, 0.5, 6), solver_of(ROWS["lotka_volterra"])
    for y, value in zip(solver.solve(alpha=alpha).y, alpha, strict=True):
        assert peak_error(y, reference(ptl.LotkaVolterra(value, 1.59, 0.95), T)) < 1e-5
