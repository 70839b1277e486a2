"""The MAE against ε for six problems, with the series plain, shifted, and resummed by Padé.

The problems and the first twenty values of ε are those of the authors' later experiment, on the
branch `random` of their repository at commit 204bdf7.
"""

from __future__ import annotations

import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import ptlpinn as ptl
from study.figures import style
from study.paper.cases import ROWS, Case, kpp
from study.references.classical import reference
from study.references.errors import mae

AUTHORS_EPSILONS = np.linspace(0.05, 1.95, 20)
STRONGER = (3, 5, 8)  # Lotka–Volterra's start has no predators left at 10
STRONGEST = (15, 30, 100)  # for the oscillators and the wave
USABLE = 1e-2  # the MAE at which a series is said to stop working
CASES = {row: ROWS[row] for row in ("undamped", "zeta_0.4", "zeta_10", "lotka_volterra")}
CASES |= {"kpp": kpp(0.01, 3, 2), "wave": ROWS["wave"]}
LINES: dict[str, style.Look] = {
    "plain": dict(color=style.COLOURS[1], marker="."),
    "Padé": dict(color=style.COLOURS[2], linestyle="--"),
    "shifted": dict(color=style.COLOURS[0], marker="."),
}


def _fields(case: Case, epsilon: float) -> dict[str, float]:
    """Lotka–Volterra has no ε of its own, so there ε is the distance from equilibrium."""
    if isinstance(case.problem, ptl.LotkaVolterra):
        return dict(x0=1 + 1.18 * epsilon, y0=1 - 0.1 * epsilon)
    return dict(epsilon=epsilon)


@np.errstate(all="ignore")
def errors(row: str, order: int) -> pd.DataFrame:
    """Each series' MAE on the row's shipped network, with the shift of "auto" and its estimate."""
    case = CASES[row]
    t, x = case.grid
    plain = ptl.paper.Solver(case.problem, t, x, backbone=case.backbone, order=order)
    shifted = ptl.paper.Solver(
        case.problem, t, x, backbone=case.backbone, order=order, shift="auto"
    )
    epsilons = [*AUTHORS_EPSILONS, *STRONGER]
    if isinstance(case.problem, ptl.Oscillator | ptl.Wave):
        epsilons += STRONGEST

    rows = []
    for epsilon in epsilons:
        fields = _fields(case, epsilon)
        problem = case.problem.replaced(fields)
        with warnings.catch_warnings(action="ignore", category=ptl.ConvergenceWarning):
            pade = ptl.solve(problem, t, x, method="pade", backbone=case.backbone, order=order)
            with_shift = shifted.solve(**fields)
            found = {"plain": plain.solve(**fields).y, "Padé": pade.y, "shifted": with_shift.y}
        truth = reference(problem, t, x)
        maes = {name: mae(y, truth, case.is_pde) for name, y in found.items()}
        chosen = dict(shift=with_shift.shift, estimate=with_shift.error)
        rows.append(dict(row=row, epsilon=epsilon, **maes, **chosen))
    return pd.DataFrame(rows)


def reach(table: pd.DataFrame) -> pd.DataFrame:
    """For each row and series, the last ε before the MAE first passes `USABLE`."""
    is_usable = (table[list(LINES)] < USABLE).groupby(table.row, sort=False).cummin()
    return is_usable.mul(table.epsilon, axis=0).groupby(table.row, sort=False).max()


def figure(table: pd.DataFrame, order: int) -> Figure:
    """A panel for each problem."""
    drawn, axes = style.panels(2, 3, height=4.6, sharey=True)
    for ax, (row, case) in zip(axes.flat, CASES.items(), strict=True):
        own = table[table.row == row].set_index("epsilon")
        ax.axvspan(*AUTHORS_EPSILONS[[0, -1]], color="0.94", label="the authors' range")
        ax.axhline(USABLE, color="0.6", linewidth=0.6)
        for name, line in LINES.items():
            ax.loglog(own[name], label=name, **line)
        # Lotka–Volterra's y is 1 + εu, which adds one power of ε to the error.
        power = order + 1 + (row == "lotka_volterra")
        anchor = np.log(own.plain / USABLE).abs().idxmin()
        theory = own.plain[anchor] * (own.index / anchor) ** power
        ax.loglog(own.index, theory, "k:", label="theory's slope")
        ax.set(title=case.label, ylim=(1e-7, 10), xlabel=r"$\varepsilon$")
    for ax in axes[:, 0]:
        ax.set(ylabel="MAE")
    style.finish(drawn, credit=style.OURS)
    return drawn
