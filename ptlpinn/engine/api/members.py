"""Taking some members out of a batch."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ...problems.base import Problem, Swept, batch_size

BUILT_IN = frozenset({"linear", "mass"})  # fields whose numbers are constants of the graph
SAMPLED = frozenset({"initial", "velocity"})  # fields whose functions stay outside the graph


def take(problem: Problem, index: int | np.ndarray, names: Iterable[str] | None = None) -> Problem:
    """Some members. An integer drops the batch axis, of all fields or of `names`."""
    new, batch = object.__new__(type(problem)), dict(problem.batch)
    new.__dict__.update(problem.__dict__, batch=batch)
    for name in names or problem.batch:
        new.__dict__[name] = value = _pick(problem.__dict__[name], index)
        batch[name] = batch_size(name, value, problem.RANKS)
        if not batch[name]:
            del batch[name]
    return new


def groups(problem: Problem) -> Iterator[tuple[np.ndarray, Problem]]:
    """Sets of members that can share one graph, each with its problem.

    A field that the members of a group share loses its batch axis, so a group's problem can
    stand for one member that comes several times.
    """
    keys = {}
    for name in problem.batch.keys() - SAMPLED:
        value = getattr(problem, name)
        parts = value if type(value) is tuple else (value,)
        if name in BUILT_IN or any(map(_holds_objects, parts)):
            keys[name] = np.column_stack([_labels(part, problem.members) for part in parts])
    if not keys:
        yield np.arange(problem.members), problem
        return
    for index in equal_rows(np.hstack(list(keys.values()))):
        yield index, take(take(problem, index), 0, keys)


def equal_rows(matrix: np.ndarray) -> list[np.ndarray]:
    """The indices of each set of equal rows."""
    labels = np.unique(matrix.reshape(len(matrix), -1), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _holds_objects(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _labels(value: object, members: int) -> np.ndarray:
    """Rows of numbers that are equal for members with the same value."""
    if not isinstance(value, np.ndarray):
        return np.zeros(members)
    if value.dtype == object:
        return np.unique([id(v) for v in value], return_inverse=True)[1].astype(float)
    return value.reshape(members, -1)


def _pick(value: object, index: int | np.ndarray) -> object:
    if isinstance(value, dict):
        return {key: _pick(part, index) for key, part in value.items()}
    if type(value) is tuple:
        return tuple(_pick(part, index) for part in value)
    if isinstance(value, Swept):
        return value.pick(index)
    if not isinstance(value, np.ndarray):
        return value
    picked = value[index]
    return float(picked) if isinstance(picked, np.floating) else picked
