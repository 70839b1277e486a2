"""NumPy's elementary functions of single symbols, each in terms of the graph's operations."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable

import numpy as np

from . import operations as op
from .symbols import Complex, Symbol, truth, where


def _maximum(a: Symbol, b: Symbol) -> Symbol:
    return a.apply(op.KINK, b).apply(op.WHERE, b, a)


def _minimum(a: Symbol, b: Symbol) -> Symbol:
    return a.apply(op.KINK, b).apply(op.WHERE, a, b)


def _truncate(a: Symbol) -> Symbol:
    return a.function(op.SIGN) * math.floor(abs(a))


def piecewise(x: Symbol, breaks: np.ndarray, coefficients: np.ndarray) -> Symbol:
    """A piecewise polynomial, laid out as in scipy.interpolate.PPoly, whose ends go on for ever."""
    graph = x.graph
    piece = graph.tabled(op.INTERVAL, x.node, breaks[1:-1])
    start, value, *others = (
        Symbol(graph, graph.tabled(op.LOOKUP, piece, table)) for table in (breaks, *coefficients)
    )
    for coefficient in others:
        value = value * (x - start) + coefficient
    return value


def interpolate(x: Symbol, xp: np.ndarray, fp: np.ndarray) -> Symbol:
    """np.interp, which is level beyond its ends."""
    if not (np.diff(xp) > 0).all():
        x.graph.spoil("it calls np.interp on points that do not increase")
    slopes = np.concatenate([[0], np.diff(fp) / np.diff(xp), [0]])
    return piecewise(x, np.r_[xp[0], xp, xp[-1]], np.array([slopes, np.r_[fp[0], fp]]))


# Rules that need nothing but Python's operators, so they hold for complex symbols too.
OPERATORS: dict[str, Callable[..., object]] = dict(
    add=operator.add,
    subtract=operator.sub,
    multiply=operator.mul,
    divide=operator.truediv,
    power=operator.pow,
    float_power=operator.pow,
    negative=operator.neg,
    positive=lambda a: a,
    square=lambda a: a * a,
    reciprocal=lambda a: 1 / a,
    absolute=abs,
    conjugate=lambda a: a.conjugate(),
    less=operator.lt,
    less_equal=operator.le,
    greater=operator.gt,
    greater_equal=operator.ge,
    equal=operator.eq,
    not_equal=operator.ne,
    remainder=operator.mod,
    floor_divide=operator.floordiv,
    logical_and=lambda a, b: truth(a) & truth(b),
    logical_or=lambda a, b: truth(a) | truth(b),
    logical_not=lambda a: ~truth(a),
    bitwise_and=operator.and_,
    bitwise_or=operator.or_,
    invert=operator.invert,
)

# Rules that get every argument as a real symbol.
FUNCTIONS: dict[str, Callable[..., object]] = dict(
    {name: functools.partial(Symbol.function, operation=code) for name, code in op.BY_NAME.items()},
    arctan2=lambda a, b: a.apply(op.ARCTAN2, b),
    hypot=lambda a, b: (a * a + b * b) ** 0.5,
    log2=lambda a: a.function(op.LOG) / math.log(2),
    log10=lambda a: a.function(op.LOG) / math.log(10),
    exp2=lambda a: 2**a,
    expit=lambda a: 1 / (1 + (-a).function(op.EXP)),
    radians=lambda a: a * (math.pi / 180),
    degrees=lambda a: a * (180 / math.pi),
    fabs=abs,
    ceil=math.ceil,
    trunc=_truncate,
    fmod=lambda a, b: a - _truncate(a / b) * b,
    copysign=lambda a, b: where(b < 0, -abs(a), abs(a)),
    heaviside=lambda a, b: where(a > 0, 1, where(a < 0, 0, b)),
    maximum=_maximum,
    minimum=_minimum,
    clip=lambda a, low, high: _minimum(_maximum(a, low), high),
)
FUNCTIONS |= dict(deg2rad=FUNCTIONS["radians"], rad2deg=FUNCTIONS["degrees"])


def apply(name: str, on_numbers: Callable[..., object], *values: object) -> object:
    """The function of this NumPy name, on single values of which some may be symbols."""
    for symbol in values:
        if isinstance(symbol, Symbol | Complex):
            break
    else:
        return on_numbers(*values)
    if name in OPERATORS:
        # A NumPy scalar on the left would hand the operator straight back to NumPy.
        return OPERATORS[name](*[v.item() if isinstance(v, np.generic) else v for v in values])
    if isinstance(symbol, Symbol) and name in FUNCTIONS:
        return FUNCTIONS[name](*map(symbol.lift, values))
    if isinstance(symbol, Complex) and name in ("exp", "log"):
        return getattr(symbol, name)()
    symbol.real.graph.spoil(f"it calls {name}")
