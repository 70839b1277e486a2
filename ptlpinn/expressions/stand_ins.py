"""A copy of a user's function in which `math` takes expressions, and a new array can hold them."""

from __future__ import annotations

import functools
import math
from types import FunctionType, MethodType, ModuleType

import numpy as np
from numpy.typing import ArrayLike

from ..problems.base import Function
from .expression import DERIVATIVES


class _StandIn:
    """A module, with some of its functions replaced."""

    def __init__(self, module: ModuleType, **replaced: object) -> None:
        self.__dict__.update(replaced, _module=module)

    def __getattr__(self, name: str) -> object:
        return getattr(self._module, name)


def _zeros(shape: int | tuple[int, ...], dtype: object = None) -> np.ndarray:
    return np.zeros(shape, object)


def _array(values: ArrayLike, dtype: object = None) -> np.ndarray:
    return np.array(values)


_MATH = {name: getattr(np, name) for name in (*DERIVATIVES, "sqrt") if hasattr(math, name)}
_MATH |= {"atan": np.arctan, "pow": pow, "fabs": abs}

# By the identity of what each replaces, since a function's globals need not be hashable.
_STAND_INS = {id(getattr(math, name)): function for name, function in _MATH.items()}
_STAND_INS[id(math)] = _StandIn(math, **_MATH)
_STAND_INS[id(np)] = _StandIn(np, zeros=_zeros, empty=_zeros, array=_array, asarray=_array)


def with_stand_ins(function: Function) -> Function:
    """The copy. The other functions of its file are copied too, and the originals do not change."""
    if isinstance(function, MethodType):
        return MethodType(with_stand_ins(function.__func__), function.__self__)
    if isinstance(function, functools.partial):
        inner = with_stand_ins(function.func)
        return type(function)(inner, *function.args, **function.keywords)
    if not isinstance(function, FunctionType):
        return function
    names: dict[str, object] = {}
    for name, value in list(function.__globals__.items()):
        if isinstance(value, FunctionType) and value.__globals__ is function.__globals__:
            names[name] = _with_globals(value, names)
        else:
            names[name] = _STAND_INS.get(id(value), value)
    return _with_globals(function, names)


def _with_globals(function: FunctionType, names: dict[str, object]) -> FunctionType:
    new = FunctionType(function.__code__, names, None, function.__defaults__, function.__closure__)
    new.__kwdefaults__ = function.__kwdefaults__
    return new
