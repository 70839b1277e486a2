"""What all problems share: checked fields, batches, and the form handed to the solver."""

from __future__ import annotations

import dataclasses
import reprlib
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .. import checks
from .functions import sample
from .terms import Monomial, Pointwise, Polynomial, Terms
from .tracing import MAX_POWER, trace

ONE_MEMBER = np.zeros(1, np.intp)


class Load(NamedTuple):
    """All that can change while the linear operator stays, for a block of members.

    The functions take `members` first and return one row a member, or one for all.
    """

    members: np.ndarray
    start: Any  # ODE: (members, states). PDE: (members, x) -> (members, u or u and u_t, x)
    terms: Terms
    forcing: Callable[..., np.ndarray] | None = None  # (members, t, x) -> (., states or x, t)
    boundary: Callable[..., np.ndarray] | None = None  # (members, t) -> (., 2, t)
    timed: bool = False  # whether forcing or boundary may hide a feature between the points
    knots: Any = None  # times at which the forcing is known not to be smooth
    epsilon: Any = None  # set for uniform initial conditions, the one method that needs it alone
    out: Any = None  # where a batch wants this block's y, which saves a copy

    def take(self, index: np.ndarray) -> Load:
        """The same for some of the members."""
        start = self.start if callable(self.start) else self.start[index]
        epsilon = _pick(self.epsilon, index)
        return Load(self.members[index], start, self.terms.take(index), *self[3:-2], epsilon)


class Problem:
    """Base of the problem classes. A field that holds an array of values makes a batch."""

    _CHECKS: ClassVar[dict[str, Callable[[str, Any], Any]]]
    _RANKS: ClassVar[dict[str, int]] = {"_rest": 1}  # axes that a field has without a batch
    _OPERATOR: ClassVar[frozenset[str]]  # fields behind the linear operator
    _SHAPE: ClassVar[frozenset[str]] = frozenset({"nonlinearity"})  # fields behind N
    _SENSITIVE: ClassVar[tuple[str, ...]]  # fields that `Solver.jacobian` takes
    _STATES: ClassVar[tuple[str, ...]] = ()  # names, for plots
    _ORIGIN: ClassVar[float] = 0.0  # the solver works with y minus this
    _REST: ClassVar[tuple[tuple[int, Monomial], ...]] = ()  # the terms that `_anchored` adds to g

    epsilon: Any
    _rest: np.ndarray | None = None  # their coefficients
    _batched: dict[str, int]  # size of each field that has a batch axis

    def __post_init__(self) -> None:
        given = {name: getattr(self, name) for name in self._CHECKS}
        self.__dict__["_batched"] = {}
        self._assign(given)
        if "forcing" in self._batched and self.__dict__["forcing"].dtype != object:
            raise ValueError(
                "forcing must be a constant or a function; got an array. For measured samples pass "
                "an interpolant, such as scipy.interpolate.CubicSpline(times, samples). "
                "For a sweep over constants, pass the array to Solver.solve"
            )

    def _assign(self, fields: Mapping[str, Any]) -> None:
        values, batched = self.__dict__, dict(self._batched)
        for name, value in fields.items():
            if name not in self._CHECKS:
                checks.known(f"field of {type(self).__name__}", [name], self._CHECKS)
            values[name] = value = self._CHECKS[name](name, value)
            batched.pop(name, None)
            if not isinstance(value, float) and (size := _size(name, value, self._RANKS)):
                batched[name] = size
        if len(batched) > 1 and len(set(batched.values())) > 1:
            raise ValueError(f"arrays in one batch must have one length; got lengths {batched}")
        values["_batched"] = batched
        self._check_together(fields)

    def _copy(self) -> Self:
        new = object.__new__(type(self))
        new.__dict__.update(self.__dict__)
        return new

    def _replace(self, fields: Mapping[str, Any]) -> Self:
        """As dataclasses.replace, but checking only what changed."""
        new = self._copy()
        new._assign(fields)
        return new

    def _take(self, index: Any, names: Any = None) -> Self:
        """Members of a batch. An integer drops the batch axis, of all fields or of `names`."""
        new = self._copy()
        batched = new.__dict__["_batched"] = dict(self._batched)
        for name in names or self._batched:
            new.__dict__[name] = value = _pick(self.__dict__[name], index)
            batched[name] = _size(name, value, self._RANKS)
            if not batched[name]:
                del batched[name]
        return new

    def _check_together(self, changed: Mapping[str, Any]) -> None:
        """Refuse fields that do not fit each other."""

    def _operator(self) -> Any:
        """The matrix B, or a FieldOperator."""
        raise NotImplementedError

    def _anchored(self, own: Self, step: float) -> Self:
        """The same problem, on the nearest operator of a lattice and with the rest moved into g.

        The lattice passes through the operator of `own`, and its rates are `step` apart. A sweep
        or a fit then factorises once for each point of it, not once for each member.
        """
        fields, rest = self._nearest(own, step)
        new = self._copy()
        new.__dict__.update(fields, _rest=np.array(rest).T)
        if not self._OPERATOR.isdisjoint(self._batched):
            size = len(rest[0])
            new.__dict__.update({name: value + np.zeros(size) for name, value in fields.items()})
            new.__dict__["_batched"] = self._batched | dict.fromkeys([*fields, "_rest"], size)
        return new

    def _nearest(self, own: Self, step: float) -> tuple[dict[str, Any], list[Any]]:
        """For `_anchored`: the fields at the lattice point, and the coefficients of `_REST`."""
        raise NotImplementedError

    def _shape(self) -> Terms:
        """-N, so that g is this times `_strength`."""
        raise NotImplementedError

    def _strength(self) -> Any:
        return self.epsilon

    def _load(self, members: np.ndarray, terms: Terms, t0: float) -> Load:
        raise NotImplementedError

    def _sensitivity(self, name: str) -> tuple[Any, Callable[[np.ndarray], np.ndarray] | None]:
        """Derivatives by a field, one row an entry: of the start, and of the right-hand side.

        The second is a function of y, or of u_xx for a PDE. ε is left to the caller.
        """
        raise NotImplementedError

    def __repr__(self) -> str:
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        shown = (f"{f.name}={show(getattr(self, f.name))}" for f in fields)
        return f"{type(self).__name__}({', '.join(s for s in shown if not s.endswith('=None'))})"


