"""The paper's two PDEs."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from .. import checks
from . import base
from .base import Nonlinearity, Number, Signal
from .ends import check_end
from .pde import FieldProblem, Interval, is_pair, profile


def _dirichlet(name: str, value: object) -> tuple[Signal, Signal]:
    if not is_pair(value):
        raise ValueError(
            f"{name} must be (left, right), each a number or a function of t; "
            f"got {reprlib.repr(value)}"
        )
    ends = base.signal(name, value[0]), base.signal(name, value[1])
    check_end(ends, may_take_position=False)
    return ends


_SHARED: dict[str, base.FieldCheck] = dict(
    epsilon=checks.number,
    initial=profile,
    length=checks.positive,
    nonlinearity=base.nonlinearity,
    forcing=base.signal,
    boundary=_dirichlet,
)


class _OnAnInterval(FieldProblem):
    """A PDE on 0 <= x <= length, with the value of u given at both ends."""

    length: float

    ARGUMENTS = dict(initial=("x",), velocity=("x",), nonlinearity=("u",), forcing=("x", "t"))

    def check_together(self, changed: Mapping[str, object]) -> None:
        """A batch has one domain."""
        if "length" in self.batch:
            raise ValueError("length must be one number, since a batch shares its points x")

    def intervals(self) -> tuple[Interval, ...]:
        """The domain."""
        return (Interval(0.0, self.length),)


@dataclass(frozen=True, repr=False)
class FisherKPP(_OnAnInterval):
    """u_t - D u_xx + ε N(u) = f(x, t), with N = -u(1 - u) by default.

    `initial` is a function of x. `boundary` holds the two values of u at the ends, numbers or
    functions of t.
    """

    diffusion: Number
    epsilon: Number
    initial: Signal
    length: float = 2
    nonlinearity: Nonlinearity = field(default_factory=lambda: {1: -1, 2: 1})
    forcing: Signal = None
    boundary: tuple[Signal, Signal] = (0, 0)

    CHECKS = dict(diffusion=checks.positive) | _SHARED


@dataclass(frozen=True, repr=False)
class Wave(_OnAnInterval):
    """u_tt - c² u_xx + ε N(u) = f(x, t), with N = u³ by default.

    `initial` and `velocity` are functions of x. `boundary` holds the two values of u at the ends,
    numbers or functions of t.
    """

    speed: Number
    epsilon: Number
    initial: Signal
    velocity: Signal = None
    length: float = 2
    nonlinearity: Nonlinearity = field(default_factory=lambda: {3: 1})
    forcing: Signal = None
    boundary: tuple[Signal, Signal] = (0, 0)

    CHECKS = dict(speed=checks.positive, velocity=profile) | _SHARED
