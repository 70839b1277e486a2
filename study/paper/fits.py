"""What a backbone was trained on, and how well it fits that or problems like it.

Pretraining shows this fit. So that no other edit retrains a network, this file uses nothing of the
project but `ptlpinn.network`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from ptlpinn.network.backbone import Backbone
from ptlpinn.network.family import Draw, training_points
from ptlpinn.network.heads import Heads
from ptlpinn.network.settings import Settings

UNSEEN = 40  # operators on which a tuned backbone is tested
INTERVALS = 32  # in x, between the points at which a PDE is compared

Rates = Callable[..., np.ndarray | tuple[np.ndarray, np.ndarray]]  # from t and each state


def heads_table(given: Mapping[str, object]) -> pd.DataFrame:
    """A regime's table of heads with the amplitudes that were drawn, or its family's ranges."""
    settings = Settings.parse(given)
    if settings.recipe == "tuned":
        table = pd.DataFrame(settings.family, ["from", "to"]).T.rename_axis("range of")
    else:
        table = pd.DataFrame(settings.heads).rename_axis("head")
        if "amplitudes" in table:
            table["amplitudes"] = [np.round(a, 2).tolist() for a in Heads(settings).amplitudes]
        table = table.loc[:, table.map(np.any).any() | (table.columns == "v0")]
    return table.map(lambda value: ", ".join(f"{v:g}" for v in np.ravel(value)) or "none")


def times(backbone: Backbone) -> np.ndarray:
    """When fits are compared."""
    return np.linspace(0, backbone.domain[-1], 400)


def _places(s: Settings) -> np.ndarray:
    return np.linspace(0, s.length, INTERVALS + 1)[1:-1]


def _unseen(s: Settings) -> list[Draw]:
    rng = np.random.default_rng([s.seed, 3])  # a stream that training does not use
    return [Draw.sample(s, rng) for _ in range(UNSEEN)]


def fitted(backbone: Backbone) -> np.ndarray:
    """H W as (times, heads), or (x, times, heads): for new heads if tuned, else the trained."""
    s = Settings.parse(backbone.settings)
    t = times(backbone)
    if s.recipe == "tuned":
        points = training_points(s)
        jet = backbone.features(points, derivatives=2)
        heads = np.hstack([draw.heads(jet, points) for draw in _unseen(s)])
        return backbone.features(t)[0] @ heads[:-1] + heads[-1]
    grid = np.meshgrid(_places(s), t, indexing="ij") if s.is_pde else [t]
    latent = backbone.features(*(axis.ravel() for axis in grid))
    return Heads(s).outputs(latent, backbone.readout)[0, :, 0].reshape(*grid[0].shape, -1)


def exact(backbone: Backbone) -> np.ndarray:
    """The true solutions of the same problems."""
    s = Settings.parse(backbone.settings)
    t = times(backbone)
    if s.recipe == "tuned":
        return np.hstack([draw.exact(t) for draw in _unseen(s)])
    rates, start = _field(Heads(s)) if s.is_pde else _ode(Heads(s))

    def flat_rates(time: float, y: np.ndarray) -> np.ndarray:
        return np.ravel(rates(time, *y.reshape(start.shape)))

    y = solve_ivp(flat_rates, t[[0, -1]], start.ravel(), "LSODA", t, rtol=1e-8, atol=1e-10).y
    return y.reshape(*start.shape, len(t))[0].swapaxes(-1, -2)


def _ode(p: Heads) -> tuple[Rates, np.ndarray]:
    """The rates of all the heads' states, and their starts."""
    if p.settings.equation == "lotka_volterra":
        return lambda t, x, y: (x * (1 - y), p["alpha"] * y * (x - 1)), np.array([p["x0"], p["y0"]])

    def rates(t: float, x: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        linear = 2 * p["zeta"] * p["omega0"] * v + p["omega0"] ** 2 * x
        return v, p.forcing(np.array([t]))[0] - linear - p["epsilon"] * x**3

    return rates, np.array([p["x0"], p["v0"]])


def _field(p: Heads) -> tuple[Rates, np.ndarray]:
    """The same for a PDE, by collocation on sine modes."""
    x = _places(p.settings)
    k = np.arange(1, INTERVALS) * np.pi / p.settings.length
    modes = np.sin(np.outer(x, k))
    second = -modes * k**2 @ np.linalg.inv(modes)
    start = np.outer(modes[:, 0], p["amplitude"])

    def heat(t: float, u: np.ndarray) -> np.ndarray:
        return p["diffusion"] * (second @ u) + p["epsilon"] * u * (1 - u) + p.forcing(x, 0 * x + t)

    def wave(t: float, u: np.ndarray, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return v, p["speed"] ** 2 * (second @ u) - p["epsilon"] * u**3 + p.forcing(x, 0 * x + t)

    is_heat = p.settings.equation == "heat"
    return (heat, start[None]) if is_heat else (wave, np.array([start, 0 * start]))


def head_errors(fitted: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Each head's largest error, relative to its peak."""
    points = tuple(range(exact.ndim - 1))
    return np.abs(fitted - exact).max(axis=points) / (np.abs(exact).max(axis=points) + 1e-300)


def error(fitted: np.ndarray, exact: np.ndarray) -> float:
    """Their geometric mean."""
    return float(np.exp(np.log(head_errors(fitted, exact) + 1e-300).mean()))
