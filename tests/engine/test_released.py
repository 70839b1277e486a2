"""A program written against the releases 04aca55 and 933cb1e, and backbones that they stored."""

import dataclasses
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import ptlpinn as ptl
from study.references.classical import reference
from study.references.errors import mae, peak_error

DATA = Path(__file__).parents[1] / "data"
STORED = DATA / "released"
T, X = np.linspace(0, 4, 120), np.linspace(0, 2, 30)
DUFFING = ptl.Oscillator(zeta=0.4, epsilon=0.2)


def hump(x):
    return np.sin(np.pi * x / 2)


COMMON = dict(forcing=lambda x, t: hump(x) * np.cos(t), boundary=(0, lambda t: 0.01 * t**4))
FIELDS = {
    ptl.Oscillator: dict(
        zeta=0.1, epsilon=0.2, omega0=1.5, nonlinearity={3: 1}, forcing=np.cos, x0=0.5, v0=0.1
    ),
    ptl.LotkaVolterra: dict(alpha=0.2, x0=1.3, y0=0.9, epsilon=0.5),
    ptl.ODESystem: dict(
        linear=[[0, -1], [1, 0.3]],
        nonlinear=lambda y: [0, y[0] ** 3],
        y0=[1, 0],
        epsilon=0.2,
        forcing=lambda t: [0, np.cos(t)],
        mass=[[1, 0], [0, 2]],
    ),
    ptl.FisherKPP: dict(
        diffusion=0.1, epsilon=0.5, initial=hump, length=2, nonlinearity={1: -1, 2: 1}, **COMMON
    ),
    ptl.Wave: dict(
        speed=1, epsilon=0.5, initial=hump, velocity=hump, length=2, nonlinearity=np.sin, **COMMON
    ),
}
NAMES = {
    ptl.Oscillator: ["x0", "v0", "epsilon", "zeta", "omega0"],
    ptl.LotkaVolterra: ["x0", "y0", "alpha", "epsilon"],
    ptl.ODESystem: ["y0", "epsilon", "linear"],
    ptl.FisherKPP: ["epsilon", "diffusion"],
    ptl.Wave: ["epsilon", "speed"],
}


@pytest.mark.parametrize("kind", FIELDS, ids=lambda kind: kind.__name__)
def test_problems(kind):
    fields = FIELDS[kind]
    problem, x = kind(**fields), X if "length" in fields else None
    assert [field.name for field in dataclasses.fields(problem)][: len(fields)] == list(fields)
    with pytest.raises(dataclasses.FrozenInstanceError):
        problem.epsilon = 1
    sol = ptl.solve(dataclasses.replace(kind(*fields.values())), T, x, tol=1e-4)
    assert sol.success and sol.message and sol.error <= 1e-4 and sol.corrections is None
    assert peak_error(sol.y, reference(problem, T, x), x is not None) < 1e-4
    assert np.array_equal(sol.t, T) and np.array_equal(sol.x, x)
    np.testing.assert_allclose(
        sol(T[5:9]) if x is None else sol(T[5:9], x), sol.y[:, 5:9], atol=1e-7
    )
    sol.plot(ax=plt.subplots()[1])
    plt.close("all")
    slopes = ptl.Solver(problem, T[:20], x, tol=1e-4).jacobian(NAMES[kind], epsilon=0.3)
    for name in NAMES[kind]:
        assert slopes[name].shape == (len(sol.y), 20, *np.shape(fields[name]))


@pytest.mark.parametrize(
    "options",
    [
        dict(method="auto", order=None, tol=1e-6, backbone=None),
        dict(method="standard", order=12, initial_conditions="leading", backbone="smooth"),
        dict(method="standard", order=12, initial_conditions="uniform"),
        dict(method="lindstedt", order=8, passes=2),
        dict(method="pade", order=12),
        dict(method="iterate", max_windows=1000, workers=1),
        dict(order=8, backbone="paper_undamped"),
    ],
)
def test_arguments_of_solve(options):
    problem = ptl.Oscillator(epsilon=0.1)
    sol = ptl.solve(problem, T, x=None, **options)
    assert sol.success and mae(sol.y, reference(problem, T)) < 1e-3
    if options.get("method") in ("standard", "lindstedt"):
        np.testing.assert_allclose(sol.corrections.sum(axis=0), sol.y, atol=1e-8)
    if options.get("method") == "lindstedt":
        assert sol.frequency == pytest.approx(sol.frequency_corrections.sum())
    elif options.get("method") == "standard":
        assert sol.frequency is None and sol.frequency_corrections is None


