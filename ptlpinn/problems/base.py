"""What all problems share: checked fields, and batches of them."""

from __future__ import annotations

import dataclasses
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from .. import checks
from ..engine.tracing.equation import Builder, Equation, Request
from ..engine.tracing.symbols import MAX_POWER, Symbol

if TYPE_CHECKING:
    from ..engine.tracing.field_equation import FieldEquation

# A field is `Any` where it is declared, since there it is input that is not yet checked.
Check = Callable[[str, Any], object]


class Swept:
    """Base of a field that is no array, but can hold a value for each member of a batch."""

    def members(self) -> int:
        """How many, or 0."""
        raise NotImplementedError

    def pick(self, index: int | np.ndarray) -> object:
        """The value for one member, or for some."""
        raise NotImplementedError


class Problem:
    """Base of the problem classes. A field that holds an array of values makes a batch."""

    CHECKS: ClassVar[dict[str, Check]]
    RANKS: ClassVar[dict[str, int]] = {}  # axes that a field has without a batch
    BUILT_IN: ClassVar[frozenset[str]] = frozenset()  # numbers that the graph holds as constants
    SAMPLED: ClassVar[frozenset[str]] = frozenset()  # functions that stay outside the graph
    STATES: ClassVar[tuple[str, ...]] = ()  # names, for plots

    batch: dict[str, int]  # the length of each field that has a batch axis

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in self.CHECKS}
        self.__dict__["batch"] = {}
        self.assign(given)
        if "forcing" in self.batch and self.__dict__["forcing"].dtype != object:
            raise ValueError(
                "forcing must be a constant or a function; got an array. For measured samples pass "
                "an interpolant, such as scipy.interpolate.CubicSpline(times, samples). "
                "For a sweep over constants, pass the array to Solver.solve"
            )

    def equation(self, request: Request) -> Equation | FieldEquation:
        """The equation of its members, which must all have the same functions."""
        raise NotImplementedError

    def differentiable(self) -> dict[str, tuple[int, ...]]:
        """The names that `Solver.jacobian` takes, and the shape of each."""
        raise NotImplementedError

    def check_together(self, changed: Mapping[str, object]) -> None:
        """Refuse fields that do not fit each other."""

    def assign(self, fields: Mapping[str, Any]) -> None:
        """Check and set fields, on a problem that nobody has seen yet."""
        values, batch = self.__dict__, dict(self.batch)
        for name, value in fields.items():
            if name not in self.CHECKS:
                checks.known(f"field of {type(self).__name__}", [name], self.CHECKS)
            values[name] = value = self.CHECKS[name](name, value)
            batch.pop(name, None)
            if not isinstance(value, float) and (size := _size(name, value, self.RANKS)):
                batch[name] = size
        if len(batch) > 1 and len(set(batch.values())) > 1:
            raise ValueError(f"arrays in one batch must have one length; got lengths {batch}")
        values["batch"] = batch
        self.check_together(fields)

    def _copy(self) -> Self:
        new = object.__new__(type(self))
        new.__dict__.update(self.__dict__)
        return new

    def replaced(self, fields: Mapping[str, Any]) -> Self:
        """As dataclasses.replace, but checking only what changed."""
        new = self._copy()
        new.assign(fields)
        return new

    @property
    def members(self) -> int:
        """How many problems this stands for."""
        return next(iter(self.batch.values())) if self.batch else 1

    def take(self, index: int | np.ndarray, names: Iterable[str] | None = None) -> Self:
        """Members of a batch. An integer drops the batch axis, of all fields or of `names`."""
        new = self._copy()
        batch = new.__dict__["batch"] = dict(self.batch)
        for name in names or self.batch:
            new.__dict__[name] = value = _pick(self.__dict__[name], index)
            batch[name] = _size(name, value, self.RANKS)
            if not batch[name]:
                del batch[name]
        return new

    def groups(self) -> Iterator[tuple[np.ndarray, Self]]:
        """Sets of members that can share one graph, each with its problem.

        A field that the members of a group share loses its batch axis, so a group's problem can
        stand for one member that comes several times.
        """
        keys = {}
        for name in self.batch.keys() - self.SAMPLED:
            value = getattr(self, name)
            parts = value if type(value) is tuple else (value,)
            if name in self.BUILT_IN or any(map(_is_mixed, parts)):
                keys[name] = np.column_stack([_labels(part, self.members) for part in parts])
        if not keys:
            yield np.arange(self.members), self
            return
        for index in equal_rows(np.hstack(list(keys.values()))):
            yield index, self.take(index).take(0, keys)

    def __repr__(self) -> str:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        shown = (f"{f.name}={show(getattr(self, f.name))}" for f in fields)
        return f"{type(self).__name__}({', '.join(s for s in shown if not s.endswith('=None'))})"


