"""What a backbone was trained on, and how well it fits that or problems like it."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ptlpinn import Backbone, FisherKPP, LotkaVolterra, Oscillator, Wave
from ptlpinn.network.family import Draw, training_points
from ptlpinn.network.heads import Heads
from ptlpinn.network.settings import Settings
from study.references.classical import Lines, integrate, ode

UNSEEN = 40  # operators on which a tuned backbone is tested


def heads_table(given: Mapping[str, Any]) -> pd.DataFrame:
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
    """Where fits are compared."""
    return np.linspace(0, backbone.domain[-1], 400)


def _unseen(s: Settings) -> list[Draw]:
    rng = np.random.default_rng([s.seed, 3])  # a stream that training does not use
    return [Draw.sample(s, rng) for _ in range(UNSEEN)]


def fitted(backbone: Backbone) -> np.ndarray:
    """H W with one column a head: new heads if tuned, else the trained ones. A PDE is at L/4."""
    s, t = Settings.parse(backbone.settings), times(backbone)
    latent = backbone.features(0 * t + s.length / 4, t) if s.is_pde else backbone.features(t)
    if s.recipe == "paper":
        return Heads(s).outputs(latent, backbone.readout)[0, :, 0]
    points = training_points(s)
    jet = backbone.features(points, derivatives=2)
    heads = np.hstack([draw.heads(jet, points) for draw in _unseen(s)])
    return latent[0] @ heads[:-1] + heads[-1]


def exact(backbone: Backbone) -> np.ndarray:
    """The true solutions of the same problems."""
    s, t = Settings.parse(backbone.settings), times(backbone)
    if s.recipe == "tuned":
        return np.hstack([draw.exact(t) for draw in _unseen(s)])
    columns = []
    for head, drawn in zip(s.heads, Heads(s).amplitudes, strict=True):
        p = _problem(dataclasses.replace(s, heads=[{**head, "amplitudes": list(drawn)}]))
        classical = Lines(p, np.array([s.length / 4]), 16)(p) if s.is_pde else ode(p)
        columns.append(integrate(classical, t, "LSODA", 1e-9)[0])
    return np.transpose(columns)


def error(fitted: np.ndarray, exact: np.ndarray) -> float:
    """The geometric mean over heads of the largest error, relative to the head's peak."""
    errors = np.abs(fitted - exact).max(axis=0) / (np.abs(exact).max(axis=0) + 1e-300)
    return float(np.exp(np.log(errors + 1e-300).mean()))


def _problem(s: Settings) -> Any:
    table, head = Heads(s), s.heads[0]

    def forcing(*points: Any) -> Any:
        return table.forcing(*np.broadcast_arrays(*map(np.atleast_1d, points))).squeeze()

    def initial(x: np.ndarray) -> np.ndarray:
        return head["amplitude"] * np.sin(np.pi * x / s.length)

    if s.equation == "lotka_volterra":
        return LotkaVolterra(**head)
    if s.equation == "oscillator":
        fields = {key: head[key] for key in ("zeta", "epsilon", "omega0", "x0", "v0")}
        return Oscillator(forcing=forcing, **fields)
    kind, key = (FisherKPP, "diffusion") if s.equation == "heat" else (Wave, "speed")
    return kind(head[key], head["epsilon"], initial, length=s.length, forcing=forcing)
