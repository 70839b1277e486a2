"""What a claim is judged on, and how. It is reproduced only if every one of its tests passes."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from study.pipeline.outputs import load


class Results(NamedTuple):
    """All that the tests read."""

    scores: pd.DataFrame  # of study/paper/scores.py: a row for each seed, columns (item, case)
    crossed: pd.DataFrame  # errors by frequencies, heads and seed
    times: pd.DataFrame  # Table 1, in milliseconds
    errors: pd.DataFrame  # Table 2
    by_order: pd.DataFrame  # seconds, with a row for each order and a column for each problem
    by_points: pd.Series  # seconds

    @classmethod
    def committed(cls) -> Results:
        """Those of the pipeline's last run."""
        return cls(
            by_seed(load("seeds/scores").query("trained")),
            load("seeds/crossed").set_index(["frequencies", "heads", "seed"]).sort_index(),
            load("tables/table1").set_index("row"),
            load("tables/table2").set_index("row"),
            load("timing/times_by_order").pivot(index="order", columns="row", values="seconds"),
            load("timing/times_by_points").set_index("points").seconds,
        )


def by_seed(scores: pd.DataFrame) -> pd.DataFrame:
    """Scores as they are stored, laid out as `Results` has them."""
    return scores.pivot(index="seed", columns=["item", "case"], values="value")


class Finding(NamedTuple):
    """The number behind a verdict, and each test with whether it holds in each of its cases."""

    number: str
    tests: Mapping[str, Any]

    def counts(self) -> dict[str, tuple[int, int]]:
        """For each test, the cases that pass and those that were run."""
        cases = {text: np.ravel(passed) for text, passed in self.tests.items()}
        return {text: (int(passed.sum()), passed.size) for text, passed in cases.items()}

    @property
    def verdict(self) -> str:
        """A test with no cases has shown nothing, and so fails."""
        holds = all(0 < passed == run for passed, run in self.counts().values())
        return "reproduced" if holds else "not reproduced"


class Claim(NamedTuple):
    """One claim of the paper."""

    text: str
    source: str  # where the paper makes it
    notebook: int  # where we show it
    test: Callable[[Results], Finding]
    has_authors: bool  # whether the authors' released networks can be put to the same test


def span(values: Any, form: str = ".0e") -> str:
    """The range of some numbers, in words."""
    low, high = (format(v, form) for v in (np.min(np.ravel(values)), np.max(np.ravel(values))))
    return low if low == high else f"{low} to {high}"
