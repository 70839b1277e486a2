"""The types that the experiments share."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, TypeVar

import numpy as np

from ptlpinn import FisherKPP, LotkaVolterra, ODESystem, Oscillator, Wave

Rng = np.random.Generator
Quantity = float | np.ndarray  # at one point, or at many
Vector = Sequence[float] | np.ndarray  # with an entry for each state
Fun = Callable[[float, np.ndarray], Vector]  # y' = fun(t, y), as solve_ivp takes it
Record = dict[str, object]  # one row of a table of results
OutputGrid = tuple[np.ndarray, np.ndarray | None]  # (t, x), with x None for an ODE
Run = Callable[[], np.ndarray]  # one whole solve, which a race times

PaperPde = FisherKPP | Wave
PaperProblem = Oscillator | LotkaVolterra | PaperPde
ReferenceProblem = PaperProblem | ODESystem  # one that `references/classical.py` can solve


class Unknown(Protocol):
    """The u that a PDE's right-hand side gets: a field or several, with its derivatives."""

    x: Unknown
    y: Unknown
    xx: Unknown
    yy: Unknown
    xxx: Unknown
    xxxx: Unknown
    inverse_laplacian: Unknown

    def __neg__(self) -> Unknown: ...
    def __add__(self, other: Unknown | Quantity) -> Unknown: ...
    def __sub__(self, other: Unknown | Quantity) -> Unknown: ...
    def __mul__(self, other: Unknown | Quantity) -> Unknown: ...
    def __truediv__(self, other: Unknown | Quantity) -> Unknown: ...
    def __pow__(self, exponent: float) -> Unknown: ...
    def __radd__(self, other: float) -> Unknown: ...
    def __rsub__(self, other: float) -> Unknown: ...
    def __rmul__(self, other: float) -> Unknown: ...
    def __getitem__(self, field: int) -> Unknown: ...
    def __iter__(self) -> Iterator[Unknown]: ...
    def __array__(self) -> np.ndarray: ...


# For a formula that serves both a right-hand side and the exact solution that is put into it.
Values = TypeVar("Values", Unknown, np.ndarray)
