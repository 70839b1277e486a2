"""Symbols, on which a function is called once so that its series can be found to any order."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

# The derivatives of a state, as `Backbone.features` orders them. An ODE has only U and U_T.
U, U_T, U_TT, U_X, U_XX = range(5)

# The derivative of each function, from its argument u and its value f.
DERIVATIVES: dict[str, Callable[..., Any]] = {
    "sin": lambda u, f: np.cos(u),
    "cos": lambda u, f: -np.sin(u),
    "tan": lambda u, f: 1 + f * f,
    "exp": lambda u, f: f,
    "log": lambda u, f: 1 / u,
    "sinh": lambda u, f: np.cosh(u),
    "cosh": lambda u, f: np.sinh(u),
    "tanh": lambda u, f: 1 - f * f,
    "arctan": lambda u, f: 1 / (1 + u * u),
    "power": lambda u, f, exponent: exponent * f / u,
}
# These would mix the points of an array, and so do not mean what they seem to on a symbol.
MIXING = {"sum", "mean", "average", "median", "std", "var", "max", "min", "norm"}
MIXING |= {"cumsum", "diff", "gradient", "roll", "trapezoid"}


class UnsupportedError(ValueError):
    """A problem that is beyond the paper's method."""


class MixingError(Exception):
    """A function took a symbol for an array of points."""


def cannot_take(cause: str) -> UnsupportedError:
    """The refusal of a problem, with its cause."""
    return UnsupportedError(
        f"the paper's method cannot take {cause}. Use ptlpinn.solve, with its default backbone"
    )


class Symbol:
    """An expression: an operation, and its operands, which are symbols or numbers.

    The simplest are "t", "x", a "state" with its number and derivative, and "samples" of a
    coefficient. The others are a "sum", a "product", a derivative "d/dx", and the `DERIVATIVES`.
    """

    __slots__ = ("operation", "operands", "_functions")

    def __init__(self, operation: str, *operands: Any) -> None:
        self.operation, self.operands = operation, operands
        self._functions: dict[tuple[Any, ...], Symbol] = {}

    def apply(self, function: str, *numbers: float) -> Symbol:
        """A function of this. It is made once, so that sin and cos can be each other's slope."""
        return self._functions.setdefault((function, *numbers), Symbol(function, self, *numbers))

    def slope(self) -> Any:
        """f'(u), if this is f(u)."""
        argument, *numbers = self.operands
        return DERIVATIVES[self.operation](argument, self, *numbers)

    def __add__(self, other: Any) -> Symbol:
        return Symbol("sum", self, other) if isinstance(other, OPERANDS) else NotImplemented

    def __mul__(self, other: Any) -> Symbol:
        return Symbol("product", self, other) if isinstance(other, OPERANDS) else NotImplemented

    def __pow__(self, exponent: Any) -> Any:
        if isinstance(exponent, Symbol):
            return (exponent * self.apply("log")).apply("exp")
        if not isinstance(exponent, OPERANDS):
            return NotImplemented
        if exponent < 0 or exponent % 1:
            return self.apply("power", float(exponent))
        if exponent < 2:
            return self if exponent else 1.0
        half = self ** (exponent // 2)
        return half * half * self if exponent % 2 else half * half

    def __rpow__(self, base: Any) -> Any:
        return np.exp(self * np.log(base))

    def __neg__(self) -> Symbol:
        return self * -1.0

    def __pos__(self) -> Symbol:
        return self

    def __sub__(self, other: Any) -> Symbol:
        return self + -1.0 * other

    def __rsub__(self, other: Any) -> Symbol:
        return -self + other

    def __truediv__(self, other: Any) -> Symbol:
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> Symbol:
        return self**-1.0 * other

    def sqrt(self) -> Symbol:
        """NumPy calls this, as it does the method of each name in `DERIVATIVES`."""
        return self**0.5

    def _switch(self, *_: object) -> NoReturn:
        raise cannot_take("a switch on the state, such as if, abs, max or where: it has no series")

    def _mix(self, *_: object, **__: object) -> NoReturn:
        raise MixingError

    def __array_function__(self, function: Any, _: object, arguments: Any, options: Any) -> Any:
        if function.__name__ in MIXING:
            raise MixingError
        return function.__wrapped__(*arguments, **options)

    __radd__, __rmul__, __hash__ = __add__, __mul__, object.__hash__
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __bool__ = _switch  # type: ignore[assignment]
    __abs__ = __mod__ = __floordiv__ = __floor__ = __ceil__ = __round__ = _switch
    sum = mean = max = min = std = _mix

    @property
    def x(self) -> Symbol:
        """The derivative in x."""
        return Symbol("d/dx", self)

    xx = property(lambda self: self.x.x)
    xxx = property(lambda self: self.x.x.x)
    xxxx = property(lambda self: self.x.x.x.x)


OPERANDS: Any = (Symbol, float, int, np.floating, np.integer)
for _name in DERIVATIVES:
    setattr(Symbol, _name, functools.partialmethod(Symbol.apply, _name))


def state(number: int, derivative: int = U) -> Symbol:
    """The symbol of one state or field, or of a derivative of it."""
    return Symbol("state", number, derivative)


def by_x(symbol: Any) -> Any:
    """The derivative of an expression in x, by the rules of calculus."""
    if not isinstance(symbol, Symbol):
        return 0.0
    operation, operands = symbol.operation, symbol.operands
    if operation in ("t", "x"):
        return float(operation == "x")
    if operation == "state":
        if operands[1] == U_XX:
            raise cannot_take("a derivative beyond the second")
        return state(operands[0], U_X if operands[1] == U else U_XX)
    if operation == "samples":  # which have a row for each x
        if (operands[0] != operands[0][0]).any():
            raise cannot_take("the derivative in x of a coefficient that it can only sample")
        return 0.0
    if operation == "d/dx":
        return by_x(by_x(operands[0]))
    if operation == "sum":
        return by_x(operands[0]) + by_x(operands[1])
    if operation == "product":
        return by_x(operands[0]) * operands[1] + operands[0] * by_x(operands[1])
    return symbol.slope() * by_x(operands[0])
