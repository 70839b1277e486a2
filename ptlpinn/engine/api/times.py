"""The user's times, which may decrease or repeat. The engine's always increase."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ... import checks


class Times(NamedTuple):
    """The user's t, and the same as distinct times that increase."""

    given: np.ndarray
    sign: int  # -1 if they decrease
    increasing: np.ndarray
    repeats: np.ndarray | None  # the place of each given time among those, if any comes twice


def checked_times(t: object) -> Times:
    """Times that never turn back, and of which at least two differ."""
    given = checks.points("t", t)
    if np.count_nonzero(given[1:] > given[:-1]) == len(given) - 1:
        return Times(given, 1, given, None)
    sign = 1 if given[-1] >= given[0] else -1
    steps = sign * np.diff(given)
    if (steps < 0).any() or not steps.any():
        k = int(steps.argmin())
        raise ValueError(
            f"t must increase or decrease throughout; got t[{k}] = {given[k]:g} "
            f"and t[{k + 1}] = {given[k + 1]:g}"
        )
    increasing, repeats = np.unique(sign * given, return_inverse=True)
    return Times(given, sign, increasing, None if steps.all() else repeats)
