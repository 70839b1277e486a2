"""What the figures on pretraining call each network, and the figure of what pretraining buys."""

from __future__ import annotations

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from ptlpinn import Backbone
from ptlpinn.network.settings import Settings
from study.figures import style
from study.paper.cases import ROWS, regime_of

TRAINING = {0: "untrained", 1: "1 head", 12: "12 heads, or all of the regime's"}
LOOKS = dict(zip(TRAINING.values(), ["0.55", style.COLOURS[1], style.COLOURS[0]], strict=True))
CROSSED = {f"correction {n}": f"Correction {n}" for n in (1, 5, 8)} | {"forced": "Forced solve"}
FIGURE_3 = {
    "undamped_set_a": "Undamped, set A",
    "undamped": "Undamped, evenly spaced",
    "underdamped_set_c": "Underdamped, set C",
    "underdamped": "Underdamped, evenly spaced",
    "overdamped": "Overdamped",
}


def title(backbone: Backbone) -> str:
    """The heads and the inputs of one of our oscillator networks."""
    settings = Settings.parse(backbone.settings)
    heads = pd.DataFrame(settings.heads)
    noun = "heads" if len(heads) > 1 else "head"
    text = f"{len(heads)} {regime_of(heads.zeta.max())} {noun}"
    return f"{text}, authors' frequencies" if settings.frequencies else text


def experiment(crossed: pd.DataFrame, scores: pd.DataFrame) -> Figure:
    """The errors of the run over seeds, with one dot for each seed."""
    crossed = crossed.assign(training=crossed.heads.map(TRAINING))
    scores = scores.assign(training=scores.trained.map({False: TRAINING[0], True: TRAINING[12]}))
    dots = dict(hue="training", palette=LOOKS, dodge=True, jitter=False, size=4, alpha=0.8)
    figure, unused = style.panels(height=5.4)
    unused.remove()
    halves = figure.add_gridspec(2, 1, height_ratios=[1, 1.25])

    axes = halves[0].subgridspec(1, len(CROSSED)).subplots(squeeze=False)[0]
    for ax, (column, name) in zip(axes, CROSSED.items(), strict=True):
        sns.stripplot(crossed, x="frequencies", y=column, log_scale=True, ax=ax, **dots)
        measure = "MAE" if column == "forced" else "error / peak"
        ax.set(title=name, xlabel="", ylabel=measure)
        ax.set_xticks(
            range(3), [text.get_text().replace(" ", "\n") for text in ax.get_xticklabels()]
        )
        ax.get_legend().remove()

    parts = {
        "figure_3": ("Figure 3, by network", FIGURE_3),
        "table_2": ("Table 2, by row", {row: case.label for row, case in ROWS.items()}),
    }
    axes = halves[1].subgridspec(1, len(parts)).subplots(squeeze=False)[0]
    for ax, (item, (name, labels)) in zip(axes, parts.items(), strict=True):
        part = scores[scores["item"] == item].replace({"case": labels})
        order = dict(order=list(labels.values()), hue_order=[TRAINING[0], TRAINING[12]])
        sns.stripplot(
            part, x="value", y="case", log_scale=True, ax=ax, legend=False, **order, **dots
        )
        measure = "largest MAE" if item == "figure_3" else "MAE"
        ax.set(title=name, xlabel=measure, ylabel="")
        ax.grid(axis="y", color="0.92")
    style.finish(figure, credit=f"{style.OURS} Each dot is one seed.")
    return figure
