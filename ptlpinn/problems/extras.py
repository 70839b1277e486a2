"""`args`: the extra arguments of a user's function, which a sweep or a fit can vary."""

from __future__ import annotations

import numbers
import reprlib
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .. import checks
from ..engine.tracing.calling import Fixed
from ..engine.tracing.equation import Builder
from ..engine.tracing.trace import Unknown
from .base import Swept


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def _is_numeric(value: object) -> bool:
    return _is_number(value) or (type(value) is np.ndarray and value.dtype.kind in "fiu")


@dataclass(frozen=True, eq=False)
class Extras(Swept):
    """The arguments. Those at the places `swept` hold one value for each member of a batch."""

    values: tuple[object, ...]
    swept: dict[int, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, args: Any) -> Extras:
        """The `args` of a problem itself, which are never a batch."""
        if not isinstance(args, tuple | list | np.ndarray):
            raise TypeError(f"args must be a tuple, such as ({args!r},); got {args!r}")
        return cls(tuple(args))

    def changed_to(self, args: Any) -> list[Extras] | Extras:
        """New `args`: a tuple, a tuple with an array where this has a number, or a list of tuples.

        A list gives one Extras a member only if its tuples differ in more than their numbers.
        """
        if isinstance(args, tuple):
            swept = {
                k: np.asarray(checks.number(f"args[{k}]", value))
                for k, (own, value) in enumerate(zip(self.values, args, strict=False))
                if _is_number(own) and isinstance(value, np.ndarray) and value.ndim
            }
            if len(lengths := {len(array) for array in swept.values()}) > 1:
                raise ValueError(
                    f"arrays in args must have one length; got lengths {sorted(lengths)}"
                )
            return Extras(args, {k: np.array(args[k]) for k in swept})
        if not (isinstance(args, list) and args and all(isinstance(a, tuple) for a in args)):
            raise TypeError(f"args must be a tuple, or a list of tuples; got {reprlib.repr(args)}")
        swept = {}
        for k, column in enumerate(zip(*args, strict=False)):
            if any(value is not column[0] for value in column):
                if not all(map(_is_numeric, column)) or len(set(map(np.shape, column))) > 1:
                    return [Extras(member) for member in args]
                swept[k] = np.array(column)
        same_length = len(set(map(len, args))) == 1
        return (
            Extras(args[0], swept) if swept and same_length else [Extras(member) for member in args]
        )

    def members(self) -> int:
        """How many, or 0."""
        return len(next(iter(self.swept.values()))) if self.swept else 0

    def pick(self, index: int | np.ndarray) -> Self:
        """The arguments of one member, or of some."""
        chosen = {k: array[index] for k, array in self.swept.items()}
        if isinstance(index, np.ndarray):
            return replace(self, swept=chosen)
        return type(self)(tuple(chosen.get(k, value) for k, value in enumerate(self.values)))

    def shape(self) -> tuple[int, ...]:
        """The shape of a derivative by them."""
        return (len(self.values),)

    def arguments(self, builder: Builder) -> tuple[list[Unknown | Fixed], list[float | np.ndarray]]:
        """How to pass them to a function that is traced, and the parameters that this makes."""
        symbolic = "args" in builder.request.symbolic
        if symbolic and not all(map(_is_number, self.values)):
            raise TypeError(
                f"jacobian by args needs each to be a number; got {reprlib.repr(self.values)}"
            )
        arguments: list[Unknown | Fixed] = []
        parameters: list[float | np.ndarray] = []
        for k, value in enumerate(self.values):
            if k in self.swept:
                array = self.swept[k]
                columns = list(array.reshape(len(array), -1).T.astype(float))
                nodes = [builder.parameter("args").node for _ in columns]
                arguments.append(
                    Unknown(nodes, array.shape[1:], float if array.dtype.kind == "f" else int)
                )
                parameters += columns
            elif symbolic:
                arguments.append(Unknown([builder.parameter("args").node]))
                parameters.append(float(value))  # type: ignore[arg-type]
            else:
                arguments.append(Fixed(value))
        return arguments, parameters
