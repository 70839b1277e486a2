"""Keeping what a sweep would otherwise find again: a network's features, and the last few M⁻¹."""

from __future__ import annotations

import weakref
from collections.abc import Callable, Collection, Hashable
from typing import Generic, TypeVar

import numpy as np

from .. import arrays
from ..method.basis import POINTS_AT_ONCE, Basis, all_states
from ..method.equation import Jet, Points

MOST_KEPT_POINTS = 5000  # of an output whose features are kept. A larger one is read in pieces
KEPT_OPERATORS = 4  # a forced oscillation can take two, and a fit goes back and forth between a few

Costly = TypeVar("Costly")


class KeptBasis(Basis):
    """Another basis, which is evaluated only once at any `Points` for as long as those exist."""

    def __init__(self, basis: Basis) -> None:
        self._basis = basis
        self._kept = weakref.WeakKeyDictionary[Points, Jet]()
        self.is_split = basis.is_split

    def at(self, points: Points, derivatives: Collection[str]) -> Jet:
        H = self._kept.get(points, {})
        if not H.keys() >= set(derivatives):
            H = {**H, **self._evaluated(points, derivatives)}
            self._kept[points] = H
        return H

    def _evaluated(self, points: Points, derivatives: Collection[str]) -> Jet:
        pieces = [self._basis.at(piece, derivatives) for piece in points.pieces(POINTS_AT_ONCE)]
        if len(pieces) == 1:
            return pieces[0]
        xp = arrays.namespace(next(iter(pieces[0].values())))
        return {name: xp.concat([H[name] for H in pieces], axis=1) for name in pieces[0]}

    def values(self, W: np.ndarray, points: Points, derivatives: Collection[str]) -> Jet:
        is_large_output = points.size > MOST_KEPT_POINTS and len(derivatives) == 1
        if is_large_output and points not in self._kept:
            return self._basis.values(W, points, derivatives)
        H = self.at(points, derivatives)
        return {name: all_states(W, H[name]) for name in derivatives}

    def portable(self) -> Basis:
        return self._basis.portable()

    def in_numpy(self) -> Basis:
        inner = self._basis.in_numpy()
        return self if inner is self._basis else inner


class Recent(Generic[Costly]):
    """The last few things that were made, by their keys. Threads may share it."""

    def __init__(self, count: int = KEPT_OPERATORS) -> None:
        self._count = count
        self._things: dict[Hashable, Costly] = {}

    def get(
        self,
        key: Hashable,
        make: Callable[[], Costly],
        is_current: Callable[[Costly], bool] | None = None,
    ) -> Costly:
        """The thing with this key, which is made now unless it was kept and is still good."""
        thing = self._things.get(key)
        if thing is None or (is_current is not None and not is_current(thing)):
            thing = make()
            entries = [*self._things.items(), (key, thing)]
            self._things = dict(entries[-self._count :])
        return thing
