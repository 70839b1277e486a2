"""The paper's two ODEs."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import checks
from ..engine.tracing.equation import Builder, Equation, Model, Request, knots_of, side_by_side
from . import base
from .base import Form, Problem


def _matrices(request: Request, *entries: float | np.ndarray) -> np.ndarray:
    matrices = side_by_side(entries).reshape(-1, 2, 2)
    return -matrices if request.backward else matrices


@dataclass(frozen=True, repr=False)
class Oscillator(Problem):
    """x'' + 2ζω0 x' + ω0² x + ε N(x) = f(t), with states x and x'.

    `nonlinearity` maps powers to coefficients, or is a function of x. `forcing` is a number or a
    function of t.
    """

    zeta: Any = 0
    epsilon: Any = 0
    omega0: Any = 1
    nonlinearity: Any = field(default_factory=lambda: {3: 1})
    forcing: Any = None
    x0: Any = 1
    v0: Any = 0

    CHECKS = dict.fromkeys(["zeta", "epsilon", "omega0", "x0", "v0"], checks.number) | dict(
        nonlinearity=base.nonlinearity, forcing=base.signal
    )
    STATES = ("x", "x'")

    def check_together(self, changed: Mapping[str, object]) -> None:
        """ω0 is a frequency."""
        if "omega0" in changed and (least := checks.least(self.omega0)) < 0:
            raise ValueError(f"omega0 must be zero or positive; got {least:g}")

    def differentiable(self) -> dict[str, tuple[int, ...]]:
        """Every number but a constant forcing."""
        return dict.fromkeys(["x0", "v0", "epsilon", "zeta", "omega0"], ())

    def equation(self, request: Request) -> Equation:
        """The first-order form, with B = [[0, -1], [ω0², 2ζω0]]."""
        zeta, omega0 = self.zeta, self.omega0
        numbers = [zeta, omega0, self.epsilon]
        forms = base.form_of(self.nonlinearity, numbers), base.form_of(self.forcing, numbers)
        settled = not request.events and base.is_settled(forms[0]) and base.is_settled(forms[1])
        return Equation(
            (_kept_oscillator if settled else _oscillator)(*forms, request),
            side_by_side((self.x0, self.v0), self.members),
            side_by_side(numbers),
            _matrices(request, 0.0, -1.0, omega0 * omega0, 2 * zeta * omega0),
            self.epsilon,
            oscillates=True,
            knots=knots_of(self.forcing, request),
        )


def _oscillator(nonlinearity: Form, forcing: Form, request: Request) -> Model:
    builder = Builder(2, request)
    x, v = builder.states
    zeta, omega0, epsilon = map(builder.parameter, ("zeta", "omega0", "epsilon"))
    g = base.minus_epsilon_n(builder, nonlinearity, epsilon, x)
    f = base.signal_of(builder, "forcing", forcing, builder.time)
    pull = g - 2 * zeta * omega0 * v - omega0 * omega0 * x
    return Model(
        builder.graph,
        slope=builder.nodes([v, pull if forcing is None else pull + f]),
        forcing=builder.nodes([0, f]),
        nonlinear=builder.nodes([0, g]),
        traces=builder.traces,
        events=builder.events(),
        columns=builder.columns,
        starts=dict(x0=[0], v0=[1]),
    )


@dataclass(frozen=True, repr=False)
class LotkaVolterra(Problem):
    """x' = x - xy and y' = α(xy - y), for prey x and predators y.

    The series expands about (1, 1), as x = 1 + εξ and y = 1 + εη. The populations do not depend
    on `epsilon`, which only names the expansion parameter.
    """

    alpha: Any
    x0: Any
    y0: Any
    epsilon: Any = 0.5

    CHECKS = dict.fromkeys(["alpha", "x0", "y0", "epsilon"], checks.positive)
    STATES = ("prey", "predators")

    def differentiable(self) -> dict[str, tuple[int, ...]]:
        """Every number."""
        return dict.fromkeys(self.CHECKS, ())

    def equation(self, request: Request) -> Equation:
        """The split is eq:lotka_volterra_system, for u = (εξ, εη)."""
        return Equation(
            (_lotka_volterra if request.events else _kept_lotka_volterra)(request),
            side_by_side((self.x0, self.y0), self.members),
            side_by_side([self.alpha]),
            _matrices(request, 0.0, 1.0, -self.alpha, 0.0),
            self.epsilon,
            origin=1.0,
            oscillates=True,
        )


def _lotka_volterra(request: Request) -> Model:
    builder = Builder(2, request)
    (x, y), alpha = builder.states, builder.parameter("alpha")
    return Model(
        builder.graph,
        slope=builder.nodes([x * (1 - y), alpha * y * (x - 1)]),
        nonlinear=builder.nodes([-(x * y), alpha * (x * y)]),  # here the states stand for u
        traces=builder.traces,
        events=builder.events(),
        columns=builder.columns,
        starts=dict(x0=[0], y0=[1]),
    )


_kept_oscillator = functools.lru_cache(128)(_oscillator)
_kept_lotka_volterra = functools.lru_cache(32)(_lotka_volterra)