def equal_rows(matrix: np.ndarray) -> list[np.ndarray]:
    """The indices of each set of equal rows."""
    labels = np.unique(matrix.reshape(len(matrix), -1), axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _is_mixed(value: object) -> bool:
    return isinstance(value, np.ndarray) and value.dtype == object


def _labels(value: object, members: int) -> np.ndarray:
    """Rows of numbers that are equal for members with the same value."""
    if not isinstance(value, np.ndarray):
        return np.zeros(members)
    if value.dtype == object:
        return np.unique([id(v) for v in value], return_inverse=True)[1].astype(float)
    return value.reshape(members, -1)


def show(value: object) -> str:
    """A field, in short."""
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    if type(value) is tuple:
        return f"({', '.join(map(show, value))}{',' * (len(value) == 1)})"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k}: {show(v)}" for k, v in value.items()) + "}"
    if isinstance(value, np.ndarray):
        small = value.size <= 9 and value.dtype != object
        return str(value.tolist()) if small else f"<array {value.shape}>"
    return f"{value:g}" if isinstance(value, float) else repr(value)


def _size(name: str, value: object, ranks: Mapping[str, int]) -> int:
    """Length of a field's batch axis, or 0."""
    if isinstance(value, np.ndarray):
        return len(value) if value.dtype == object or value.ndim > ranks.get(name, 0) else 0
    if isinstance(value, Swept):
        return value.members()
    if not isinstance(value, dict) and type(value) is not tuple:
        return 0
    parts = value.values() if isinstance(value, dict) else value
    sizes = {len(part) for part in parts if isinstance(part, np.ndarray)}
    if len(sizes) > 1:
        raise ValueError(f"arrays in {name} must have one length; got lengths {sorted(sizes)}")
    return max(sizes, default=0)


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


def objects(name: str, value: Any, check: Check) -> np.ndarray | None:
    """A list of functions or mappings as a batch; None if `value` is no such list."""
    listed = isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object)
    if not listed or not any(callable(v) or isinstance(v, Mapping) for v in value):
        return None
    if all(map(callable, value)):  # which every check lets through
        return np.fromiter(value, object, len(value))
    batch = np.empty(len(value), dtype=object)
    for k, part in enumerate(value):
        batch[k] = check(name, part)
        if isinstance(batch[k], np.ndarray) or _size(name, batch[k], {}):
            raise ValueError(f"{name} can hold one batch only; got {reprlib.repr(value)}")
    return batch


def signal(name: str, value: Any) -> object:
    """None, a number or a function, or a batch of them."""
    if value is None or callable(value):
        return value
    batch = objects(name, value, signal)
    return checks.number(name, value) if batch is None else batch


def nonlinearity(name: str, value: Any) -> object:
    """A mapping from powers to coefficients or a function, or a batch of them."""
    if callable(value):
        return value
    if isinstance(value, Mapping):
        return {
            checks.integer(f"a power in {name}", p, 0, MAX_POWER): checks.number(f"{name}[{p}]", c)
            for p, c in value.items()
        }
    if (batch := objects(name, value, nonlinearity)) is None:
        raise TypeError(
            f"{name} must map powers to coefficients, like {{3: 1}}, or be a function; "
            f"got {reprlib.repr(value)}"
        )
    return batch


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
