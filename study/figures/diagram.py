"""The drawings of the method: Figure 1, and the graphical abstract's schematic."""

from __future__ import annotations

import itertools

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from study.figures.style import COLOURS, panels


def architecture() -> Figure:
    """The shared backbone, with the heads of pretraining above and those of a solve below."""
    figure, ax = panels(height=3.1)
    ax.set(xlim=(0, 100), ylim=(0, 46))
    ax.axis("off")

    def box(x: float, y: float, text: str, colour: tuple[float, float, float]) -> Text:
        style = dict(boxstyle="round,pad=0.35", facecolor=(*colour, 0.15), edgecolor=colour)
        return ax.text(x, y, text, ha="center", va="center", bbox=style)

    def arrow(start: Text, end: Text, tip: tuple[float, float] | None = None) -> None:
        ends = dict(
            patchA=start.get_bbox_patch(), patchB=end.get_bbox_patch(), shrinkA=1, shrinkB=1
        )
        style = dict(arrowstyle="-|>", color="0.3", linewidth=0.8, **ends)
        ax.annotate("", tip or end.get_position(), start.get_position(), arrowprops=style)

    blue = COLOURS[0]
    red = COLOURS[1]
    green = COLOURS[2]
    grey = (0.4, 0.4, 0.4)
    given = box(3.5, 23, "$t$", grey)
    encoded = box(15, 23, "Fourier\nfeatures", blue)
    layers: list[list[tuple[float, float]]] = [
        [(x, y) for y in np.linspace(14, 32, 5)] for x in (26, 32, 38)
    ]
    with_ends: list[list[tuple[float, float]]] = [[(20, 23)], *layers, [(47, 23)]]
    for left, right in itertools.pairwise(with_ends):
        for a, b in itertools.product(left, right):
            ax.plot(*zip(a, b, strict=True), color="0.75", linewidth=0.4, zorder=1)
    neurons = np.vstack(layers)
    ax.scatter(neurons[:, 0], neurons[:, 1], s=70, color="white", edgecolor=blue, zorder=2)
    ax.text(32, 9, "shared backbone\n(sine and tanh layers)", ha="center", va="center", color=blue)
    latent = box(49.5, 23, "$H_x$\n\n\n$H_v$", blue)
    ax.plot([47.3, 51.7], [23, 23], "--", color=blue, linewidth=0.8)
    ax.text(48, 35.5, "latent $H$, split\nbetween the states", ha="center", va="center", color=blue)
    arrow(given, encoded)

    ax.text(52, 44, "1. Pretraining: Adam moves $H$ and $k$ heads", color=red, weight="bold")
    loss = box(96.5, 33, "mean\nlinear\nloss", grey)
    for y, k in ((39, "1"), (33, "2"), (27, "k")):
        W = f"W^{{({k})}}"  # a subscript is an order of the series
        head = box(61, y, f"${W}$", red)
        out = box(78, y, f"$u^{{({k})}} = (H_x{W}, H_v{W})$", red)
        for pair in ((latent, head), (head, out), (out, loss)):
            arrow(*pair)

    ax.text(52, 0.5, "2. Solving: $H$ frozen, one head for each order", color=green, weight="bold")
    total = box(92.5, 13, r"$u = H\sum \varepsilon^n W_n$", grey)
    for y, n in ((19, "0"), (13, "1"), (7, "p")):
        head = box(73, y, f"$W_{n} = M^{{-1}} b_{n}$", green)
        arrow(latent, head, (67.3, y))
        arrow(head, total)
    return figure


def schematic(ax: Axes) -> None:
    """The method in four steps, for the graphical abstract."""
    steps = {
        "Pretrain once, on linear equations\n$u^{(k)} = H W^{(k)}$": COLOURS[1],
        "Expand the nonlinear problem\n$u = u_0 + \\varepsilon u_1 + \\dots$": COLOURS[3],
        "Solve each order on the frozen $H$\n$W_n = M^{-1} b_n$": COLOURS[2],
        "Sum the heads\n$u = H (W_0 + \\varepsilon W_1 + \\dots)$": COLOURS[0],
    }
    ax.axis("off")
    for y, (text, colour) in zip(np.linspace(0.92, 0.02, 4), steps.items(), strict=True):
        box = dict(boxstyle="round,pad=0.35", facecolor=(*colour, 0.15), edgecolor=colour)
        ax.text(0.5, y, text, ha="center", va="center", size=7.5, bbox=box)
        if y > 0.1:
            ax.annotate(
                "", (0.5, y - 0.2), (0.5, y - 0.1), arrowprops=dict(arrowstyle="-|>", color="0.3")
            )
