"""The initial profiles of a PDE's members."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from ...problems.base import Signal
from ...problems.pde import Interval, with_args
from .sampling import Sampler, sample_each


class Initial(NamedTuple):
    """One member's fields at t[0]."""

    samplers: Sequence[Sampler]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """From (axes, points) to (fields, points)."""
        if len(self.samplers) == 1:
            return self.samplers[0](points)
        return np.concatenate([sampler(points) for sampler in self.samplers])


@dataclass
class Starts:
    """An Initial for each member. Its functions are traced only when it is asked for."""

    given: dict[str, Signal]  # by name: a function, a number or None, or an array with one a member
    members: int
    domain: tuple[Interval, ...]
    size: int = 1  # how many fields each function gives
    is_complex: bool = False
    of_args: Signal = None  # the `initial` of a PDE, if it takes the args
    _made: dict[tuple[str, int], Sampler] = field(default_factory=dict)

    def __len__(self) -> int:
        return self.members

    def _sampler(self, name: str, value: Signal) -> Sampler:
        if (key := (name, id(value))) not in self._made:
            given = 0.0 if value is None else value
            self._made[key] = Sampler(name, given, self.domain, self.size, self.is_complex)
        return self._made[key]

    def __getitem__(self, member: int) -> Initial:
        values = (v[member] if isinstance(v, np.ndarray) else v for v in self.given.values())
        return Initial(list(map(self._sampler, self.given, values)))

    def __iter__(self) -> Iterator[Initial]:
        return (self[member] for member in range(self.members))

    def take(self, index: np.ndarray | slice) -> Self:
        """The same for some of the members."""
        given = {k: v[index] if isinstance(v, np.ndarray) else v for k, v in self.given.items()}
        members = len(range(self.members)[index] if isinstance(index, slice) else index)
        return replace(self, given=given, members=members)

    def with_args(self, parameters: np.ndarray) -> Self:
        """The first member's, for each row of new args."""
        if not callable(self.of_args):
            return self.take(np.zeros(len(parameters), int))
        profiles = np.fromiter((with_args(self.of_args, row) for row in parameters), object)
        return replace(self, given={"initial": profiles}, members=len(parameters), _made={})

    def sampled(self, x: np.ndarray) -> np.ndarray:
        """On an interval, a row for each member: its first field at x, then its next."""
        rows = self.size * (2 if self.is_complex else 1)
        found = np.empty((self.members, len(self.given), rows, len(x)))
        for k, (name, value) in enumerate(self.given.items()):
            if not isinstance(value, np.ndarray):
                found[:, k] = self._sampler(name, value)(x[None])
            elif (values := sample_each(value, x, self.size, self.is_complex)) is not None:
                found[:, k] = values
            else:
                found[:, k] = [self._sampler(name, each)(x[None]) for each in value]
        return found.reshape(self.members, -1)
