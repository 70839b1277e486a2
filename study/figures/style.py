"""One look for every figure: two columns wide, colour-blind-safe, with legends off the data."""

from __future__ import annotations

import math
import string
from typing import TypedDict, overload

import matplotlib.pyplot as plt
import numpy as np
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ptlpinn.plotting import signed_size

Colour = str | tuple[float, float, float]


class Look(TypedDict, total=False):
    """How Matplotlib draws one curve."""

    color: Colour
    label: str
    linestyle: str
    linewidth: float
    marker: str
    markersize: float
    fillstyle: str
    zorder: int
    clip_on: bool
    in_layout: bool


WIDTH = 7.0  # inches
COLOURS = [sns.color_palette("colorblind")[k] for k in (0, 3, 2, 1, 4, 9, 5, 7, 6, 8)]
REFERENCE = Look(color="0.72", linewidth=3, label="reference", zorder=1)
RECIPES: dict[str, Look] = {
    "paper": dict(color=COLOURS[1], linestyle="--", label="paper recipe"),
    "tuned": dict(color=COLOURS[0], linestyle="-", label="tuned recipe"),
}
NETWORK = Look(color=COLOURS[1], label="network")
HIERARCHY = Look(color="black", linestyle="--", label="RK45 hierarchy")
FAILED = Look(
    color="black",
    marker="x",
    markersize=7,
    linestyle="",
    zorder=5,
    clip_on=False,  # with the next, so that a cross at the edge of a panel is whole
    in_layout=False,
    label="somewhere off by more than 5%",
)
OURS = "Drawn from our networks."


@overload
def panels(*, height: float = ...) -> tuple[Figure, Axes]: ...
@overload
def panels(
    rows: int, columns: int, height: float = ..., **options: object
) -> tuple[Figure, np.ndarray]: ...
def panels(
    rows: int = 1, columns: int = 1, height: float = 2.3, **options: object
) -> tuple[Figure, Axes | np.ndarray]:
    """A figure in the project's style, and its axes."""
    sizes = dict.fromkeys(["font.size", "axes.labelsize", "axes.titlesize", "legend.fontsize"], 8.5)
    sizes |= dict.fromkeys(["xtick.labelsize", "ytick.labelsize", "legend.title_fontsize"], 8)
    lines = {"lines.linewidth": 1.2, "lines.markersize": 3.5, "axes.titlelocation": "left"}
    other = {"figure.dpi": 120, "legend.frameon": False, "pdf.fonttype": 42, "axes.titlepad": 4}
    sns.set_theme("paper", "ticks", COLOURS, "DejaVu Sans", rc=sizes | lines | other)
    return plt.subplots(rows, columns, figsize=(WIDTH, height), layout="constrained", **options)  # type: ignore[call-overload]


def finish(
    figure: Figure, columns: int = 5, legend: bool = True, every: int = 1, credit: str = ""
) -> None:
    """Letter the panels, or the first of every so many, and gather their labels into a legend.

    `credit` goes below them, and says whose networks drew the figure.
    """
    axes = [ax for ax in figure.axes if ax.get_label() != "<colorbar>"]
    entries: dict[str, Artist] = {}
    for k, ax in enumerate(axes):
        if len(axes) > 1 and k % every == 0:
            ax.set_title(rf"$\bf({string.ascii_lowercase[k // every]})$ {ax.get_title('left')}")
        handles, labels = ax.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    sns.despine(figure)
    if credit:
        figure.supxlabel(credit, x=0.995, ha="right", size=7, color="0.35")
    if entries and legend:
        figure.legend(entries.values(), entries, loc="outside upper center", ncols=columns)


def field(ax: Axes, t: np.ndarray, x: np.ndarray, u: np.ndarray, label: str, title: str) -> None:
    """A field over (t, x): diverging colours if it is signed, and grey where it is NaN."""
    power = 0
    if label == "error":
        power = min(math.floor(math.log10(np.nanmax(np.abs(u)) or 1)), 0)
    if power:
        u = u / 10**power
        label = rf"{label} / $10^{{{power}}}$"
    size = signed_size(u)
    if size:
        mesh = ax.pcolormesh(t, x, u, rasterized=True, cmap="vlag", vmin=-size, vmax=size)
    else:
        colours = "mako" if label == "$u$" else "rocket_r"
        mesh = ax.pcolormesh(t, x, u, rasterized=True, cmap=colours, vmin=0)
    ax.set(xlabel="$t$", ylabel="$x$", title=title, facecolor="0.75")
    ax.figure.colorbar(mesh, ax=ax, label=label, pad=0.04, aspect=12, ticks=MaxNLocator(4))
