"""The `args` of a user's function, any of which may be or hold parameters."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..expressions.comparison import Place
from ..expressions.expression import Parameter


class Arguments:
    """Some `args`, with the `parameters` that are in them."""

    def __init__(self, given: Sequence[object]) -> None:
        self._given = given
        self.parameters = _parameters_in(given)

    def at(self, place: Place) -> Sequence[object]:
        """The args for one call. They hold numbers if the place has those for the parameters."""
        if self.parameters and self.parameters[0].name in place:
            return [_with_numbers(entry, place) for entry in self._given]
        return self._given

    def own_values(self) -> Sequence[object]:
        """The args with each parameter's own value."""
        return self.at({each.name: each.value for each in self.parameters})


def _parameters_in(value: object) -> list[Parameter]:
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = list(value.flat)
    if type(value) is dict:
        value = list(value.values())
    if type(value) is tuple or type(value) is list:
        return [parameter for entry in value for parameter in _parameters_in(entry)]
    return [value] if isinstance(value, Parameter) else []


def _with_numbers(value: object, place: Place) -> object:
    if isinstance(value, Parameter):
        return place[value.name]
    if isinstance(value, np.ndarray) and _parameters_in(value):
        return np.reshape([place[parameter.name] for parameter in value.flat], value.shape)  # type: ignore[arg-type]
    if type(value) is dict:
        return {key: _with_numbers(entry, place) for key, entry in value.items()}
    if type(value) is tuple or type(value) is list:
        return type(value)([_with_numbers(entry, place) for entry in value])
    return value
