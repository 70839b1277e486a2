"""How the fields of a problem enter a graph."""

from __future__ import annotations

import reprlib
from collections.abc import Callable

import numpy as np

from ....problems.extras import Extras, is_number
from ..calling import Fixed
from ..equation import Builder
from ..symbols import Symbol
from ..trace import Unknown

# The *form* of a field is what decides the graph: a function itself, a polynomial's powers, or
# NUMBER. Its numbers become parameters, so problems of one form share a model.
NUMBER = "a number"
Form = Callable[..., object] | tuple[int, ...] | str | None


def form_of(value: object, numbers: list[float | np.ndarray]) -> Form:
    """The form of a signal or a nonlinearity. Its numbers are added to the list."""
    if value is None or callable(value):
        return value
    if isinstance(value, dict):
        numbers += value.values()
        return tuple(value)
    assert isinstance(value, float | np.ndarray)
    numbers.append(value)
    return NUMBER


def is_settled(form: Form) -> bool:
    """Whether a model of this form can be kept. A Python function is traced again on each solve,
    since what it reads may have changed.
    """
    return not callable(form) or isinstance(form, np.ufunc)


def signal_of(builder: Builder, name: str, form: Form, *arguments: Symbol) -> Symbol | float:
    """A signal of this form, in a model."""
    if callable(form):
        return builder.call(name, form, *arguments)
    return 0.0 if form is None else builder.parameter(name)


def minus_epsilon_n(builder: Builder, form: Form, epsilon: Symbol, u: Symbol) -> Symbol:
    """-εN(u), for a nonlinearity of this form."""
    if callable(form):
        return -epsilon * builder.call("nonlinearity", form, u)
    assert isinstance(form, tuple)
    terms = [-epsilon * builder.parameter("nonlinearity") * u**power for power in form]
    return sum(terms[1:], terms[0]) if terms else u.lift(0)


def extra_arguments(
    extras: Extras, builder: Builder
) -> tuple[list[Unknown | Fixed], list[float | np.ndarray]]:
    """How to pass `args` to a function that is traced, and the parameters that this makes."""
    symbolic = "args" in builder.request.symbolic
    if symbolic and not all(map(is_number, extras.values)):
        raise TypeError(
            f"jacobian by args needs each to be a number; got {reprlib.repr(extras.values)}"
        )
    arguments: list[Unknown | Fixed] = []
    parameters: list[float | np.ndarray] = []
    for k, value in enumerate(extras.values):
        if k in extras.swept:
            array = extras.swept[k]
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
