"""Symbols: stand-ins for numbers, whose arithmetic adds nodes to a graph."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from . import operations as op
from .graph import ZERO, Graph

MAX_POWER = 100  # whole powers up to this are products
MAX_BRANCHES = 64  # paths through a function. They double with each `if`, and all are computed
REAL = (float, int, np.floating, np.integer, np.bool_)

Operator = Callable[["Symbol", object], "Symbol"]


def _binary(name: str, operation: int, reflected: bool = False) -> Operator:
    name = f"__r{name}__" if reflected else f"__{name}__"

    def method(self: Symbol, other: object) -> Symbol:
        graph = self.graph
        if type(other) is Symbol and other.graph is graph:
            node = other.node
        elif isinstance(other, REAL):
            node = graph.constant(other)  # type: ignore[arg-type]
        elif isinstance(other, Symbol):
            node = self.lift(other).node
        elif isinstance(other, complex | np.complexfloating):
            return getattr(Complex.of(self, self), name)(other)
        else:
            return NotImplemented
        if reflected:
            return Symbol(graph, graph.add(operation, node, self.node))
        return Symbol(graph, graph.add(operation, self.node, node))

    return method


def _refuse(what: str) -> Callable[..., NoReturn]:
    return lambda self, *_: self.graph.spoil(f"it needs {what}")


class Symbol:
    """A real number that is not known yet. `arrays.py` teaches it NumPy's functions."""

    __slots__ = ("graph", "node")
    shape, ndim, size = (), 0, 1

    def __init__(self, graph: Graph, node: int) -> None:
        self.graph, self.node = graph, node

    def lift(self, value: object) -> Symbol:
        """A number or a symbol, as a symbol of this graph."""
        if isinstance(value, REAL):
            return Symbol(self.graph, self.graph.constant(float(value)))
        if not isinstance(value, Symbol) or value.graph is not self.graph:
            self.graph.spoil(f"it mixes the state with a {type(value).__name__}")
        return value

    def apply(self, operation: int, b: object = 0, c: object = 0) -> Symbol:
        """An operation with this as its first operand."""
        graph = self.graph
        return Symbol(graph, graph.add(operation, self.node, self.lift(b).node, self.lift(c).node))

    def function(self, operation: int) -> Symbol:
        """An operation on this alone."""
        return Symbol(self.graph, self.graph.add(operation, self.node))

    __add__, __radd__ = _binary("add", op.ADD), _binary("add", op.ADD, True)
    __sub__, __rsub__ = _binary("sub", op.SUBTRACT), _binary("sub", op.SUBTRACT, True)
    __mul__, __rmul__ = _binary("mul", op.MULTIPLY), _binary("mul", op.MULTIPLY, True)
    __truediv__, __rtruediv__ = _binary("truediv", op.DIVIDE), _binary("truediv", op.DIVIDE, True)
    __rpow__, _power = _binary("pow", op.POWER, True), _binary("pow", op.POWER)

    def __neg__(self) -> Symbol:
        return self.function(op.NEGATE)

    def __pos__(self) -> Symbol:
        return self

    def __pow__(self, power: object) -> Symbol:
        """Whole and half powers are products and a square root, which are far quicker."""
        if not isinstance(power, REAL) or not abs(float(power)) <= MAX_POWER or (2 * power) % 1:
            return self._power(power)
        if power < 0:
            return 1 / self ** -float(power)
        if power % 1:
            root = self.function(op.SQRT)
            return root * self ** int(power) if power > 1 else root
        if power < 2:
            return self if power else self.lift(1)
        half = self ** (int(power) // 2)
        return half * half * self if power % 2 else half * half

    def __abs__(self) -> Symbol:
        return self.apply(op.KINK, 0).apply(op.WHERE, -self, self)

    def __floor__(self) -> Symbol:
        return self.function(op.FLOOR)

    def __ceil__(self) -> Symbol:
        return -(-self).function(op.FLOOR)

    def __floordiv__(self, other: object) -> Symbol:
        return np.floor(self / other)  # type: ignore[call-overload]

    def __rfloordiv__(self, other: object) -> Symbol:
        return np.floor(other / self)  # type: ignore[call-overload]

    def __mod__(self, other: object) -> Symbol:
        return self - (self // other) * other

    def __rmod__(self, other: object) -> Symbol:
        return other - (other // self) * self

    def _compare(self, other: object, operation: int, reflected: bool) -> Condition:
        if isinstance(other, np.ndarray):
            return NotImplemented
        left, right = (self.lift(other), self) if reflected else (self, self.lift(other))
        return Condition(self.graph, self.graph.add(operation, left.node, right.node))

    def __lt__(self, other: object) -> Condition:
        return self._compare(other, op.LESS, False)

    def __le__(self, other: object) -> Condition:
        return self._compare(other, op.LESS_EQUAL, False)

    def __gt__(self, other: object) -> Condition:
        return self._compare(other, op.LESS, True)

    def __ge__(self, other: object) -> Condition:
        return self._compare(other, op.LESS_EQUAL, True)

    def __eq__(self, other: object) -> Condition:  # type: ignore[override]
        return (self <= other) & (self >= other)

    def __ne__(self, other: object) -> Condition:  # type: ignore[override]
        return ~(self == other)

    def __bool__(self) -> bool:
        return bool(self != 0)

    # Whatever needs the number itself spoils the trace.
    __float__ = __complex__ = _refuse("the value of t or the state as a plain number")
    __int__ = __index__ = __trunc__ = __round__ = _refuse("t or the state as a whole number")
    __hash__ = _refuse("t or the state as a key")

    @property
    def real(self) -> Symbol:
        """Itself."""
        return self

    imag = 0.0

    def conjugate(self) -> Symbol:
        """Itself."""
        return self


numbers.Real.register(Symbol)  # so that np.isscalar answers as it does for a number


class Condition(Symbol):
    """A truth value, as 1 or 0."""

    __slots__ = ()

    def __bool__(self) -> bool:
        """An `if`. The tracer runs the function again for the other answer."""
        answers = self.graph.answers
        if len(answers) > MAX_BRANCHES:
            self.graph.spoil("it has too many branches")
        return answers.setdefault(self.node, True)

    def __index__(self) -> int:  # type: ignore[override]
        """A choice between two entries of a list is an `if` too."""
        return int(bool(self))

    __int__ = __index__  # type: ignore[assignment]

    def __invert__(self) -> Condition:
        return Condition(self.graph, (1 - self).node)

    def __and__(self, other: object) -> Condition:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return Condition(self.graph, (self * truth(other)).node)

    def __or__(self, other: object) -> Condition:
        return ~(~self & np.logical_not(other))  # type: ignore[call-overload]

    def __add__(self, other: object) -> Symbol:
        """Python counts True + True as 2, and NumPy as True. Only the function can say which."""
        self.graph.is_ambiguous |= isinstance(other, Condition | np.bool_)
        return Symbol.__add__(self, other)

    __rand__, __ror__, __radd__ = __and__, __or__, __add__


def truth(value: object) -> Condition | bool:
    """bool(value), without branching on it."""
    return value if isinstance(value, Condition) else value != 0


def where(condition: object, a: object, b: object) -> object:
    """a if the condition holds, and else b."""
    if not isinstance(condition, Symbol):
        return a if condition else b
    if isinstance(a, Complex | complex) or isinstance(b, Complex | complex):
        a, b = Complex.of(a, condition), Complex.of(b, condition)
        return Complex(
            *(condition.apply(op.WHERE, *pair) for pair in zip(a.parts, b.parts, strict=True))
        )
    chosen = truth(condition)
    assert isinstance(chosen, Condition)
    return chosen.apply(op.WHERE, a, b)


class Complex:
    """A complex number that is not known yet, as two real symbols."""

    __slots__ = ("real", "imag")

    def __init__(self, real: Symbol, imag: Symbol) -> None:
        self.real, self.imag = real, imag

    @staticmethod
    def of(value: object, beside: Symbol) -> Complex:
        """Any number or symbol, in the graph of another."""
        if isinstance(value, Complex):
            return value
        if isinstance(value, complex | np.complexfloating):
            return Complex(beside.lift(value.real), beside.lift(value.imag))
        return Complex(beside.lift(value), Symbol(beside.graph, ZERO))

    @property
    def parts(self) -> tuple[Symbol, Symbol]:
        """The real and the imaginary part."""
        return self.real, self.imag

    def __add__(self, other: object) -> Complex:
        if isinstance(other, np.ndarray):
            return NotImplemented
        other = Complex.of(other, self.real)
        return Complex(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other: object) -> Complex:
        if isinstance(other, np.ndarray):
            return NotImplemented
        (a, b), (c, d) = self.parts, Complex.of(other, self.real).parts
        return Complex(a * c, b * c) if d.node == ZERO else Complex(a * c - b * d, a * d + b * c)

    def __rtruediv__(self, other: object) -> Complex:
        return self.conjugate() * (1 / (self.real**2 + self.imag**2)) * other

    def __pow__(self, power: object) -> Complex:
        if isinstance(power, REAL) and power in range(1, MAX_POWER + 1):
            return math.prod([self] * (int(power) - 1), start=self)  # type: ignore[call-overload]
        return (self.log() * power).exp()

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imag)

    def __sub__(self, other: complex) -> Complex:
        return self + -other

    def __rsub__(self, other: object) -> Complex:
        return -self + other

    def __truediv__(self, other: complex) -> Complex:
        return self * (1 / other)

    def __abs__(self) -> Symbol:
        return (self.real**2 + self.imag**2) ** 0.5

    __radd__, __rmul__ = __add__, __mul__

    def conjugate(self) -> Complex:
        """Its complex conjugate."""
        return Complex(self.real, -self.imag)

    def exp(self) -> Complex:
        """Its exponential."""
        size = self.real.function(op.EXP)
        return Complex(size * self.imag.function(op.COS), size * self.imag.function(op.SIN))

    def log(self) -> Complex:
        """Its principal logarithm."""
        return Complex(abs(self).function(op.LOG), self.imag.apply(op.ARCTAN2, self.real))

    def _refuse(self, *_: object) -> NoReturn:
        self.real.graph.spoil("it needs the value of a complex state")

    __bool__ = __complex__ = __eq__ = __ne__ = __hash__ = _refuse
