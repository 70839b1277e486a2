"""A problem's numbers as parameters: the symbols for them, and their values in a sweep."""

from __future__ import annotations

import functools
import operator
from collections.abc import Mapping

import numpy as np

from .. import arrays
from ..beyond.parametric import ParameterValues
from ..expressions.expression import Parameter
from ..problems.base import Problem
from ..problems.extras import is_numeric
from ..problems.numbers import AnyProblem, Path, entries, fields_holding, shape_of, with_entries

Numbers = dict[Path, np.ndarray]  # some entries of a problem. A batch has the members first


@functools.lru_cache(256)
def name_of(path: Path, index: tuple[int, ...] = ()) -> str:
    """That of the parameter for a number, or for one place in an array."""
    return str(path + index)


def with_symbols(problem: AnyProblem, centre: Mapping[Path, object]) -> AnyProblem:
    """The first member, with parameters for these entries. Each has the value that is given."""
    symbols: dict[Path, object] = {}
    for path, value in centre.items():
        array = np.empty(shape_of(value), object)
        for index, number in np.ndenumerate(value):  # type: ignore[call-overload]
            array[index] = Parameter(name_of(path, index), float(number))
        symbols[path] = array[()]
    return with_entries(problem, symbols)


def values_of(numbers: Numbers, centre: Mapping[Path, object]) -> ParameterValues:
    """The value of each of those parameters."""
    values = {}
    for path, array in numbers.items():
        shape = shape_of(centre[path])
        is_batch = array.ndim > len(shape)
        for index in np.ndindex(shape) if shape else [()]:
            values[name_of(path, index)] = array[:, *index, None] if is_batch else array[index]
    return values


def of_members(values: ParameterValues, members: int | np.ndarray) -> ParameterValues:
    """Those of one member, or of some."""
    index = (members, 0) if np.ndim(members) == 0 else members
    return {name: value[index] if value.ndim else value for name, value in values.items()}


def tensors_by_path(problem: Problem, fields: Mapping[str, object]) -> Numbers:
    """The entries of a problem that were given as tensors, in these fields, as float64."""
    given = arrays.tensors_in(fields)
    if not given:
        return {}
    model = given[0].double()
    fields = dict(fields)
    args = fields.get("args")
    if isinstance(args, list):  # of the members' tuples
        fields["args"] = list(zip(*args, strict=False))

    tensors = {}
    count = 0
    for path, value in entries(problem, fields_holding(problem, fields)).items():
        if path[0] in fields and is_numeric(value):
            entry = functools.reduce(operator.getitem, path, fields)  # type: ignore[arg-type]
            inside = arrays.tensors_in(entry)
            if inside:
                tensors[path] = arrays.stacked(model, entry).reshape(shape_of(value))
                count += len(inside)
    if count < len(given) or any(path[0] in ("length", "domain") for path in tensors):
        raise TypeError(
            "a tensor can stand for a number of the equation, its start or its ends. It cannot be "
            "the domain, or be in a list of mappings or of functions"
        )
    return tensors


def middle_member(problem: Problem) -> Problem:
    """The member of a batch whose numbers are nearest to the middle of their ranges."""
    first = entries(problem.take(0), problem.batch)
    distances = np.zeros(problem.members)
    for path, value in entries(problem, problem.batch).items():
        if is_numeric(value) and np.ndim(value) > np.ndim(first[path]):  # type: ignore[arg-type]
            columns = np.reshape(value, (problem.members, -1))  # type: ignore[call-overload]
            ranges = np.ptp(columns, axis=0)
            offsets = columns - columns.min(axis=0) - ranges / 2
            distances += np.sum((offsets / np.where(ranges, ranges, 1)) ** 2, axis=1)
    return problem.take(int(distances.argmin()))


def tensors_of_members(problem: Problem, tensors: Numbers, members: int | np.ndarray) -> Numbers:
    """Those of one member of a batch, or of some."""
    first = entries(problem.take(0), problem.CHECKS) if tensors else {}
    return {
        path: tensor[members] if tensor.ndim > np.ndim(first[path]) else tensor  # type: ignore[arg-type]
        for path, tensor in tensors.items()
    }
