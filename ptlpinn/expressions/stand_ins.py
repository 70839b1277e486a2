"""A copy of a user's function in which `math` takes expressions, and a new array can hold them.

The copy reads a stand-in for everything that the function reads: its globals, its closure, its
defaults, and the attributes of its objects and modules. The originals never change.
"""

from __future__ import annotations

import builtins
import contextlib
import enum
import functools
import math
import sys
from collections.abc import Callable, Collection
from types import CellType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import TypeVar, cast

import numpy as np

from ..problems.base import Function
from .expression import DERIVATIVES, Expression, Operand

Read = TypeVar("Read")

# The functions whose arrays of floats are made able to hold expressions. Such an array is no use to
# `np.exp` or `np.linalg`, so these sets are tried from the smallest up.
OUTPUTS = (np.zeros, np.empty, np.zeros_like, np.empty_like)
FILLED_ARRAYS = (*OUTPUTS, np.ones, np.full, np.ones_like, np.full_like)
ALL_ARRAYS = (*FILLED_ARRAYS, np.eye, np.array, np.asarray)
LIBRARIES = {"numpy", "scipy", *sys.stdlib_module_names}  # whose code is left as it is
OPERATORS = ("__getitem__", "__add__", "__mul__")  # an object with one of these is taken for data


def _log(u: Operand, base: Operand = math.e) -> Operand:
    return np.log(u) / np.log(base)  # type: ignore[arg-type]


def _from_math(on_numbers: Function, on_expressions: Function) -> Function:
    def stand_in(*arguments: object) -> object:
        if any(isinstance(argument, Expression) for argument in arguments):
            return on_expressions(*arguments)
        return on_numbers(*arguments)

    return stand_in


def _from_numpy(create: Function, holds_expressions: bool) -> Function:
    def stand_in(*arguments: object, **options: object) -> object:
        try:
            array = np.asanyarray(create(*arguments, **options))
        except TypeError:  # as for np.array(expressions, dtype=float)
            dtype = options.get("dtype", arguments[-1])
            if not np.issubdtype(dtype, np.floating):  # type: ignore[arg-type]
                raise
            return create(arguments[0], dtype=object)
        if holds_expressions and array.dtype.kind == "f":
            return array.astype(object)
        return array

    return stand_in


_IN_NUMPY = [*DERIVATIVES, "sqrt", "log2", "log10"]
_MATH: dict[str, Function] = {name: getattr(np, name) for name in _IN_NUMPY if hasattr(math, name)}
_MATH |= {"atan": np.arctan, "log": _log, "pow": pow, "fabs": abs}


class StandIns:
    """The stand-in for anything that a function reads, each made once.

    The arrays of the NumPy functions in `holding` can hold expressions.
    """

    def __init__(self, holding: Collection[Function]) -> None:
        self._holds_all = holding is ALL_ARRAYS
        # By identity, since what is read need not be hashable. Each original is kept alive.
        self._made: dict[int, tuple[object, object]] = {}
        for name, function in _MATH.items():
            self._keep(getattr(math, name), _from_math(getattr(math, name), function))
        for create in ALL_ARRAYS:
            self._keep(create, _from_numpy(create, create in holding))

    def __call__(self, value: Read) -> Read:
        """The stand-in, which for plain data is the value itself."""
        if id(value) not in self._made:
            self._keep(value, self._new(value))
        return cast(Read, self._made[id(value)][1])

    def _keep(self, original: object, stand_in: object) -> None:
        self._made[id(original)] = original, stand_in

    def _new(self, value: object) -> object:
        if isinstance(value, FunctionType):
            return value if _is_in_library(value) else self._copy(value)
        if isinstance(value, MethodType):
            return MethodType(self(value.__func__), self(value.__self__))
        if isinstance(value, functools.partial):
            return functools.partial(self(value.func), *self(value.args), **self(value.keywords))
        if type(value) is list or type(value) is tuple:
            return type(value)(map(self, value))
        if type(value) is dict:
            return {key: self(entry) for key, entry in value.items()}
        if self._holds_all and isinstance(value, np.ndarray) and value.dtype.kind == "f":
            return value.astype(object)
        if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
            return self(value.py_func)
        if _may_hold_functions(value):
            return _Attributes(value, self)
        return value

    def _copy(self, function: FunctionType) -> FunctionType:
        closure = function.__closure__ or ()
        cells = tuple(CellType() for _ in closure)
        copy = FunctionType(function.__code__, _Globals(function, self), closure=cells)
        self._keep(function, copy)  # now, since a function may be in its own closure
        copy.__defaults__ = self(function.__defaults__)
        copy.__kwdefaults__ = self(function.__kwdefaults__)
        copy.__dict__ = self(function.__dict__)
        for cell, original in zip(cells, closure, strict=True):
            with contextlib.suppress(ValueError):  # the variable has no value yet
                cell.cell_contents = self(original.cell_contents)
        return copy


def _is_in_library(definition: FunctionType | type) -> bool:
    module = definition.__module__
    if isinstance(definition, FunctionType):  # a decorator may have given it another's name
        module = definition.__globals__.get("__name__", "")
    return str(module).partition(".")[0] in LIBRARIES


def _may_hold_functions(value: object) -> bool:
    if isinstance(value, ModuleType | SimpleNamespace):
        return True
    if isinstance(value, type | enum.Enum) or _is_in_library(type(value)):
        return False
    return callable(value) or not any(hasattr(value, name) for name in OPERATORS)


class _Attributes:
    """An object or a module, whose attributes are read as their stand-ins."""

    def __init__(self, original: object, stand_ins: StandIns) -> None:
        self.__original = original
        self.__stand_ins = stand_ins

    def __getattr__(self, name: str) -> object:
        return self.__stand_ins(getattr(self.__original, name))

    def __call__(self, *arguments: object, **options: object) -> object:
        call = cast(Callable[..., object], self.__getattr__("__call__"))
        return call(*arguments, **options)


class _Globals(dict[str, object]):
    """A function's globals, each replaced by its stand-in when it is first read."""

    def __init__(self, function: FunctionType, stand_ins: StandIns) -> None:
        self._originals = function.__globals__
        self._stand_ins = stand_ins
        super().__init__(__builtins__=vars(builtins) | {"__import__": self._imported})

    def __missing__(self, name: str) -> object:
        return self._stand_ins(self._originals[name])

    def _imported(self, name: str, _: object, *arguments: object) -> ModuleType:
        """What an `import` inside the function gives."""
        module = __import__(name, self._originals, *arguments)  # type: ignore[arg-type]
        return self._stand_ins(module)
