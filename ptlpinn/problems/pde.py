"""Partial differential equations on 0 <= x <= length, with Dirichlet values at both ends."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from . import base
from .base import Load, Problem
from .functions import sample_each
from .terms import Terms


class FieldOperator(NamedTuple):
    """(∂/∂t)^order - coefficient · ∂²/∂x² on [0, length]."""

    order: int
    coefficient: float
    length: float


def _profile(name: str, value: Any) -> Any:
    if value is None and name == "initial":
        raise TypeError("initial must be a function of x or a number; got None")
    value = base.signal(name, value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        raise TypeError(
            f"{name} must be a function of x, a number, or a list of functions for a batch; got an "
            "array. For samples pass an interpolant, such as scipy.interpolate.CubicSpline(x, u)"
        )
    return value


def _boundary(name: str, value: Any) -> tuple[Any, Any]:
    if not isinstance(value, tuple | list | np.ndarray) or len(value) != 2:
        raise ValueError(
            f"{name} must be (left, right), each a number or a function of t; "
            f"got {reprlib.repr(value)}"
        )
    return base.signal(name, value[0]), base.signal(name, value[1])


_SHARED: dict[str, Any] = dict(
    epsilon=checks.number,
    initial=_profile,
    length=checks.positive,
    nonlinearity=base.nonlinearity,
    forcing=base.signal,
    boundary=_boundary,
)


class _Field(Problem):
    initial: Any
    length: Any
    nonlinearity: Any
    forcing: Any
    boundary: Any

    _STATES = ("u",)

    def _check_together(self, changed: Mapping[str, Any]) -> None:
        if "length" in self._batched:
            raise ValueError("length must be one number, since a batch shares its points x")

    def _shape(self) -> Terms:
        return base.scalar_shape(self.nonlinearity, 0, 0.5)

    def _load(self, members: np.ndarray, terms: Terms, t0: float) -> Load:
        clamped = all(isinstance(side, float) and side == 0 for side in self.boundary)

        def boundary(members: np.ndarray, t: np.ndarray) -> np.ndarray:
            sides = [sample_each("boundary", side, members, t) for side in self.boundary]
            return np.concatenate(np.broadcast_arrays(*sides), axis=1)

        def start(members: np.ndarray, x: np.ndarray) -> np.ndarray:
            """Takes points that begin with the two ends, and returns the values at the rest."""
            values = np.zeros((len(members), self._operator().order, len(x)))
            values[:, :1] = sample_each("initial", self.initial, members, x)
            wanted = 0.0 if clamped else boundary(members, np.array([t0]))[:, :, 0]
            ends = values[:, 0, :2]
            gap = np.abs(ends - wanted)
            if gap.max() > 1e-14:
                wrong = gap.max(axis=1) > 1e-6 * np.abs(values[:, 0]).max(axis=1) + 1e-14
                for k in np.flatnonzero(wrong)[:1]:
                    raise ValueError(
                        "initial and boundary must agree at x = 0 and x = length; initial gives "
                        f"{ends[k]} and boundary gives {np.broadcast_to(wanted, ends.shape)[k]}"
                    )
            if (velocity := getattr(self, "velocity", None)) is not None:
                values[:, 1:] = sample_each("velocity", velocity, members, x)
            return values[:, :, 2:]

        def forcing(members: np.ndarray, t: np.ndarray, x: np.ndarray) -> np.ndarray:
            points = np.repeat(x, len(t)), np.tile(t, len(x))
            return sample_each("forcing", self.forcing, members, *points).reshape(
                -1, len(x), len(t)
            )

        return Load(
            members,
            start,
            terms,
            None if self.forcing is None else forcing,
            None if clamped else boundary,
            base.varies(self.forcing, *self.boundary),
        )

    def _sensitivity(self, name: str) -> tuple[Any, Any]:
        factor = 2 * getattr(self, name) if name == "speed" else float(name == "diffusion")
        return [[0]], lambda u_xx: factor * u_xx[None]


@dataclass(frozen=True, repr=False)
class FisherKPP(_Field):
    """u_t - D u_xx + ε N(u) = f(x, t), with N = -u(1 - u) by default.

    `initial` is a function of x. `boundary` holds the two values of u at the ends, numbers or
    functions of t.
    """

    diffusion: Any
    epsilon: Any = field()
    initial: Any = field()
    length: Any = 2
    nonlinearity: Any = field(default_factory=lambda: {1: -1, 2: 1})
    forcing: Any = None
    boundary: Any = (0, 0)

    _CHECKS = dict(diffusion=checks.positive) | _SHARED
    _OPERATOR = frozenset({"diffusion", "length"})
    _SENSITIVE = ("epsilon", "diffusion")

    def _operator(self) -> FieldOperator:
        return FieldOperator(1, self.diffusion, self.length)


@dataclass(frozen=True, repr=False)
class Wave(_Field):
    """u_tt - c² u_xx + ε N(u) = f(x, t), with N = u³ by default.

    `initial` and `velocity` are functions of x. `boundary` holds the two values of u at the ends,
    numbers or functions of t.
    """

    speed: Any
    epsilon: Any = field()
    initial: Any = field()
    velocity: Any = None
    length: Any = 2
    nonlinearity: Any = field(default_factory=lambda: {3: 1})
    forcing: Any = None
    boundary: Any = (0, 0)

    _CHECKS = dict(speed=checks.positive, velocity=_profile) | _SHARED
    _OPERATOR = frozenset({"speed", "length"})
    _SENSITIVE = ("epsilon", "speed")

    def _operator(self) -> FieldOperator:
        return FieldOperator(2, self.speed**2, self.length)
