"""The equations of the paper's two ODEs."""

from __future__ import annotations

import functools

import numpy as np

from ....problems.oscillators import LotkaVolterra, Oscillator
from ..equation import Builder, Equation, Model, Request, knots_of, side_by_side
from .forms import Form, form_of, is_settled, minus_epsilon_n, signal_of


def _matrices(request: Request, *entries: float | np.ndarray) -> np.ndarray:
    matrices = side_by_side(entries).reshape(-1, 2, 2)
    return -matrices if request.backward else matrices


def oscillator(problem: Oscillator, request: Request) -> Equation:
    """The first-order form, with B = [[0, -1], [ω0², 2ζω0]]."""
    zeta, omega0 = problem.zeta, problem.omega0
    numbers = [zeta, omega0, problem.epsilon]
    forms = form_of(problem.nonlinearity, numbers), form_of(problem.forcing, numbers)
    settled = not request.events and is_settled(forms[0]) and is_settled(forms[1])
    return Equation(
        (_cached_oscillator if settled else _oscillator)(*forms, request),
        side_by_side((problem.x0, problem.v0), problem.members),
        side_by_side(numbers),
        _matrices(request, 0.0, -1.0, omega0 * omega0, 2 * zeta * omega0),
        problem.epsilon,
        oscillates=True,
        knots=knots_of(problem.forcing, request),
    )


def _oscillator(nonlinearity: Form, forcing: Form, request: Request) -> Model:
    builder = Builder(2, request)
    x, v = builder.states
    zeta, omega0, epsilon = map(builder.parameter, ("zeta", "omega0", "epsilon"))
    g = minus_epsilon_n(builder, nonlinearity, epsilon, x)
    f = signal_of(builder, "forcing", forcing, builder.time)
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


def lotka_volterra(problem: LotkaVolterra, request: Request) -> Equation:
    """The split is eq:lotka_volterra_system, for u = (εξ, εη)."""
    return Equation(
        (_lotka_volterra if request.events else _cached_lotka_volterra)(request),
        side_by_side((problem.x0, problem.y0), problem.members),
        side_by_side([problem.alpha]),
        _matrices(request, 0.0, 1.0, -problem.alpha, 0.0),
        problem.epsilon,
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


_cached_oscillator = functools.lru_cache(128)(_oscillator)
_cached_lotka_volterra = functools.lru_cache(32)(_lotka_volterra)
