"""Running the seeded random trials, and judging whether `success` can be trusted on them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import pandas as pd

from study.aliases import Record
from study.experiments import (
    random_exact,
    random_fields,
    random_oscillations,
    random_sweeps,
    stress,
)

Tables = dict[str, pd.DataFrame]  # a row for each trial, by the kind of trial

# Refusing everything would never be wrong, so the solver must also reach these.
LEAST_SHARES = {
    "share_of_regular_solved": 0.95,
    "share_of_pdes_solved": 0.95,
    "share_of_members_solved": 0.95,
    "share_of_members_fitted": 0.2,
    "share_of_oscillations_solved": 0.7,  # the rest are past where multiple scales applies
    "share_of_exact_solved": 0.8,  # the rest are orbits whose rounding alone passes tol
}
KINDS = ("odes", "pdes", "sweeps", "oscillations", "exact")
MOST_FALSE_FAILURES = 0.01


def trials(kind: str, count: int, seed: int, tol: float) -> list[partial[Record]]:
    """The first trials of a kind, as jobs. All but the ODEs draw a tolerance of their own."""
    by_kind: dict[str, Callable[..., Record]] = {
        "odes": partial(stress.trial, tol=tol),
        "pdes": random_fields.trial,
        "sweeps": random_sweeps.trial,
        "oscillations": random_oscillations.trial,
        "exact": random_exact.trial,
    }
    return [partial(by_kind[kind], seed, index) for index in range(count)]


def wrong(kind: str, table: pd.DataFrame) -> pd.DataFrame:
    """The trials that reported success, or kept a part after a failure, not within tolerance."""
    if kind in ("odes", "exact"):
        return table[~(table.error <= table.tol)]
    if kind == "sweeps":
        return table[~(table.worst <= 1)]
    if kind == "pdes":  # one whose reference does not converge counts as neither wrong nor solved
        table = table.dropna(subset="error")
    return table[table.success & ~(table.error <= table.tol)]


def summary(tables: Tables) -> dict[str, float]:
    """How many trials there were, how many were wrong, and what share was solved."""
    odes, pdes, sweeps, oscillations, exact = (tables[kind] for kind in KINDS)
    return {
        "problems": len(odes),
        "pdes": len(pdes),
        "sweeps": len(sweeps),
        "oscillations": len(oscillations),
        "exact": len(exact),
        **{f"wrong_{kind}": len(wrong(kind, tables[kind])) for kind in KINDS},
        "worst_error_over_tol": (odes.error / odes.tol)[odes.success].max(),
        "share_of_false_failures": odes.false_failure.mean(),
        "share_of_regular_solved": odes.success[odes.kind == "regular"].mean(),
        "share_of_pdes_solved": (pdes.success & pdes.error.notna()).mean(),
        "share_of_members_solved": sweeps.solved.sum() / sweeps.members.sum(),
        "share_of_members_fitted": sweeps.fitted.sum() / sweeps.members.sum(),
        "share_of_oscillations_solved": oscillations.success.mean(),
        "share_of_exact_solved": exact.success.mean(),
    }


def faults(found: dict[str, float]) -> list[str]:
    """The entries of a summary that show a false success, or too few successes."""
    names = [name for name in found if name.startswith("wrong_") and found[name]]
    names += [name for name, least in LEAST_SHARES.items() if not found[name] >= least]
    if not found["share_of_false_failures"] < MOST_FALSE_FAILURES:
        names.append("share_of_false_failures")
    return names
