"""Figures 3 to 5 and 12 to 14, for any set of paper-recipe networks. Each returns its table too."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ptlpinn import Backbone, ConvergenceWarning, solve
from study.experiments import published
from study.experiments.cases import Case, duffing
from study.figures import style
from study.references.classical import reference
from study.references.errors import iae, mae

Networks = Mapping[str, Backbone]
Drawn = tuple[Any, pd.DataFrame]
NETWORK: dict[str, Any] = dict(color=style.COLOURS[1], label="network")
NAMES = {
    "undamped": "12 heads, undamped",
    "one_head": "1 head, undamped",
    "underdamped": "12 heads, underdamped",
}


def regimes(networks: Networks, zetas: Sequence[float] = (5, 10, 30, 60), order: int = 9) -> Drawn:
    """Figure 3: each model on overdamped oscillators."""
    figure, axes = style.panels(3, len(zetas), 4.6, sharex=True, sharey="row", squeeze=False)
    rows = []
    for panels, model in zip(axes, ["undamped", "underdamped", "overdamped"], strict=True):
        for ax, zeta in zip(panels, zetas, strict=True):
            x, truth = published.overdamped(networks[model], zeta, order)
            rows.append((model, zeta, mae(x, truth)))
            ax.plot(published.T_REGIMES, truth, **style.REFERENCE)
            ax.plot(published.T_REGIMES, x, "--", **NETWORK)
            ax.set(title=rf"$\zeta = {zeta:g}$", xlabel="$t$", ylabel=f"{model}\nmodel, $x$")
            ax.label_outer()
    style.finish(figure)
    return figure, pd.DataFrame(rows, columns=["model", "zeta", "mae"])


def frequency(networks: Networks, order: int = 12) -> Drawn:
    """Figure 4: the series of ω, with a dotted line where the stopping rule ends it."""
    exact = published.frequency_table(published.free_oscillation(None, order))
    labels = {"error": r"error of $\omega$", "contribution": r"$|\varepsilon^n \omega_n| / \omega$"}
    figure, axes = style.panels(3, 2, 4.6, sharex=True, sharey=True)
    tables = []
    for pair, (model, name) in zip(axes, NAMES.items(), strict=True):
        table = published.frequency_table(published.free_oscillation(networks[model], order))
        for ax, (column, label) in zip(pair, labels.items(), strict=True):
            ax.semilogy(exact[column], **style.HIERARCHY)
            ax.semilogy(table[column].abs(), "o", **NETWORK)
            for stop in table.order[table.grows][:1]:
                ax.axvline(stop, color="0.5", linestyle=":", label="first term that grows")
            ax.set(title=name, ylabel=label)
        tables.append(table.assign(model=model))
    for ax in axes[-1]:
        ax.set(xlabel="order $n$")
    style.finish(figure)
    return figure, pd.concat(tables)


def corrections(networks: Networks) -> Drawn:
    """Figure 5: three corrections, with twelve heads beside one, and the heads test."""
    models, exact = ("undamped", "one_head"), published.free_oscillation(None, 8)
    figure, axes = style.panels(3, 2, 4.6, sharex=True)
    for column, model in zip(axes.T, models, strict=True):
        found = published.free_oscillation(networks[model], 8)
        for ax, n in zip(column, (1, 5, 8), strict=True):
            ax.plot(published.TAU, exact.u[n, 0], **style.REFERENCE | {"label": "RK45 hierarchy"})
            ax.plot(published.TAU, found.u[n, 0], "--", **NETWORK)
            ax.set(title=NAMES[model], ylabel=f"$x_{n}$")
        column[-1].set(xlabel=r"$\tau$")
    style.finish(figure)
    table = pd.DataFrame({model: published.heads_test(networks[model]) for model in models})
    return figure, table.rename_axis("test")


def _standard(networks: Networks, case: Case, t: np.ndarray, order: int) -> np.ndarray:
    network = networks[case.backbone.removeprefix("paper_")]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return solve(case.problem, t, method="standard", order=order, backbone=network).y


def resonance(networks: Networks) -> Drawn:
    """Figure 12: the standard series' IAE. The table also has two cases that are not drawn."""
    cases = {
        "forced": (duffing(0.25, forcing=np.cos), 8),
        "undamped": (duffing(), 15),
        "unforced": (duffing(0.25), 8),
        "more damped": (duffing(0.75, forcing=np.cos), 8),
    }
    figure, axes = style.panels(1, 2, sharey=True)
    panels, rows = dict(zip(cases, axes, strict=False)), []
    for name, (case, end) in cases.items():
        t = np.linspace(0, end, 300)
        truth = reference(case.problem, t)
        for order, line in ((0, ":"), (1, "--"), (6, "-")):
            error = iae(_standard(networks, case, t, order), truth, t)
            rows.append((name, order, error[-1]))
            if name in panels:
                panels[name].semilogy(t[1:], error[1:], line, label=f"order {order}")
    axes[0].set(xlabel="$t$", ylabel="IAE", title=r"$\zeta = 0.25$, forced by $\cos t$")
    axes[1].set(xlabel="$t$", title="Undamped", ylim=(1e-4, 1e2))
    style.finish(figure)
    return figure, pd.DataFrame(rows, columns=["case", "order", "iae"])


def secular(networks: Networks, highest: int = 8) -> Drawn:
    """Figure 13: the standard series and Lindstedt–Poincaré, at order 0 and at a high one."""
    case, t = duffing(), np.linspace(0, 15, 512)
    truth, rows = reference(case.problem, t), []
    in_tau = published.prepared(case, networks["undamped"], t)
    figure, axes = style.panels(1, 2, sharey=True)
    for ax, order in zip(axes, (0, highest), strict=True):
        standard, lindstedt = _standard(networks, case, t, order), in_tau(order, 1)
        ax.plot(t, truth[0], **style.REFERENCE)
        ax.plot(t, standard[0], label="standard")
        ax.plot(t, lindstedt[0], "--", label="Lindstedt–Poincaré")
        ax.set(xlabel="$t$", title=f"Order {order}", ylim=(-2.5, 2.5))
        rows.append((order, mae(standard, truth), mae(lindstedt, truth)))
    axes[0].set(ylabel="$x$")
    style.finish(figure)
    return figure, pd.DataFrame(rows, columns=["order", "standard", "lindstedt"])


def passes(network: Backbone, epsilon: float = 0.8, order: int = 8) -> Drawn:
    """Figure 14: the error of each pass of forced Lindstedt–Poincaré."""
    figure, ax = style.panels()
    rows = []
    for count, line in ((1, "--"), (2, "-")):
        found = published.forced_pass(network, count, epsilon, order)
        error = published.pass_error(found)
        ax.plot(published.T_PASSES[: len(error)], error, line, label=f"pass {count}")
        rows.append((count, error.mean(), found.frequency))
    ax.set(xlabel="$t$", ylabel="absolute error")
    style.finish(figure)
    return figure, pd.DataFrame(rows, columns=["passes", "mae", "frequency"])