def show(value: Any) -> str:
    """A field, in short."""
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))}{',' * (len(value) == 1)})"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k}: {show(v)}" for k, v in value.items()) + "}"
    if isinstance(value, np.ndarray):
        small = value.size <= 9 and value.dtype != object
        return str(value.tolist()) if small else f"<array {value.shape}>"
    return f"{value:g}" if isinstance(value, float) else repr(value)


def _size(name: str, value: Any, ranks: Mapping[str, int]) -> int:
    """Length of a field's batch axis, or 0."""
    if isinstance(value, np.ndarray):
        return len(value) if value.dtype == object or value.ndim > ranks.get(name, 0) else 0
    if callable(value) or not isinstance(value, dict | tuple):
        return 0
    parts = value.values() if isinstance(value, dict) else value
    sizes = {len(part) for part in parts if isinstance(part, np.ndarray)}
    if len(sizes) > 1:
        raise ValueError(f"arrays in {name} must have one length; got lengths {sorted(sizes)}")
    return max(sizes, default=0)


def _pick(value: Any, index: Any) -> Any:
    if isinstance(value, dict):
        return {key: _pick(part, index) for key, part in value.items()}
    if type(value) is tuple:
        return tuple(_pick(part, index) for part in value)
    return value[index] if isinstance(value, np.ndarray) else value


def objects(name: str, value: Any, check: Callable[[str, Any], Any]) -> np.ndarray | None:
    """A list of functions or mappings as a batch; None if `value` is no such list."""
    listed = isinstance(value, list | tuple) or getattr(value, "dtype", None) == np.dtype(object)
    if not listed or not any(callable(v) or isinstance(v, Mapping) for v in value):
        return None
    batch = np.empty(len(value), dtype=object)
    for k, part in enumerate(value):
        batch[k] = check(name, part)
        if isinstance(batch[k], np.ndarray) or _size(name, batch[k], {}):
            raise ValueError(f"{name} can hold one batch only; got {reprlib.repr(value)}")
    return batch


def signal(name: str, value: Any) -> Any:
    """None, a number or a function, or a batch of them."""
    if value is None or callable(value):
        return value
    batch = objects(name, value, signal)
    return checks.number(name, value) if batch is None else batch


def nonlinearity(name: str, value: Any) -> Any:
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


def scalar_shape(given: Any, row: int, near: float) -> Terms:
    """-N for a nonlinearity in the first state that forces equation `row`."""
    powers = given
    if callable(given):
        found = trace(lambda t, y: [given(y[0])], np.array([near]))
        if found is None:

            def function(t: np.ndarray, x: Any, y: np.ndarray) -> np.ndarray:
                return -sample("nonlinearity", given, y.ravel(), trial=True).reshape(y.shape)

            return Pointwise(function, (0,), (row,))
        powers = {len(monomial): c for (_, monomial), c in found.items()}
    powers = powers or {1: 0.0}
    coefficients = np.column_stack(np.broadcast_arrays(*powers.values()))
    return Polynomial.of(
        tuple((row, (0,) * p) for p in powers), np.negative(coefficients, order="C")
    )


def varies(*values: Any) -> bool:
    """Whether any of these signals is a function, or a batch with functions."""
    return any(callable(v) or (type(v) is np.ndarray and v.dtype == object) for v in values)


def knots(forcing: Any) -> np.ndarray | None:
    """The sample times of a SciPy interpolant, where windows should end."""
    if not type(forcing).__module__.startswith("scipy.interpolate"):
        return None
    times = getattr(forcing, "x", getattr(forcing, "t", None))
    return None if times is None else np.unique(times)
