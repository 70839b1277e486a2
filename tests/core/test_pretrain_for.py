"""Stage 1 for any equation: `pretrain_for`, `hierarchy_loss`, and a network of one's own."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest
import torch
from torch import nn

import ptlpinn as ptl
from ptlpinn.network.training import one_thread
from study.paper import scores
from study.paper.cases import Sine, quiet_solve
from study.paper.families import advection
from study.references.classical import reference
from study.references.hierarchy import exact_series

T, X = np.linspace(0, 5, 40), np.linspace(0, 2, 21)
DAMPED = [ptl.Oscillator(zeta=z, epsilon=0.3, x0=x0) for z in (0.2, 0.4, 0.6) for x0 in (0.5, 1)]
UNSEEN = ptl.Oscillator(zeta=0.33, epsilon=0.3, x0=0.8)
HEAT = [ptl.FisherKPP(D, 0.3, Sine(1, 1, a)) for D in (0.1, 0.15, 0.2) for a in (0.6, 1)]


def trained(problems, span=5, **settings):
    small = dict(layers=[16, 32, 24], steps=60, progress=False)
    return ptl.paper.pretrain_for(problems, span, **small | settings)


def series_error(problem, backbone, x=None):
    y = quiet_solve(problem, T, x, backbone=backbone).y
    return abs((y[0] if x is None else y) - exact_series(problem, T, x)).mean()


def network(inputs=1, width=12, activation=nn.Tanh):
    torch.manual_seed(0)
    return nn.Sequential(nn.Linear(inputs, 16), activation(), nn.Linear(16, width), activation())


class Function(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, rows):
        return self.function(rows)


@pytest.fixture(autouse=True)
def on_one_thread():
    with one_thread():
        yield


@pytest.fixture(scope="module")
def damped():
    return trained(DAMPED)


def test_the_reference_series_converges_on_the_truth():
    wave = ptl.Wave(1, 0.05, Sine(1))
    assert abs(exact_series(wave, T, X) - reference(wave, T, X)).max() < 1e-8
    weak = dataclasses.replace(UNSEEN, epsilon=0.02, forcing=np.cos)
    assert abs(exact_series(weak, T, order=8) - reference(weak, T)[0]).max() < 1e-7


def test_an_unseen_member_gets_its_exact_series(damped):
    assert series_error(UNSEEN, damped) < 1e-6


@pytest.mark.parametrize("nonlinearity", [{1: -1, 2: 1}, advection], ids=["kpp", "burgers"])
def test_training_helps_a_narrow_network_on_a_pde(nonlinearity):
    family = [dataclasses.replace(p, nonlinearity=nonlinearity) for p in HEAT]
    unseen = dataclasses.replace(family[0], diffusion=0.13, initial=Sine(1, 1, 0.8))
    backbones = (trained(family, layers=[24, 80, 24], steps=n) for n in (150, 0))
    after, before = (series_error(unseen, backbone, X) for backbone in backbones)
    assert after < 2e-4 and after < before / 10


def test_adam_alone_lowers_the_loss_and_the_error():
    plain = dict(layers=[16, 6], activations=["sin", "sin"])
    after, before = (trained(DAMPED, steps=n, **plain) for n in (300, 0))
    assert after.history[-10:].mean() < after.history[0] / 100
    assert series_error(UNSEEN, after) < series_error(UNSEEN, before) / 10


def test_it_saves_and_loads(damped, tmp_path):
    damped.save(tmp_path / "own.npz")
    loaded = ptl.load_backbone(tmp_path / "own.npz")
    assert loaded.recipe == "hierarchy" and loaded.width == 24 and len(loaded.history) == 60
    first, second = (ptl.paper.solve(UNSEEN, T, backbone=b).y for b in (damped, loaded))
    assert np.array_equal(first, second)


def test_it_is_scored_on_the_rows_of_table_2_that_it_can_take():
    table = scores.against_series(trained(DAMPED, 10, layers=[24, 64]))
    row = table.loc["Underdamped, ζ = 0.4"]
    assert len(table) == 6 and row["against the series"] < 1e-6
    assert np.allclose(row[["floor", "against the truth"]], 2.45e-4, rtol=0.01)
    with pytest.raises(ExceptionGroup, match="no row"):
        scores.against_series(ptl.load_backbone("smooth"))  # which is the general solver's


def test_a_family_whose_series_overflows_is_told_so():
    with pytest.raises(ValueError, match="series of a problem diverges"):
        trained([ptl.Oscillator(0.1, 1e60)], steps=2)


def test_the_features_of_a_field_need_x():
    with pytest.raises(TypeError, match=r"call features\(x, t\)"):
        ptl.load_backbone("paper_kpp").features(T)


def test_a_seed_gives_the_same_network_and_progress_is_shown(capsys):
    first, second, other = (trained(DAMPED, steps=3, seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.weights[-2], second.weights[-2])
    assert not np.allclose(first.weights[0], other.weights[0])
    assert not capsys.readouterr().err
    trained(DAMPED, steps=3, progress=True)
    assert "3/3" in capsys.readouterr().err


def van_der_pol(t, y):
    return [y[1], 0.1 * (1 - y[0] ** 2) * y[1] - y[0]]


KINDS = {
    "undamped": (ptl.Oscillator(zeta=0, epsilon=0.1), 1e-5),
    "forced": (ptl.Oscillator(zeta=0, epsilon=0.02, forcing=lambda t: np.cos(3 * t)), 5e-3),
    "predators": (ptl.LotkaVolterra(alpha=0.5, x0=1.1, y0=1), 1e-5),
    "from_rhs": (ptl.ODESystem.from_rhs(van_der_pol, [0.5, 0]), 1e-5),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_ode(kind):
    problem, bound = KINDS[kind]
    y = ptl.paper.solve(problem, T, backbone=trained([problem], layers=[24, 64, 48])).y
    assert abs(y - reference(problem, T)).max() < bound


def test_one_network_for_both_series_and_a_batch():
    mixed = ptl.Oscillator(zeta=np.array([0, 0.3]), epsilon=0.1)
    y = ptl.paper.solve(mixed, T, backbone=trained(mixed, layers=[24, 64, 48])).y
    assert abs(y - [reference(mixed.take(k), T) for k in (0, 1)]).max() < 1e-4


def test_two_fields_with_neumann_ends_away_from_zero():
    def rhs(t, x, u):
        return [0.1 * u[0].xx - u[1], 0.1 * u[1].xx + u[0]]

    ends, x = (ptl.Neumann(0), ptl.Neumann(0)), np.linspace(3, 4, 11)
    problem = ptl.PDE(rhs, lambda x: [np.cos(np.pi * x), 0 * x], (3, 4), ends)
    t = np.linspace(1, 2, 9)
    y = ptl.paper.solve(problem, t, x, backbone=trained(problem, (1, 2), layers=[16, 64, 24])).y
    size = np.outer(np.cos(np.pi * x), np.exp(-0.1 * np.pi**2 * (t - 1)))
    assert abs(y - [size * np.cos(t - 1), size * np.sin(t - 1)]).max() < 1e-3


def test_the_unit_of_time_does_not_matter(damped):
    fast = [dataclasses.replace(p, omega0=1e3, epsilon=0.3e6) for p in [*DAMPED, UNSEEN]]
    y = ptl.paper.solve(fast[-1], T / 1e3, backbone=trained(fast[:-1], 5e-3)).y
    assert abs(y[0] - exact_series(UNSEEN, T)).max() < 1e-5


@pytest.mark.parametrize(
    "problems, span, message",
    [
        ([UNSEEN, HEAT[0]], 5, "all ODEs, or all PDEs on one interval"),
        ([HEAT[0], dataclasses.replace(HEAT[0], length=3)], 5, "one interval"),
        ([], 5, "at least one"),
        ([UNSEEN, "duffing"], 5, "problem"),
        ([UNSEEN], -1, "span"),
        ([UNSEEN], T, "span"),
        ([UNSEEN, ptl.ODESystem.from_rhs(lambda t, y: abs(y), [1])], 5, "ptlpinn.solve"),
    ],
)
@pytest.mark.parametrize("call", ["pretrain_for", "hierarchy_loss"])
def test_bad_problems_are_refused_before_training(call, problems, span, message, capsys):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(ptl.paper, call)(problems, span)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("setting", [dict(heads=[{}]), dict(stepz=3), dict(layers=[])])
def test_bad_settings(setting):
    with pytest.raises((ValueError, TypeError), match=next(iter(setting))):
        trained(DAMPED, **setting)


def test_an_unknown_activation_is_refused_wherever_it_enters(damped, tmp_path):
    silu = ("sin", "silu", "linear")
    damped.save(path := tmp_path / "own.npz")
    changed = copy.copy(damped)
    object.__setattr__(changed, "activations", silu)
    changed.save(path)
    for call in (
        lambda: dataclasses.replace(damped, activations=silu),
        lambda: trained(DAMPED, activations=silu),
        lambda: ptl.pretrain(activations=["sin", "silu"]),
        lambda: ptl.load_backbone(path),
    ):
        with pytest.raises(ValueError, match="silu"):
            call()


@pytest.mark.parametrize("problems", [DAMPED[:2], HEAT[:2]], ids=["ode", "pde"])
def test_the_gradient_is_that_of_the_loss(problems):
    """At order 0 no forcing depends on the network, so holding the forcings changes nothing."""
    module = network(1 + (problems[0] in HEAT), width=6).double()
    loss = ptl.paper.hierarchy_loss(problems, 5, order=0)
    loss(module).backward()
    weights, values = module[0].weight, []
    for step in (1e-5, -2e-5):
        weights.data[3, 0] += step
        values.append(loss(module).item())
    assert np.isclose(weights.grad[3, 0], (values[0] - values[1]) / 2e-5, rtol=1e-4)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_a_module_trains_in_the_users_own_loop(dtype):
    module = network(width=8, activation=nn.SiLU).to(dtype)
    before, loss = series_error(UNSEEN, module), ptl.paper.hierarchy_loss(DAMPED[::2], 5)
    optimiser = torch.optim.Adam(module.parameters(), 2e-2)
    for _ in range(100):
        optimiser.zero_grad()
        loss(module).backward()
        optimiser.step()
    assert series_error(UNSEEN, module) < before / 5
    assert module.training and module[0].weight.dtype == dtype  # a solve leaves it as it was


def test_a_module_that_holds_the_solution_is_exact():
    """It is given x as it is, and t from the start."""
    exact = Function(lambda r: (torch.sin(np.pi * r[:, 0]) * torch.exp(-r[:, 1]))[:, None])
    heat = ptl.PDE(lambda t, x, u: u.xx / np.pi**2, lambda x: np.sin(np.pi * x), (1, 2), (0, 0))
    x = np.linspace(1, 2, 9)
    y = ptl.paper.solve(heat, T + 7, x, backbone=exact).y
    assert abs(y - np.outer(np.sin(np.pi * x), np.exp(-T))).max() < 1e-12


def test_a_solver_keeps_the_module_as_it_was_and_pickles():
    module = network()
    solver = ptl.paper.Solver(UNSEEN, T, backbone=module)
    wanted = ptl.paper.solve(dataclasses.replace(UNSEEN, zeta=0.5), T, backbone=module).y
    nn.init.zeros_(module[0].weight)
    for each in (solver, pickle.loads(pickle.dumps(solver))):
        assert np.allclose(each.solve(zeta=0.5).y, wanted, atol=1e-9)


@pytest.mark.parametrize(
    "module, message",
    [
        (network(inputs=1), r"rows of \(x, t\)"),
        (Function(lambda r: r.sum(1)), r"returned shape \(7,\)"),
        (Function(lambda r: r.T), "returned shape"),
        (Function(lambda r: (r, r)), "returned a tuple"),
        (Function(lambda r: r - r.mean(0)), "that row alone"),
        (Function(lambda r: torch.sin(r.detach())), "nothing detached"),
        (Function(torch.sqrt), "finite"),
        (network(2, activation=nn.ReLU), "ReLU"),
    ],
)
def test_a_module_of_the_wrong_kind_is_told_so(module, message):
    with pytest.raises(ValueError, match=message):
        ptl.paper.solve(HEAT[0], T, X, backbone=module)
    with pytest.raises(ValueError, match=message):
        ptl.paper.hierarchy_loss(HEAT, 5)(module)


def test_dropout_is_off_in_a_solve():
    plain = network()
    with_dropout = nn.Sequential(plain, nn.Dropout(0.5))
    first, second = (ptl.paper.solve(UNSEEN, T, backbone=m).y for m in (plain, with_dropout))
    assert np.allclose(first, second, atol=1e-9)


def test_a_narrow_network_is_fitted_at_few_points_and_loses_little():
    backbone = trained(HEAT, layers=[24, 96, 16], steps=20)
    problem = ptl.FisherKPP(0.13, 0.3, Sine(1, 1, 0.8))
    few, every = (ptl.paper.Solver(problem, T, X, backbone=backbone, points=n) for n in (None, 24))
    assert few._setup.batch_solver._driver.collocation.interior.size <= 3 * 17 + 2
    errors = [abs(solver.solve().y - exact_series(problem, T, X)).mean() for solver in (few, every)]
    assert errors[0] < 3 * errors[1] < 1e-3


def predation(t, y, rate):
    return [(rate - y[1]) * y[0], (y[0] / 100 - 1) * y[1]]


@pytest.mark.parametrize("one_head", [False, True])
def test_a_network_of_a_familys_own_solutions(one_head, tmp_path):
    family = [ptl.ODESystem.from_rhs(predation, [300, 1], (r,)) for r in np.linspace(0.9, 1.1, 10)]
    settings = dict(about="auto", one_head=one_head, layers=[24, 64, 12], steps=100, gain=4)
    trained(family, **settings).save(tmp_path / "own.npz")
    solver = ptl.paper.Solver(family[4], T, backbone=tmp_path / "own.npz", about="auto", order=8)
    rates = np.array([0.93, 1.06])
    found = solver.solve(args=(rates,))
    for y, rate in zip(found.y, rates, strict=True):
        truth = reference(ptl.ODESystem.from_rhs(predation, [300, 1], (rate,)), T)
        assert (abs(y - truth).max(axis=1) < 1e-4 * truth.max(axis=1)).all()
    assert found.error.max() < 1e-4
    assert solver._setup.batch_solver._centre.W.size <= (12 if one_head else 26)
    if one_head:
        with pytest.raises(ValueError, match="one head for 2 states"):
            ptl.paper.solve(ptl.ODESystem(1, None, [1]), T, backbone=tmp_path / "own.npz")


def test_one_head_for_the_papers_series_and_its_refusals():
    backbone = trained(DAMPED, one_head=True, layers=[24, 64, 32])
    assert series_error(UNSEEN, backbone) < 1e-3
    with pytest.raises(ValueError, match="one_head needs modes"):
        trained(DAMPED, one_head=True, layers=[16, 16])
    with pytest.raises(ValueError, match="one_head needs problems"):
        trained([ptl.Oscillator(0, 0.1)], one_head=True)
    with pytest.raises(ValueError, match="about must be"):
        trained(DAMPED, about="zero")
