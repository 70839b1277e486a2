"""The layout of Tables 1 and 2, and of the graphical abstract."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from study.figures import style
from study.figures.diagram import schematic
from study.paper.cases import ROWS
from study.pipeline import outputs

LABELS = {row: case.label for row, case in ROWS.items()}


def times() -> pd.DataFrame:
    """Milliseconds for each row: ours, their `_spread`, and the `published_` ones."""
    measured = outputs.load("timing/times").set_index(["row", "contender"]) * 1e3
    medians, spread = (measured[column].unstack().loc[list(ROWS)] for column in measured)
    transfer = outputs.load("transfer").set_index("row")
    published = outputs.published("table1").rename(
        columns={"invert": "paper_invert", "no_invert": "paper_no_invert"}
    )
    beside = [spread.add_suffix("_spread"), published.add_prefix("published_"), transfer.reached]
    return medians.assign(transfer=1e3 * transfer.seconds).join(beside)


def table_1(times: pd.DataFrame) -> str:
    """Table 1, as Markdown."""
    columns = {"RK45": "RK45", "Radau": "Radau", "LSODA": "LSODA", "transfer": "regular transfer"}
    for recipe in style.RECIPES:
        columns[f"{recipe}_invert"] = f"{recipe}, invert"
        columns[f"{recipe}_no_invert"] = f"{recipe}, no-invert"
    cells = pd.DataFrame()
    for column, title in columns.items():
        if column == "transfer":
            cells[title] = times.transfer.map("{:,.0f}".format).where(times.reached, "not reached")
        else:
            spread = times[f"{column}_spread"].map(" ± {:.1g}".format)
            cells[title] = times[column].map("{:.3g}".format) + spread
        if f"published_{column}" in times:
            cells[title] += times[f"published_{column}"].map(" ({:,g})".format)
    timing = outputs.load("timing/settings")
    once = pd.DataFrame(
        {
            "backbone": name,
            "pretraining (s)": outputs.load(f"pretrain/{name}")["seconds"],
            "feature set-up and first solve (ms)": 1e3 * seconds,
        }
        for name, seconds in timing["set_up"].items()
    )
    return f"""**Table 1.** Milliseconds for one solve: the median ± the interquartile range of
{timing["rounds"]} interleaved rounds, with the paper's value in brackets. Series have order
{timing["order"]}, and SciPy has tolerance {timing["tol"]:g}. Regular transfer is one run.
One thread of: {timing["hardware"]}.

{outputs.markdown(cells.rename(index=LABELS))}

These costs are paid once, and are not in the times above.

{outputs.markdown(once, "{:.0f}".format)}"""


def table_2(errors: pd.DataFrame, failed: pd.DataFrame, order: int, tol: float) -> str:
    """Table 2, as Markdown. `failed` says which solves reported failure."""
    cells = errors[["RK45", "Radau", "transfer", "paper", "tuned", "floor"]].map("{:.1e}".format)
    cells["paper"] = errors.paper.map(outputs.noisy)
    cells["transfer"] += np.where(outputs.load("transfer").reached, "", ", not reached")
    for column in cells:
        if column in style.RECIPES:
            cells[column] += np.where(failed[column], " †", "")
        if f"published_{column}" in errors:
            cells[column] += errors[f"published_{column}"].map(" ({:.1e})".format)
    titles = {"transfer": "regular transfer", "paper": "paper recipe", "tuned": "tuned recipe"}
    return f"""**Table 2.** Mean absolute error against a converged reference, with the paper's
value in brackets. Series have order {order}, and SciPy has tolerance {tol:g}. A value marked ≈
rests on a nearly singular matrix, and is validated to 10%. A † marks a solve that reports failure,
since its largest error in some state is above 5%.

{outputs.markdown(cells.rename(index=LABELS, columns=titles))}"""


def abstract(times: pd.DataFrame) -> Any:
    """The schematic, beside a bar for each of these rows' times."""
    bars = {"RK45": ("RK45", 7), "transfer": ("gradient transfer", 3)}
    bars["paper_no_invert"] = "one-shot, paper recipe", 1
    bars["tuned_no_invert"] = "one-shot, tuned recipe", 0
    figure, (left, ax) = style.panels(1, 2, 2.9, width_ratios=[1, 2.2])
    schematic(left)
    places, shown = np.arange(len(times)), times[list(bars)].to_numpy()
    for k, (column, (label, colour)) in enumerate(bars.items()):
        look = dict(color=style.COLOURS[colour], label=label)
        drawn = ax.bar(places + 0.21 * (k - 1.5), times[column], 0.2, **look)
        texts = times[column].map(lambda ms: f"{ms:,.0f}" if ms > 10 else f"{ms:.2g}")
        texts = texts.where(times.reached | (column != "transfer"), "> " + texts)
        ax.bar_label(drawn, texts, size=6.5, padding=1)
    ax.set(yscale="log", ylabel="solve time (ms)", ylim=(shown.min() / 4, 4 * shown.max()))
    ax.set_xticks(places, [LABELS[row].replace(", ", ",\n") for row in times.index])
    style.finish(figure)
    return figure