def test_a_failure_warns():
    with pytest.warns(ptl.ConvergenceWarning):
        sol = ptl.solve(ptl.ODESystem.from_rhs(fun=lambda t, y: y**2, y0=[1], args=()), T)
    assert isinstance(sol, ptl.Solution) and not sol.success and np.isnan(sol.y[0, -1])


def test_batches():
    solver = pickle.loads(pickle.dumps(ptl.Solver(DUFFING, T)))
    sweep = solver.solve(x0=np.array([0.5, 1]), zeta=np.array([0.2, 0.4]))
    assert sweep.success.all() and sweep.error.shape == (2,)
    assert peak_error(sweep.y[1], reference(DUFFING, T)) < 1e-6
    driven = solver.solve(forcing=[np.sin, np.cos], nonlinearity={2: np.array([0.1, 0.2]), 3: 1})
    assert pickle.loads(pickle.dumps(driven)).y.shape == (2, 2, len(T))
    decay = ptl.Solver(ptl.ODESystem.from_rhs(lambda t, y, k: -k * y, [1], (1,)), T)
    np.testing.assert_allclose(decay.solve(args=(2,)).y[0], np.exp(-2 * T), atol=1e-6)
    np.testing.assert_allclose(decay.solve(args=[(1,), (3,)]).y[1, 0], np.exp(-3 * T), atol=1e-6)


SHARED = dict(layers=[8, 16], activations=["sin", "tanh"], fourier=2, band=3, gain=1, layer=0)
SHARED |= dict(span=10, length=2, points=40, steps=3, learning_rate=0.01, seed=0)


@pytest.mark.parametrize(
    "settings",
    [
        dict(recipe="tuned", family={"frequency": [0, 5]}, taper=12),
        dict(recipe="paper", equation="oscillator", heads=[{"x0": 1}], loss_weights=[1.5, 1]),
    ],
)
def test_backbones(settings, tmp_path):
    ptl.pretrain(progress=False, **SHARED, **settings).save(tmp_path / "mine.npz")
    backbone = ptl.load_backbone(tmp_path / "mine.npz")
    assert isinstance(backbone, ptl.Backbone) and backbone.settings["steps"] == 3
    assert len(backbone.history) == 3 and backbone.readout.size
    assert np.shape(backbone.features(T, derivatives=2)) == (3, len(T), backbone.width)


@pytest.mark.parametrize(
    "name, problem, x",
    [
        ("stiff", ptl.Oscillator(zeta=10, epsilon=0.2), None),
        ("paper_underdamped", DUFFING, None),
        ("paper_kpp", ptl.FisherKPP(0.1, 0.5, hump), X),
    ],
)
def test_stored_backbones(name, problem, x):
    sol = ptl.solve(problem, T, x, order=6, backbone=STORED / f"{name}.npz")
    assert mae(sol.y, reference(problem, T, x), x is not None) < 1e-3


def test_format_1_still_opens():
    """Never regenerate these two files: every release must read them as they are."""
    backbone = ptl.load_backbone(DATA / "backbone_v1.npz")
    t, *expected = np.loadtxt(DATA / "backbone_v1_solution.csv", delimiter=",", skiprows=1).T
    problem = ptl.Oscillator(zeta=0.4, epsilon=0.5)
    sol = ptl.solve(problem, t, method="standard", order=5, backbone=backbone)
    np.testing.assert_allclose(sol.y, expected, atol=1e-6)
    assert (backbone.width, len(backbone.history), backbone.settings["seed"]) == (32, 300, 1)


def test_a_saved_backbone_solves_alike(tmp_path):
    path = tmp_path / "a folder" / "mine.weights"
    ptl.load_backbone("smooth").save(path)
    problem, t = ptl.Oscillator(0.4, 0.5), np.linspace(0, 10, 9)
    np.testing.assert_array_equal(ptl.solve(problem, t, backbone=path).y, ptl.solve(problem, t).y)
