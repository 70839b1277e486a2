"""An answer does not depend on the units of t, x or any state."""

import numpy as np
import pytest

import ptlpinn as ptl
from study.references.classical import reference
from study.references.errors import peak_error

T = np.linspace(0, 8, 120)
T_PDE, X = np.linspace(0, 2, 20), np.linspace(0, 2, 20)


def chain(t, y):
    """A forced oscillator that drives a filter, beside a state that is on its own."""
    return np.array(
        [y[1], -y[0] - 0.3 * y[1] - 0.1 * y[0] ** 3 + np.cos(2 * t), y[0] ** 2 - y[2], -y[3] / 2]
    )


@pytest.mark.parametrize("backbone", [None, "paper_underdamped"])
@pytest.mark.parametrize("seed", range(4))
def test_a_system_in_any_units(seed, backbone):
    rng = np.random.default_rng(seed)
    second, units = 10 ** rng.uniform(-9, 9), 10 ** rng.uniform(-9, 9, 4)
    y0 = np.array([0.5, 0, 0, 1])
    scaled = ptl.ODESystem.from_rhs(
        lambda t, y: units / second * chain(t / second, y / units), units * y0
    )
    plain = ptl.paper.solve(ptl.ODESystem.from_rhs(chain, y0), T, backbone=backbone)
    found = ptl.paper.solve(scaled, second * T, backbone=backbone)
    assert peak_error(found.y / units[:, None], plain.y) < 1e-6
    assert found.error == pytest.approx(plain.error, rel=0.01) and plain.error < 1e-2


def oscillator(zeta, strength, w=1.0, size=1.0):
    return ptl.Oscillator(zeta, strength * w**2 / size**2, w, x0=size)


@pytest.mark.parametrize("backbone", [None, "paper_undamped"])
@pytest.mark.parametrize("zeta, strength, shift", [(0.05, 0.1, 0), (0, 0.3, 0), (0, 5, "auto")])
@pytest.mark.parametrize("w, size", [(100, 1), (6.3e4, 1e-9), (1e-7, 1e11)])
def test_an_oscillator_in_any_units(w, size, zeta, strength, shift, backbone):
    t = np.linspace(0, 4 * np.pi, 200)
    options = dict(backbone=backbone, shift=shift)
    plain = ptl.paper.solve(oscillator(zeta, strength), t, **options)
    found = ptl.paper.solve(oscillator(zeta, strength, w, size), t / w, **options)
    assert peak_error(found.y / [[size], [size * w]], plain.y) < 1e-5
    assert peak_error(plain.y, reference(oscillator(zeta, strength), t)) < 1e-2


@pytest.mark.parametrize("zeta", [0.05, 0])
def test_a_network_that_is_pretrained_in_any_units(zeta):
    t = np.linspace(0, 4 * np.pi, 200)
    truth = reference(oscillator(zeta, 0.1), t)
    for w in (1, 6.3e4, 1e-5):
        problem = oscillator(zeta, 0.1, w)
        backbone = ptl.paper.pretrain_for(problem, t[-1] / w, steps=30, progress=False)
        found = ptl.paper.solve(problem, t / w, backbone=backbone, order=8)
        assert peak_error(found.y / [[1], [w]], truth) < 1e-4


def field(kind, metre=1.0, second=1.0, size=1.0):
    def initial(x):
        return size * np.sin(np.pi * x / (2 * metre))

    if kind == "wave":
        return ptl.Wave(metre / second, 0.3 / (second * size) ** 2, initial, length=2 * metre)

    def rhs(t, x, u):
        return (0.1 * metre**2 * u.xx - 0.2 * metre * u * u.x / size) / second

    return ptl.PDE(rhs, initial, (0, 2 * metre), (0, ptl.Neumann(-size * np.pi / (2 * metre))))


@pytest.mark.parametrize("kind, backbone", [("wave", "paper_wave"), ("Burgers", "paper_kpp")])
def test_a_pde_in_any_units(kind, backbone):
    plain = ptl.paper.solve(field(kind), T_PDE, X, backbone=backbone)
    for metre, second, size in [(1e-6, 1e4, 300), (4e5, 1e-3, 1e-7)]:
        problem = field(kind, metre, second, size)
        found = ptl.paper.solve(problem, second * T_PDE, metre * X, backbone=backbone)
        assert peak_error(found.y / size, plain.y, is_pde=True) < 1e-5
        assert found.error == pytest.approx(plain.error, rel=0.02)


def test_a_pde_needs_no_backbone():
    problem = ptl.FisherKPP(1e-9, 0, lambda x: np.sin(np.pi * x / 1e-3), length=1e-3)
    t, x = np.linspace(0, 200, 7), np.linspace(0, 1e-3, 9)
    found = ptl.paper.solve(problem, t, x)
    exact = np.outer(np.sin(np.pi * x / 1e-3), np.exp(-1e-3 * np.pi**2 * t))
    assert peak_error(found.y, exact, is_pde=True) < 1e-6 and "untrained" in repr(found)
