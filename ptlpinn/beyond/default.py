"""The networks on which a problem is solved when its user names none.

One serves every ODE and one every PDE, so a member of a batch gets the network that it would alone.
"""

from __future__ import annotations

import dataclasses
import functools

import numpy as np

from ..method.equation import Equation
from ..network.backbone import Backbone
from ..network.files import shipped
from ..network.module import LOSS_WEIGHTS
from ..network.settings import Settings
from ..network.training import untrained
from .recipes import ConditionedRecipe, Role
from .units import extents

FOR_ODES = "paper_undamped"
SHARE_FOR_ODES = 0.5  # of its domain. All of it would need twice the points, and gains little
POINTS_FOR_ODES = 450

# The paper's networks of (x, t) are far less accurate than this one, which has no training.
FOR_PDES = Settings(
    recipe="hierarchy", layers=(64, 600), fourier=0, gain=2, points=44, loss_weights=LOSS_WEIGHTS
)


class DefaultRecipe(ConditionedRecipe):
    """A network that knows no family of problems, so that every span takes the same share of it."""

    def __init__(self, backbone: Backbone, share: float, name: str) -> None:
        super().__init__(backbone)
        self.name = name
        self._length = share * backbone.domain[-1]

    def _time_scale(self, equation: Equation, role: Role) -> float:
        return self._length / extents(equation.interior.points)["t"]


def default_recipe(is_pde: bool) -> DefaultRecipe:
    """That for an ODE, or for a PDE."""
    if is_pde:
        return DefaultRecipe(_for_pdes(), 1, "an untrained network")
    return for_any_problem(shipped(FOR_ODES), FOR_ODES)


def for_any_problem(backbone: Backbone, name: str = "") -> DefaultRecipe:
    """A paper-recipe network, used in our way and not as published."""
    is_pde = len(backbone.domain) > 1
    points = FOR_PDES.points if is_pde else POINTS_FOR_ODES
    settings = {**backbone.settings, "points": points}
    share = 1 if is_pde else SHARE_FOR_ODES
    return DefaultRecipe(dataclasses.replace(backbone, settings=settings), share, name)


@functools.cache
def _for_pdes() -> Backbone:
    return untrained(FOR_PDES, (1.0, 1.0), np.random.default_rng(FOR_PDES.seed))
