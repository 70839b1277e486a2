"""How a backbone is put to work: as published if it was trained so, and otherwise in our way."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from ..expressions.expression import VALUE
from ..method.basis import Basis, LatentBasis, Scaling
from ..method.collocation import Collocation, LossWeights
from ..method.equation import Equation, Points
from ..method.oneshot import OneShot
from ..network.backbone import Backbone, jet_names
from ..problems.pde import Interval
from . import conditioning
from .joined import FEW_POINTS, JoinedOneShot
from .kept import KeptBasis, Recent

# On the paper's networks the equations are fitted at as many points as the output has. Past these
# many, more points add time but no accuracy.
ENOUGH_FOR_AN_ODE = 1000
ENOUGH_FOR_A_PDE = 64  # on each axis
UNDER_THE_CUT_OFF = 1e-9  # no combination of features this far below the largest can enter M⁻¹


class Reach(NamedTuple):
    """How far in time one linear solve can go."""

    longest: float
    prefers_one_period: bool  # whether a free oscillation is solved over just that, and repeated


class Recipe(ABC):
    """The collocation points, the basis and the weights with which one backbone solves."""

    PREFERS_ONE_PERIOD: ClassVar[bool]

    def __init__(self, backbone: Backbone) -> None:
        self.backbone = backbone
        self.reach = Reach(backbone.domain[-1], self.PREFERS_ONE_PERIOD)
        self._bases = Recent[Basis]()

    @abstractmethod
    def collocation(
        self, t: np.ndarray, x: np.ndarray | None, interval: Interval | None, count: int | None
    ) -> Collocation:
        """The points for a solve whose output is at t and x: `count` on each axis, if given."""

    @abstractmethod
    def _new_basis(self, points: Points, may_split: bool) -> Basis:
        """The basis for a domain with these interior points."""

    def _weighted(self, equation: Equation) -> Equation:
        return equation

    def one_shot(self, equation: Equation, may_split: bool) -> OneShot:
        """M⁻¹ for an equation. `may_split` says that its states suit a split latent vector."""
        points = equation.interior.points
        basis = self._bases.get(
            (points, may_split), lambda: KeptBasis(self._new_basis(points, may_split))
        )
        conditioning.check_size(equation, _width(basis, points))
        return OneShot(basis, self._weighted(equation))

    def quickest_solver(self, equation: Equation, may_split: bool) -> OneShot | JoinedOneShot:
        """The same, in whichever form solves a series sooner."""
        one_shot = self.one_shot(equation, may_split)
        points = equation.interior.points
        if points.size <= FEW_POINTS * _width(one_shot.basis, points):
            return JoinedOneShot(one_shot)
        return one_shot

    def _latent_basis(self, points: Points, is_split: bool) -> LatentBasis:
        """Each axis is counted from its first point, and towards its last."""
        axes = {}
        for axis, values in points.coordinates.items():
            axes[axis] = Scaling(values[0], np.sign(values[-1] - values[0]))
        return LatentBasis(self.backbone, axes, is_split)


def _all_derivatives(points: Points) -> list[str]:
    """An ODE has a first derivative, and a PDE has second derivatives."""
    axes = list(points.coordinates)
    return jet_names(axes, len(axes))


def _width(basis: Basis, points: Points) -> int:
    return basis.at(points, _all_derivatives(points))[VALUE].shape[-1]


class PublishedRecipe(Recipe):
    """Equispaced points, and the loss weights of pretraining."""

    PREFERS_ONE_PERIOD = False

    def collocation(
        self, t: np.ndarray, x: np.ndarray | None, interval: Interval | None, count: int | None
    ) -> Collocation:
        inside, outside = self.backbone.loss_weights
        if interval is None or x is None:
            times = np.linspace(t[0], t[-1], count or min(len(t), ENOUGH_FOR_AN_ODE))
            return Collocation(times, None, LossWeights(inside, outside))
        times = np.linspace(t[0], t[-1], count or min(len(t), ENOUGH_FOR_A_PDE))
        in_x = count or min(max(len(x), 2), ENOUGH_FOR_A_PDE)
        places = np.linspace(interval.low, interval.high, in_x)
        # The published code doubles a PDE's conditions at transfer. The two ends share that weight.
        return Collocation(times, places, LossWeights(inside, 2 * outside, outside))

    def _new_basis(self, points: Points, may_split: bool) -> Basis:
        basis = self._latent_basis(points, may_split)
        if may_split or "x" in points.coordinates:
            return basis
        # These combinations keep their sizes. The features may outnumber the points, and then the
        # pseudo-inverse must prefer the large, smooth ones.
        H = basis.at(points, _all_derivatives(points))
        rows = np.vstack([features[0] for features in H.values()])
        combinations, _ = conditioning.principal(rows, UNDER_THE_CUT_OFF)
        return conditioning.CombinedBasis(basis, combinations)


class ConditionedRecipe(Recipe):
    """Chebyshev points, orthonormal features that every state uses, and weights with no units."""

    PREFERS_ONE_PERIOD = True

    def collocation(
        self, t: np.ndarray, x: np.ndarray | None, interval: Interval | None, count: int | None
    ) -> Collocation:
        backbone = self.backbone
        needed = conditioning.points_needed(backbone.width, interval is not None)
        count = count or backbone.training_points or needed
        return conditioning.chebyshev_collocation(
            (t[0], t[-1]), interval, count, backbone.layer, backbone.loss_weights
        )

    def _new_basis(self, points: Points, may_split: bool) -> Basis:
        basis = self._latent_basis(points, is_split=False)
        H = basis.at(points, _all_derivatives(points))
        combinations = conditioning.orthonormalising(features[0] for features in H.values())
        return conditioning.CombinedBasis(basis, combinations)

    def _weighted(self, equation: Equation) -> Equation:
        return conditioning.without_units(equation)


def recipe_for(backbone: Backbone) -> Recipe:
    """The recipe that goes with the way in which a backbone was trained."""
    if backbone.recipe == "paper":
        return PublishedRecipe(backbone)
    return ConditionedRecipe(backbone)
