"""A result of `ptlpinn.paper`: called at new points, for derivatives, and after pickling."""

import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import torch

import ptlpinn as ptl
from study.paper import bases
from study.references.classical import reference
from tests.core.test_pretrain_for import Function

T = np.linspace(1, 9, 150)
NEW = np.array([8.93, 1.0, 4.321, 9.0, 2.5])  # in no order, and mostly between those
K = np.pi / 2
ODES = {
    "standard": (ptl.Oscillator(0.4, 0.1), "paper_undamped"),
    "Lindstedt": (ptl.Oscillator(0, 0.1, v0=0.3), "paper_undamped"),
    "forced": (ptl.Oscillator(0, 0.01, forcing=lambda t: np.cos(3 * t)), "paper_undamped"),
    "predators": (ptl.LotkaVolterra(0.5, 1.1, 0.95), "paper_undamped"),
    "polynomials": (ptl.Oscillator(0.4, 0.1), next(bases.polynomials(40, 8, None))),
}


def truth_at(problem, times):
    ordered = np.union1d(T[0], times)
    return reference(problem, ordered)[:, np.searchsorted(ordered, times)]


def heat(x=None):
    """u = exp(-K²t/10) sin Kx."""
    problem = ptl.FisherKPP(0.1, 0, lambda x: np.sin(K * x))
    x = np.linspace(0, 2, 30) if x is None else x
    return ptl.paper.solve(problem, np.linspace(0, 3, 30), x, backbone="paper_kpp", points=30)


@pytest.mark.parametrize("name", ODES)
def test_an_ode_and_its_derivatives_between_the_points(name):
    problem, backbone = ODES[name]
    result = ptl.paper.solve(problem, T, backbone=backbone)
    np.testing.assert_allclose(result(T), result.y, atol=1e-8)
    np.testing.assert_allclose(result(NEW), truth_at(problem, NEW), atol=2e-3)
    inside, step = NEW[[0, 2, 4]], 1e-3
    before, at, after = (truth_at(problem, inside + k * step) for k in (-1, 0, 1))
    slopes = (after - before) / (2 * step)
    np.testing.assert_allclose(result(inside, derivative="t"), slopes, atol=5e-3)
    curvatures = (after - 2 * at + before) / step**2
    np.testing.assert_allclose(result(inside, derivative="tt"), curvatures, atol=2e-2)


def test_a_period_that_repeats_is_read_far_past_the_trained_span():
    problem, t = ptl.Oscillator(0, 0.1), np.linspace(1, 200, 400)
    result = ptl.paper.solve(problem, t, backbone="paper_undamped")
    x, v = truth_at(problem, np.array([187.65]))[:, 0]
    np.testing.assert_allclose(result(187.65, derivative="t"), [v, -x - 0.1 * x**3], atol=1e-3)


@pytest.mark.parametrize(
    "derivative, in_x, factor",
    [
        ("", np.sin, 1),
        ("t", np.sin, -(K**2) / 10),
        ("tt", np.sin, K**4 / 100),
        ("x", np.cos, K),
        ("xx", np.sin, -(K**2)),
    ],
)
def test_a_field_and_its_derivatives_away_from_its_own_x(derivative, in_x, factor):
    t, x = np.array([2.2, 0.37, 1.1]), np.array([1.9, 0.123])
    exact = factor * np.outer(in_x(K * x), np.exp(-(K**2) * t / 10))
    found = heat(x=[0.9, 1.0])(t, x, derivative=derivative)
    np.testing.assert_allclose(found, exact, atol=2e-3 * abs(factor) + 1e-4)


