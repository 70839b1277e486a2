"""Four families of problems, on which to show what pretraining buys."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ptlpinn import FisherKPP, Oscillator, Wave
from study.aliases import OutputGrid, PaperPde, Quantity, Unknown
from study.paper.cases import T_ODE, T_PDE, X_PDE

STARTS = 3  # for each operator among the members that a network is trained on
UNSEEN = 10  # members, each with an operator of its own
TRAINING_SEED = 0
UNSEEN_SEED = 1


class TwoSines(NamedTuple):
    """first · sin(πx/2) + second · sin(πx)."""

    first: float
    second: float

    def __call__(self, x: Quantity) -> Quantity:
        """The profile at x."""
        return self.first * np.sin(np.pi / 2 * x) + self.second * np.sin(np.pi * x)


class Cosine(NamedTuple):
    """amplitude · cos(frequency · t)."""

    amplitude: float
    frequency: float

    def __call__(self, t: Quantity) -> Quantity:
        """The forcing at t."""
        return self.amplitude * np.cos(self.frequency * t)


def advection(u: Unknown) -> Unknown:
    """Burgers' N."""
    return u * u.x


def _profile(rng: np.random.Generator) -> TwoSines:
    return TwoSines(rng.uniform(0.5, 1), rng.uniform(-0.25, 0.25))


def _stiff(place: float, rng: np.random.Generator) -> Oscillator:
    forcing = Cosine(rng.uniform(0, 1), rng.uniform(0.5, 2))
    x0 = rng.uniform(0.5, 1)
    v0 = rng.uniform(-1, 1)
    return Oscillator(zeta=10 * 4**place, epsilon=0.5, forcing=forcing, x0=x0, v0=v0)


def _kpp(place: float, rng: np.random.Generator) -> FisherKPP:
    return FisherKPP(0.05 * 4**place, 0.5, _profile(rng))


def _burgers(place: float, rng: np.random.Generator) -> FisherKPP:
    return FisherKPP(0.1 * 3**place, 0.25, _profile(rng), nonlinearity=advection)


def _wave(place: float, rng: np.random.Generator) -> Wave:
    return Wave(0.7 * 2**place, 0.5, _profile(rng))


class Family(NamedTuple):
    """`draw` makes a member, from a place between 0 and 1 in the range of the operator."""

    label: str
    draw: Callable[[float, np.random.Generator], Oscillator | PaperPde]
    grid: OutputGrid = (T_PDE, X_PDE)
    layer: float = 0.0  # the width of an initial layer, of which every contender is told
    operators: int = 40  # among the members that a network is trained on

    @property
    def span(self) -> float:
        """Its length of time."""
        return float(self.grid[0][-1])

    def training(self) -> list[Oscillator | PaperPde]:
        """The members that a network sees."""
        rng = np.random.default_rng(TRAINING_SEED)
        return [
            self.draw(place, rng) for place in rng.random(self.operators) for _ in range(STARTS)
        ]

    def unseen(self) -> list[Oscillator | PaperPde]:
        """The members on which it is judged."""
        rng = np.random.default_rng(UNSEEN_SEED)
        return [self.draw(place, rng) for place in rng.random(UNSEEN)]


FAMILIES = {
    "stiff": Family("Stiff oscillator", _stiff, (T_ODE, None), layer=0.01),
    "kpp": Family("Fisher–KPP", _kpp),
    "burgers": Family("Burgers", _burgers),
    "wave": Family("Wave", _wave),
}
