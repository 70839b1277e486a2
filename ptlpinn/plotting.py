"""The picture behind `Solution.plot`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import checks

MOST_MEMBERS = 50


def draw(y: np.ndarray, t: np.ndarray, x: np.ndarray | None, names: Sequence[str], ax: Any) -> Any:
    """Draw y, given as (members, states or x, times). A large batch is thinned evenly."""
    if x is not None and len(y) > 1:
        raise ValueError(f"plot draws one field; got a batch of {len(y)}. Solve one member alone")
    if ax is None:
        ax = checks.optional("matplotlib.pyplot", "plot").subplots()[1]
    ax.set_xlabel("t")
    if x is not None:
        mesh = ax.pcolormesh(t, x, y[0], shading="gouraud")
        ax.figure.colorbar(mesh, ax=ax, label=names[0])
        ax.set_ylabel("x")
        return ax
    shown = y[:: -(-len(y) // MOST_MEMBERS)]
    for k in range(y.shape[1]):
        lines = ax.plot(t, shown[:, k].T, color=f"C{k}", alpha=1 if len(y) == 1 else 0.4)
        lines[0].set_label(names[k] if names else f"y[{k}]")
    ax.set_ylabel("state")
    if y.shape[1] <= 10:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=5, frameon=False)
    return ax
