"""The forcings of the paper's appendix, against values worked by hand."""

import numpy as np
import pytest

import ptlpinn as ptl
from ptlpinn.network.heads import Heads
from ptlpinn.network.settings import Settings


def heads_of(regime):
    return Heads(Settings.parse(ptl.load_backbone(f"paper_{regime}").settings))


@pytest.mark.parametrize(
    "regime, head, point, value",
    [
        ("undamped", 0, [1], 0),
        ("undamped", 3, [np.pi / 9], 0.5),  # cos 3t
        # -(cos 3s + cos 12s) / 2, at s = √(1 - ζ²) t = π/12 with ζ = 1/2
        ("underdamped", 6, [np.pi / 6 / 3**0.5], 0.146447),
        # u0 (1 - u0) at (x, t) = (1, 2) with L = 2, where u0 = exp(-0.1 (π/2)² 2) = 0.610498
        ("kpp", 3, [1, 2], 0.237790),
        ("kpp", 7, [0.5, 1], 0.138911),  # sin(πx) exp(-2 · 0.1 π² t)
        ("wave", 3, [1 / 3, 2 / 3], 0.1875),  # u0 = sin(π/6) cos(π/3) = 1/4
        ("wave", 7, [0.25, 5 / 12], 0.353553),  # sin(πx) cos(0.8 πt) = sin(π/4) cos(π/3)
    ],
)
def test_a_forcing(regime, head, point, value):
    forcing = heads_of(regime).forcing(*np.array(point, float)[:, None])
    assert forcing[0, head] == pytest.approx(value, abs=1e-6)


@pytest.mark.parametrize(
    "head, t, value",
    [
        # ζ = 5 decays at 5 ∓ √24, and μ = (1, 0, 0, 1): (e^-0.0101 + 1 + e^-0.9899) cos 0.1
        (7, 0.1, 2.349763),
        # ζ = 10 decays at 0.050126 and 19.949874, and μ = (3, 2, 1, 3):
        # (e^-0.015038 + e^-2.005013 + e^-5.984962) cos 0.1
        (10, 0.1, 1.116642),
    ],
)
def test_an_overdamped_forcing_over_its_random_amplitude(head, t, value):
    heads = heads_of("overdamped")
    (amplitude,) = heads.amplitudes[head]
    assert 0 < amplitude < 2
    assert heads.forcing(np.array([t]))[0, head] / amplitude == pytest.approx(value, abs=1e-5)
