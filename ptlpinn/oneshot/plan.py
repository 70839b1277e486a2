"""One linear operator on one output grid: its choices of basis, and its factorised windows."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..problems import FieldOperator
from ..problems.terms import Terms
from .features import Features, PaperFeatures
from .maps import Map
from .space import polynomial_space
from .system import Schur
from .window import FieldWindow, SystemWindow

STIFF = 60  # decay rate times window length, above which the graded backbone is used
CACHED = 96  # windows kept for reuse


class Size(NamedTuple):
    """How many features a solve keeps, in t and in x."""

    time: int
    space: int = 0


SYSTEM_SIZES = tuple(Size(n) for n in (24, 32, 40, 48, 64, 96))
FIELD_SIZES = tuple(
    Size(*n) for n in [(24, 16), (32, 16), (32, 24), (40, 24), (40, 40), (48, 64), (64, 96)]
)


class Plan:
    """Hands out factorised windows, and keeps them.

    `features(graded)` gives the functions to build on.
    """

    def __init__(
        self,
        operator: np.ndarray | FieldOperator,
        t: np.ndarray,
        x: np.ndarray | None,
        origin: float,
        features: Callable[[bool], Features | PaperFeatures],
    ) -> None:
        self.t, self.x, self.features = t, x, features
        self.t0, self.span = float(t[0]), float(t[-1] - t[0])
        self.elapsed = t - t[0]
        self.operator: Any
        self.frequency: float
        self.compared_x: Any
        if isinstance(operator, FieldOperator):
            assert x is not None
            self.operator, self.origin = operator, np.zeros(1)
            rate = operator.coefficient * (4 * np.pi / operator.length) ** 2  # of the fourth mode
            self.decay, self.frequency = (np.inf, 0.0) if operator.order == 1 else (0.0, rate**0.5)
            self.compared_x = (
                x if len(x) > 16 else np.union1d(x, np.linspace(0, operator.length, 18))
            )
        else:
            self.operator, self.origin = Schur(operator), np.full(len(operator), origin)
            rates = self.operator.rates.tolist()
            self.decay, self.frequency = max(r.real for r in rates), max(r.imag for r in rates)
            self.compared_x = None
        self.rescalable = isinstance(features(False), Features)
        self.sizes = SYSTEM_SIZES if x is None else FIELD_SIZES
        if not self.rescalable:  # the paper solves on as many points as it returns
            self.sizes = (
                (Size(min(len(t), 1000)),)
                if x is None
                else (Size(min(len(t), 64), min(len(x), 64)),)
            )
        self._windows: dict[Any, Any] = {}

    def _kept(self, key: Any, build: Callable[[], Any]) -> Any:
        """Two threads may both build a missing entry; they get equal results."""
        if (found := self._windows.get(key)) is None:
            if len(self._windows) >= CACHED:
                self._windows = {}
            found = self._windows[key] = build()
        return found

    def whole(self, size: Size, terms: Terms) -> tuple[Any, Map]:
        """One window over all of t, and the map from its heads to the output."""
        key = "whole", size, terms.inputs, terms.outputs
        if found := self._windows.get(key):
            return found

        def build() -> tuple[Any, Map]:
            # The widest ODE basis is never graded: it is there for fast forcing.
            graded = self.decay * self.span > STIFF and size != SYSTEM_SIZES[-1]
            window = self._build(self.operator, self.span, size, graded, *key[2:], alone=True)
            return window, window.output(self.elapsed / self.span, self.x)

        return self._kept(key, build)

    def step(self, length: float, size: Size, terms: Terms, first: bool) -> Any:
        """One window of a chain. Its check measures the error in time only."""
        graded = first and self.decay * length > STIFF
        key = size, graded, terms.inputs, terms.outputs
        return self._kept(
            (f"{length:.13e}", *key), lambda: self._build(self.operator, length, *key, alone=False)
        )

    @functools.cached_property
    def rotation(self) -> np.ndarray:
        """B / ω0, the operator of an undamped problem in the time τ."""
        return self.operator.matrix / self.frequency

    def phase(self, length: float, size: Size) -> tuple[Any, Map]:
        """A window in τ, and the map from its heads to a Chebyshev series of the solution."""
        if found := self._windows.get((length, size)):
            return found

        def build() -> tuple[Any, Map]:
            operator = self.operator.divided(self.frequency)
            window = self._build(operator, length, size, False, (0, 1), (0, 1), alone=True)
            return window, window.series()

        return self._kept((length, size), build)

    def restore(self, y: np.ndarray) -> np.ndarray:
        """Flat output as (members, states or x, times), measured from zero."""
        if self.origin[0]:
            y += self.origin[0]
        return y.reshape(len(y), -1, len(self.t))

    def centred(self) -> Plan:
        """The same plan and windows, for states that are measured from zero."""
        if not self.origin[0]:
            return self
        new = copy.copy(self)
        new.origin = np.zeros_like(self.origin)
        return new

    def shifted(self, matrix: np.ndarray) -> Plan:
        """The plan for the operator B - matrix."""
        operator = self.operator.matrix - matrix
        return Plan(operator, self.t, None, self.origin[0], self.features)

    def _build(
        self,
        operator: Any,
        length: float,
        size: Size,
        graded: bool,
        inputs: tuple[int, ...],
        outputs: tuple[int, ...],
        alone: bool,
    ) -> Any:
        features, across, space = self.features(graded), self.features(False), None
        if isinstance(features, PaperFeatures):
            solve = features.factorise(operator, length, size[::-1] if size.space else size[:1])
        else:
            assert isinstance(across, Features)
            space = across.space(size.space) if size.space else None
            solve = features.factorise(operator, length, size.time, space)
        if self.x is None:
            return SystemWindow(solve, operator, inputs, outputs)
        other = space if space and not alone else polynomial_space(size.space + 12)
        return FieldWindow(solve, operator, length, other, self.compared_x, self.elapsed[1])
