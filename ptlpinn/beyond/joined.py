"""The one-shot solve with H M⁻¹ joined into one matrix, which is quicker on few points.

An order of the series needs u at the collocation points, and not its head. So a term is held as
the data of its linear problem, and one product takes those data straight to u. The sum of the
series then needs one head, for the sum of the data.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ..method.equation import EVERY_ORDER, Data, Jet, Points
from ..method.oneshot import OneShot
from ..method.series import Series

FEW_POINTS = 1.5  # times the features. On more, one square matrix is slower than H and M⁻¹ in turn


class JoinedOneShot:
    """A `OneShot` whose terms are data, and not heads."""

    def __init__(self, one_shot: OneShot) -> None:
        self.one_shot = one_shot
        # For each state and derivative, the counterpart of `OneShot.to_head`.
        self._to_values: dict[tuple[int, str], dict[tuple[str, int], np.ndarray]] = {}

    def solve(self, data: Data) -> Data:
        """The data themselves, which stand for their solution."""
        return data

    def values(self, data: Data, state: int, derivative: str) -> np.ndarray:
        """One state of the solution at the interior points, or a derivative of that state."""
        to_values = self._to_values.setdefault((state, derivative), {})
        u = None
        for name, rows in data.items():
            for row, values in rows.items():
                if (name, row) not in to_values:
                    to_head = self.one_shot.to_head[name][row]
                    to_values[name, row] = self.one_shot.values(to_head, state, derivative)
                share = values.dot(to_values[name, row])
                u = share if u is None else u + share
        if u is None:  # the data are all zero
            return self.one_shot.values(self.one_shot.solve(data), state, derivative)
        return u

    def series(self, terms: Sequence[Data]) -> JoinedSeries:
        """The solved series whose terms have these data."""
        return JoinedSeries(self.one_shot, terms)


class JoinedSeries:
    """A solved series that finds the head of each term only if the terms are asked for."""

    omega = None

    def __init__(self, one_shot: OneShot, terms: Sequence[Data]) -> None:
        self._one_shot = one_shot
        self.terms = terms
        self._total = one_shot.solve(_summed(terms))

    def at(self, points: Points, derivatives: Collection[str]) -> Jet:
        """These derivatives of the sum, each as (..., states, points)."""
        return self._one_shot.basis.values(self._total, points, derivatives)

    def terms_at(self, points: Points, orders: slice = EVERY_ORDER) -> np.ndarray:
        """The terms εⁿuₙ, as (orders, ..., states, points)."""
        return self._with_heads(orders).terms_at(points)

    def portable(self) -> Series:
        """The same series, without M⁻¹ or any features."""
        return self._with_heads().portable()

    def _with_heads(self, orders: slice = EVERY_ORDER) -> Series:
        return self._one_shot.series([self._one_shot.solve(data) for data in self.terms[orders]])


def _summed(terms: Sequence[Data]) -> Data:
    total: Data = {}
    for data in terms:
        for name, rows in data.items():
            sums = total.setdefault(name, {})
            for row, values in rows.items():
                sums[row] = sums[row] + values if row in sums else values
    return total
