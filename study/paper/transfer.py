"""Regular transfer learning: pretrain on nonlinear heads, then fit a new head by Adam."""

from __future__ import annotations

import dataclasses
import time

import numpy as np

from ptlpinn import Backbone, LotkaVolterra, load_backbone
from ptlpinn.method.collocation import grid
from ptlpinn.network.settings import HEADS, Settings
from ptlpinn.network.training import one_thread
from study.aliases import Record
from study.paper.cases import Case
from study.references.errors import mae

# The equation of each model's heads.
MODELS = dict.fromkeys(["undamped", "underdamped", "overdamped"], "oscillator") | {
    "lotka_volterra": "lotka_volterra",
    "kpp": "heat",
    "wave": "wave",
}


def model_of(case: Case) -> str:
    """The model that serves a table row."""
    is_predators = isinstance(case.problem, LotkaVolterra)
    return "lotka_volterra" if is_predators else case.backbone.removeprefix("paper_")


def settings_for(case: Case, heads: list[dict[str, float]], steps: int) -> dict[str, object]:
    """The network of the row's paper-recipe backbone, on nonlinear heads."""
    changes = dict(equation=MODELS[model_of(case)], heads=heads, steps=steps, span=case.grid[0][-1])
    return dict(load_backbone(case.backbone).settings) | changes


def fit_head(
    backbone: Backbone, case: Case, truth: np.ndarray, target: float, rate: float, max_steps: int
) -> Record:
    """Descend the row's nonlinear loss in one new head, until its MAE is below `target`.

    The frozen features are computed once, outside the clock. The cap is in steps and not in
    seconds, so that the result does not depend on the machine's speed.
    """
    import torch

    from ptlpinn.network.heads import Heads

    settings = Settings.parse(backbone.settings)
    head = {key: getattr(case.problem, key, v) for key, v in HEADS[settings.equation].items()}
    if case.is_pde:
        head["amplitude"] = 1
    table = Heads(dataclasses.replace(settings, heads=[head]))
    points = table.points()
    t, x = case.grid
    jet = torch.asarray(backbone.features(*points, derivatives=table.derivatives))
    on_grid = backbone.features(*grid(t, x).coordinates.values())
    weights = torch.zeros((len(backbone.readout), 1), dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.Adam([weights], rate)
    best = np.inf
    with one_thread():
        start = time.perf_counter()
        for step in range(1, max_steps + 1):
            optimiser.zero_grad()
            table.loss(table.outputs(jet, weights), *points).backward()
            optimiser.step()
            if step % 10 == 0 or step == max_steps:
                y = table.outputs(on_grid, weights.detach().numpy())[0, :, :, 0].T
                best = min(best, mae(y.reshape(truth.shape), truth, case.is_pde))
                if best < target:
                    break
        seconds = time.perf_counter() - start
    return dict(reached=best < target, steps=step, mae=best, seconds=seconds)
