"""Random problems of the kinds that make a solver report a wrong answer as right.

Each has a plain form for the reference: smooth between known times, and of size one.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from scipy import special
from scipy.interpolate import interp1d

from ptlpinn.problems.base import Function
from study.aliases import Fun, Vector
from study.experiments.ivps import IVP


class Trap(NamedTuple):
    """A function as a user writes it. The truth is `to_states` of the `plain` problem."""

    fun: Fun
    y0: Vector
    plain: IVP
    to_states: Callable[[np.ndarray], np.ndarray] = lambda y: y


def _as_it_is(fun: Fun, y0: Vector, end: float, breaks: Vector = ()) -> Trap:
    return Trap(fun, y0, IVP(fun, y0, end, [b for b in breaks if 0 < b < end]))


def _log(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _pick(rng: np.random.Generator, *choices: Function) -> Callable[..., float]:
    return cast(Callable[..., float], choices[rng.integers(len(choices))])


def branch(rng: np.random.Generator) -> Trap:
    """A driven oscillator whose force is piecewise in the state."""
    a = rng.uniform(-0.5, 0.5)
    k = _log(rng, 0.3, 30)
    omega = rng.uniform(0.3, 3)
    force = _pick(
        rng,
        lambda x, v: k * (x - a) if x > a else 0,
        lambda x, v: max(k * x, a) + 0.1 * v * abs(v),
        lambda x, v: np.clip(k * x, -1, 0.5),
        lambda x, v: np.where(x < a, -1, 1) * 0.3 + k * x,
        lambda x, v: np.interp(x, [-1, a, 1], [-k, 0, 1]),
    )
    return _as_it_is(
        lambda t, y: [y[1], math.cos(omega * t) - 0.3 * y[1] - y[0] - force(*y)],
        rng.uniform(-2, 2, 2),
        _log(rng, 3, 25),
    )


def reduction(rng: np.random.Generator) -> Trap:
    """Growth whose rate depends on a reduction over the states."""
    size = int(rng.integers(1, 5))
    level = rng.uniform(1.1, 3)
    fast = rng.uniform(0.2, 1, size)
    slow = rng.uniform(0.01, 0.2, size)
    measure = _pick(
        rng,
        np.max,
        np.linalg.norm,
        np.mean,
        np.median,
        lambda y: np.sum(y**2),
        lambda y: 9 * np.any(y > 1),
    )
    return _as_it_is(
        lambda t, y: (slow if measure(y) > level else fast) * y,
        rng.uniform(0.1, 0.5, size),
        _log(rng, 3, 15),
    )


def swallowed(rng: np.random.Generator) -> Trap:
    """An inflow that is known only for part of the span, behind a `try` or a test of type."""
    end = _log(rng, 3, 50)
    times = np.sort(rng.uniform(0, 0.3, 4)) * end + [0, 0.1 * end, 0.2 * end, 0.6 * end]
    inflow = interp1d(times, rng.uniform(1, 3, 4))
    rate = _log(rng, 0.1, 3)

    def caught(t: float, y: np.ndarray) -> np.ndarray:
        try:
            return inflow(t) - rate * y
        except ValueError:
            return -rate * y

    def typed(t: float, y: np.ndarray) -> np.ndarray:
        return (np.sin(t) if isinstance(t, float) and t > times[1] else 0) - rate * y

    return _as_it_is((caught, typed)[rng.integers(2)], [1.0], end, times)


def offset(rng: np.random.Generator) -> Trap:
    """A nonlinear oscillator about a large mean."""
    mean = _log(rng, 10, 1e6)
    power = (3, 5)[rng.integers(2)]
    damping = _log(rng, 0.01, 2)
    start = (mean + rng.uniform(0.5, 1.5)) - mean

    def about(centre: float) -> Fun:
        return lambda t, y: [y[1], -damping * y[1] - (y[0] - centre) ** power, (y[0] - centre) ** 4]

    return Trap(
        about(mean),
        [mean + start, 0, 0],
        IVP(about(0), [start, 0, 0], _log(rng, 3, 30)),
        lambda y: y + [[mean], [0], [0]],
    )


def root(rng: np.random.Generator) -> Trap:
    """A tank, and a Hill cascade behind it, all from zero."""
    a = _log(rng, 0.2, 3)
    n = rng.uniform(1.1, 4)
    k = _log(rng, 0.1, 2)
    drain = _pick(rng, np.sqrt, math.sqrt, lambda h: h**1.5, lambda h: h**0.3)

    def fun(t: float, y: np.ndarray) -> list[float]:
        return [1 - a * drain(y[0]), y[0] ** n / (k**n + y[0] ** n) - y[1], y[1] ** n - y[2]]

    return Trap(fun, [0.0, 0, 0], IVP(lambda t, y: fun(t, abs(y)), [0.0, 0, 0], _log(rng, 2, 40)))


def pulse(rng: np.random.Generator) -> Trap:
    """Short doses: square ones of any width, and smooth ones that show at the output times."""
    end = _log(rng, 10, 200)
    rate = _log(rng, 0.02, 1)
    period = end / rng.uniform(1.5, 9)
    first = rng.uniform(0.1, 0.8) * period
    width = period * _log(rng, 1e-6, 1e-2)
    if rng.random() < 0.3:
        width = end * _log(rng, 5e-4, 1e-2)
        bump = _pick(rng, np.exp, lambda z: special.gamma(2 + 0 * z) * np.exp(z))
        return _as_it_is(
            lambda t, y: bump(-(((t - first) / width) ** 2)) / width - rate * y,
            [1.0],
            end,
            first + width * np.arange(-6, 7),
        )
    starts = first + period * np.arange(10)
    return _as_it_is(
        lambda t, y: (1 / width if (t - first) % period < width else 0) - rate * y,
        [1.0],
        end,
        np.append(starts, starts + width),
    )


def scale(rng: np.random.Generator) -> Trap:
    """Van der Pol's oscillator and a filter, with states and time in units from 1e-12 to 1e12."""
    units = 10 ** rng.uniform(-12, 12, 3)
    tick = 10 ** rng.uniform(-12, 12)
    mu = _log(rng, 0.1, 10)

    def plain(t: float, y: np.ndarray) -> list[float]:
        return [y[1], mu * (1 - y[0] ** 2) * y[1] - y[0], y[0] ** 2 - 3 * y[2]]

    start = np.array([rng.uniform(0.5, 2), rng.integers(2), 0])
    slow = IVP(lambda t, y: np.array(plain(t, y)) / tick, start, tick * _log(rng, 2, 20))
    return Trap(
        lambda t, y: units / tick * np.array(plain(t, y / units)),
        units * start,
        slow,
        lambda y: units[:, None] * y,
    )


def regrowth(rng: np.random.Generator) -> Trap:
    """An epidemic that falls by many decades before it returns. Its logarithm is easy."""
    births = _log(rng, 1e-4, 1e-2)
    contact = rng.uniform(0.3, 1)

    def fun(t: float, y: np.ndarray) -> list[float]:
        return [
            births - contact * y[0] * y[1] - births * y[0],
            contact * y[0] * y[1] - (0.12 + births) * y[1],
        ]

    def logarithmic(t: float, y: np.ndarray) -> list[float]:
        return [fun(t, np.array([y[0], np.exp(min(y[1], 1))]))[0], contact * y[0] - 0.12 - births]

    plain = IVP(logarithmic, [0.999, math.log(0.001)], rng.uniform(0.5, 2) / births)
    return Trap(fun, [0.999, 0.001], plain, lambda y: np.array([y[0], np.exp(y[1])]))


KINDS: dict[str, Callable[[np.random.Generator], Trap]] = {
    kind.__name__: kind
    for kind in (branch, reduction, swallowed, offset, root, pulse, scale, regrowth)
}