def test_the_axes_of_the_points_take_the_place_of_those_of_y():
    field = heat()
    assert field(1.5).shape == (30,) and field(1.5, 0.5).shape == ()
    assert field(np.ones((2, 3)), [0.5]).shape == (1, 2, 3) and field([], [1]).shape == (1, 0)
    np.testing.assert_allclose(field(field.t), field.y, atol=1e-8)
    pair = ptl.PDE(lambda t, x, u: [u[0].xx, u[0]], lambda x: [np.sin(K * x), 0], (0, 2), (0, 0))
    assert ptl.paper.solve(pair, [0, 1], 1, backbone="paper_kpp", points=15)(1, 1).shape == (2,)

    solver = ptl.paper.Solver(ptl.Oscillator(0, 0.1), T, backbone="paper_undamped")
    fields = dict(zeta=[0, 0.4, 0.4, 0.4], x0=[1, 0.9, 0.8, 0.7])
    batch = solver.solve(**fields)
    assert batch(2.0).shape == (4, 2) and batch([]).shape == (4, 2, 0)
    for k, (zeta, x0) in enumerate(zip(*fields.values(), strict=True)):
        alone = solver.solve(zeta=zeta, x0=x0)(NEW, derivative="t")
        np.testing.assert_allclose(batch(NEW, derivative="t")[k], alone, atol=1e-7)


def test_what_a_result_does_not_hold_is_refused():
    ode, field = ptl.paper.solve(ODES["standard"][0], T, backbone="paper_undamped"), heat()
    for message, call in {
        "t must lie in the solved span": lambda: ode(0.99),
        "t must be finite": lambda: ode(np.nan),
        "x must lie": lambda: field(1, 2.01),
        "PDEs only": lambda: ode(2, 1),
        "derivative must be one of '', 't', 'tt'; got 'x'": lambda: ode(2, derivative="x"),
        "derivative must be one of .*'xx'; got 'xt'": lambda: field(1, 1, derivative="xt"),
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("zeta", [0, 0.4, [0, 0.4, 0.4, 0.4]])
def test_a_pickled_result_can_be_called_and_pickled_again(zeta):
    problem = ptl.Oscillator(epsilon=0.1, nonlinearity=lambda x: x**3)
    result = ptl.paper.Solver(problem, T, backbone="paper_undamped").solve(zeta=zeta)
    again = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(result))))
    np.testing.assert_allclose(again(NEW, derivative="t"), result(NEW, derivative="t"), atol=1e-7)
    assert repr(again) == repr(result) and np.array_equal(again.corrections, result.corrections)


def test_a_result_on_a_module_that_cannot_be_pickled_keeps_its_numbers():
    module = Function(lambda rows: torch.exp(-rows))
    result = ptl.paper.solve(ptl.ODESystem(1, None, [1]), T, backbone=module)
    assert result(2.0) == pytest.approx(np.exp(-1))
    again = pickle.loads(pickle.dumps(result))
    assert np.array_equal(again.y, result.y) and again.residual == result.residual
    with pytest.raises(ValueError, match="torch.nn.Module"):
        again(2.0)


def test_a_solve_keeps_its_numbers_when_its_module_later_changes():
    rate = [1.0]
    module = Function(lambda rows: torch.exp(-rate[0] * rows))
    result = ptl.paper.solve(ptl.ODESystem(1, None, [1]), T, backbone=module)
    rate[0] = 2.0
    assert result.residual < 1e-9 and np.allclose(result.corrections[0], np.exp(1 - T))


def test_results_that_5ed0643_pickled_still_load():
    """Never regenerate this file: every release must read it as it is."""
    path = Path(__file__).parents[1] / "data/released/paper_results_5ed0643.pickle"
    stored = pickle.loads(pickle.dumps(pickle.loads(path.read_bytes())))
    single, batch, field = stored["single"], stored["batch"], stored["field"]
    np.testing.assert_allclose(single.y, reference(ptl.Oscillator(0, 0.2), single.t), atol=1e-3)
    assert single.shift == 0.15 and single.frequency == pytest.approx(1.072, abs=1e-3)
    assert batch.frequency[0] == pytest.approx(1.072, abs=1e-3) and np.isnan(batch.frequency[1])
    np.testing.assert_allclose(batch.corrections.sum(axis=1), batch.y, atol=1e-8)
    assert field.y.shape == (len(field.x), len(field.t)) and field.frequency is None
    for result in stored.values():
        assert f"residual {np.max(result.residual):.1e}" in repr(result)
        assert result.plot().has_data()
        with pytest.raises(ValueError, match="older ptlpinn"):
            result(1.0)
    plt.close("all")
