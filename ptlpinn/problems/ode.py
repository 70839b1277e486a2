"""Ordinary differential equations."""

from __future__ import annotations

import dataclasses
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from .. import checks
from . import base
from .base import Load, Problem
from .functions import sample, sample_each
from .terms import Pointwise, Polynomial, Terms
from .tracing import trace

MAX_STATES = 2000


def _pair(first: Any, second: Any, count: int) -> np.ndarray:
    if count == 1 and type(first) is type(second) is float:
        return np.array([first, second])[None]
    start = np.empty((count, 2))
    start[:, 0], start[:, 1] = first, second
    return start


def _steps(gap: Any, step: float) -> Any:
    """A gap between two rates, to the nearest whole number of steps."""
    return (gap / step + 0.5) // 1 * step


@dataclass(frozen=True, repr=False)
class Oscillator(Problem):
    """x'' + 2ζω0 x' + ω0² x + ε N(x) = f(t), with states x and x'.

    `nonlinearity` maps powers to coefficients, or is a function of x. `forcing` is a number or a
    function of t.
    """

    zeta: Any = 0
    epsilon: Any = 0
    omega0: Any = 1
    nonlinearity: Any = field(default_factory=lambda: {3: 1})
    forcing: Any = None
    x0: Any = 1
    v0: Any = 0

    _CHECKS = dict.fromkeys(["zeta", "epsilon", "omega0", "x0", "v0"], checks.number) | dict(
        nonlinearity=base.nonlinearity, forcing=base.signal
    )
    _OPERATOR = frozenset({"zeta", "omega0"})
    _SENSITIVE = ("x0", "v0", "epsilon", "zeta", "omega0")
    _STATES = ("x", "x'")
    _REST = ((1, (0,)), (1, (1,)))

    def _check_together(self, changed: Mapping[str, Any]) -> None:
        if "omega0" in changed and (least := checks.least(self.omega0)) < 0:
            raise ValueError(f"omega0 must be zero or positive; got {least:g}")

    def _operator(self) -> np.ndarray:
        return np.array([[0, -1], [self.omega0**2, 2 * self.zeta * self.omega0]])

    def _nearest(self, own: Self, step: float) -> tuple[dict[str, Any], list[Any]]:
        omega0 = abs(own.omega0 + _steps(self.omega0 - own.omega0, step))
        omega0 += (omega0 == 0) * step / 2  # zeta cannot express damping without it
        decay = self.zeta * self.omega0
        scale = own.omega0 / omega0
        zeta = own.zeta * scale + _steps(decay - own.zeta * own.omega0, step) / omega0
        rest = [omega0**2 - self.omega0**2 + 0 * decay, 2 * (zeta * omega0 - decay)]
        return dict(zeta=zeta, omega0=omega0), rest

    def _shape(self) -> Terms:
        return base.scalar_shape(self.nonlinearity, 1, np.ravel(self.x0)[0])

    def _load(self, members: np.ndarray, terms: Terms, t0: float) -> Load:
        start = _pair(self.x0, self.v0, len(members))
        if isinstance(terms, Pointwise):
            sample("nonlinearity", self.nonlinearity, start[:1, 0])
        if self.forcing is None:
            return Load(members, start, terms)

        def forcing(members: np.ndarray, t: np.ndarray, x: None) -> np.ndarray:
            return sample_each("forcing", self.forcing, members, t) * [[0], [1]]

        timed, knots = base.varies(self.forcing), base.knots(self.forcing)
        return Load(members, start, terms, forcing, None, timed, knots)

    def _sensitivity(self, name: str) -> tuple[Any, Any]:
        slopes = {"zeta": [0, -2 * self.omega0], "omega0": [-2 * self.omega0, -2 * self.zeta]}
        start = [[name == "x0", name == "v0"]]
        if name not in slopes:
            return start, None
        return start, np.array([[[0, 0], slopes[name]]]).__matmul__


@dataclass(frozen=True, repr=False)
class LotkaVolterra(Problem):
    """x' = x - xy and y' = α(xy - y), for prey x and predators y.

    The series expands about (1, 1), as x = 1 + εξ and y = 1 + εη. The populations do not depend
    on `epsilon`, which only names the expansion parameter.
    """

    alpha: Any
    x0: Any
    y0: Any
    epsilon: Any = 0.5

    _CHECKS = dict.fromkeys(["alpha", "x0", "y0", "epsilon"], checks.positive)
    _OPERATOR = _SHAPE = frozenset({"alpha"})
    _SENSITIVE = ("x0", "y0", "epsilon", "alpha")
    _STATES = ("prey", "predators")
    _ORIGIN = 1.0
    _REST = ((1, (0,)), (1, (0, 1)))

    def _operator(self) -> np.ndarray:
        return np.array([[0, 1], [-self.alpha, 0]])

    def _nearest(self, own: Self, step: float) -> tuple[dict[str, Any], list[Any]]:
        root = own.alpha**0.5
        alpha = own.alpha * (1 + _steps(self.alpha**0.5 - root, step) / root) ** 2
        return dict(alpha=alpha), [self.alpha - alpha] * 2

    def _shape(self) -> Terms:
        return Polynomial.of(((0, (0, 1)), (1, (0, 1))), [-1, self.alpha])

    def _strength(self) -> float:
        return 1.0

    def _load(self, members: np.ndarray, terms: Terms, t0: float) -> Load:
        return Load(members, _pair(self.x0 - 1, self.y0 - 1, len(members)), terms)

    def _sensitivity(self, name: str) -> tuple[Any, Any]:
        share = np.array([[[0], [name == "alpha"]]])
        return [[name == "x0", name == "y0"]], lambda y: share * y[1] * (y[0] - 1)


@dataclass(frozen=True, eq=False)
class RightHandSide:
    """N(t, y) = -fun(t, y, *args) - B y, for a function written for SciPy."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    linear: np.ndarray

    def __call__(self, t: Any, y: np.ndarray) -> np.ndarray:
        """N at one state, with symbols or numbers."""
        rest = -np.array(self.fun(t, y.copy(), *self.args)).reshape(len(y))
        for i, j in zip(*np.nonzero(self.linear), strict=True):
            rest = rest.astype(y.dtype, copy=False)
            rest[i] -= self.linear[i, j] * y[j]
        return rest


def _state(name: str, value: Any) -> np.ndarray:
    state = np.atleast_1d(checks.reals(name, value))
    if state.ndim > 2 or not state.size or state.shape[-1] > MAX_STATES:
        raise ValueError(
            f"{name} must hold 1 to {MAX_STATES} states, or a row of them for each member of a "
            f"batch; got shape {state.shape}"
        )
    return state


def _matrix(name: str, value: Any) -> np.ndarray | None:
    if value is None and name == "mass":
        return None
    return np.atleast_2d(checks.reals(name, value.toarray() if hasattr(value, "nnz") else value))


def _function(name: str, value: Any) -> Any:
    if value is None or callable(value):
        return value
    if (batch := base.objects(name, value, _function)) is None:
        raise TypeError(f"{name} must be one function; got {reprlib.repr(value)}")
    return batch


def _vector_signal(name: str, value: Any) -> Any:
    if value is None or callable(value):
        return value
    batch = base.objects(name, value, _function)
    return checks.reals(name, value) if batch is None else batch


@dataclass(frozen=True, repr=False, eq=False)
class ODESystem(Problem):
    """A y' + B y + ε N(y) = F(t), with `mass` A (the identity by default) and `linear` B.

    `nonlinear` is a function such as `lambda y: [0, y[0] ** 3]`. `forcing` is a constant, or a
    function of t that returns one value a state.
    """

    linear: Any
    nonlinear: Any
    y0: Any
    epsilon: Any = 1
    forcing: Any = None
    mass: Any = None

    _CHECKS = dict(
        linear=_matrix,
        nonlinear=_function,
        y0=_state,
        epsilon=checks.number,
        forcing=_vector_signal,
        mass=_matrix,
    )
    _RANKS = dict(linear=2, mass=2, y0=1, forcing=1)
    _OPERATOR = frozenset({"linear", "mass"})
    _SHAPE = frozenset({"nonlinear", "mass", "args"})
    _SENSITIVE = ("y0", "epsilon", "linear")

    @classmethod
    def from_rhs(cls, fun: Callable[..., Any], y0: Any, args: Any = ()) -> ODESystem:
        """y' = fun(t, y, *args), with `fun` as written for scipy.integrate.solve_ivp.

        `Solver.solve(args=...)` takes new arguments: a tuple, or a list of tuples for a batch.
        """
        if not callable(fun):
            raise TypeError(f"fun must be a function fun(t, y, *args); got {reprlib.repr(fun)}")
        if not isinstance(args, tuple | list | np.ndarray):
            raise TypeError(f"args must be a tuple, such as ({args!r},); got {args!r}")
        near = np.atleast_2d(_state("y0", y0))[0]
        linear = np.zeros((len(near), len(near)))
        for (row, monomial), c in (trace(lambda t, y: fun(t, y, *args), near) or {}).items():
            if len(monomial) == 1:
                linear[row, monomial[0]] = -c
        return cls(linear, RightHandSide(fun, tuple(args), linear), y0)

    def __repr__(self) -> str:
        if not isinstance(rhs := self.nonlinear, RightHandSide):
            return super().__repr__()
        fun, y0, args = map(base.show, (rhs.fun, self.y0, rhs.args))
        return f"ODESystem.from_rhs({fun}, y0={y0}, args={args})"

    def _assign(self, fields: Mapping[str, Any]) -> None:
        if "args" in fields and isinstance(rhs := self.nonlinear, RightHandSide):
            fields = dict(fields)
            args = fields.pop("args")
            batch = isinstance(args, list) and len(args) > 0
            if not all(isinstance(a, tuple) for a in (args if batch else [args])):
                raise TypeError(
                    f"args must be a tuple, or a list of tuples; got {reprlib.repr(args)}"
                )
            new = [dataclasses.replace(rhs, args=a) for a in (args if batch else [args])]
            fields["nonlinear"] = new if batch else new[0]
        super()._assign(fields)

    def _check_together(self, changed: Mapping[str, Any]) -> None:
        size = self.y0.shape[-1]
        for name in ("linear", "mass"):
            matrix = getattr(self, name)
            if matrix is not None and (matrix.shape[-2:] != (size, size) or matrix.ndim > 3):
                raise ValueError(
                    f"{name} must have shape ({size}, {size}) to match y0, of shape "
                    f"{self.y0.shape}; got {matrix.shape}"
                )
        f = self.forcing
        constant = isinstance(f, np.ndarray) and f.dtype != object and f.ndim
        if constant and (f.shape[-1] != size or f.ndim > 2):
            raise ValueError(
                f"forcing must be a function, a number or {size} numbers; got shape {f.shape}"
            )
        if "mass" in changed and self.mass is not None:
            rows = np.abs(self.mass).max(axis=-1, keepdims=True)
            if not rows.all() or np.max(np.linalg.cond(self.mass / rows)) > 1e12:
                raise ValueError("mass must be invertible; got a singular matrix")

    def _inverse_mass(self, value: np.ndarray) -> np.ndarray:
        return value if self.mass is None else np.linalg.inv(self.mass) @ value

    def _operator(self) -> np.ndarray:
        return self._inverse_mass(self.linear)

    def _evaluate(self, t: np.ndarray, y: np.ndarray, trial: bool) -> np.ndarray:
        """N for y as (states, points)."""
        n = self.nonlinear
        if not isinstance(n, RightHandSide):
            return sample("nonlinear", n, y, rows=len(y), trial=trial)
        slopes = sample("fun", lambda t, y: n.fun(t, y, *n.args), t, y, rows=len(y), trial=trial)
        return -slopes - n.linear @ y

    def _shape(self) -> Terms:
        n, near = self.nonlinear, np.atleast_2d(self.y0)[0]
        timed = isinstance(n, RightHandSide)

        def whole(t: Any, y: np.ndarray) -> np.ndarray:
            return self._inverse_mass(np.ravel(n(t, y) if timed else n(y)))

        found = {} if n is None else trace(whole, near, n.linear if timed else None)
        if found is not None:
            found = found or {(0, (0,)): 0.0}
            return Polynomial.of(tuple(found), [-c for c in found.values()])

        def function(t: np.ndarray, x: None, y: np.ndarray) -> np.ndarray:
            flat = self._evaluate(np.tile(t, len(y)), np.hstack(list(y)), trial=True)
            return -self._inverse_mass(flat).reshape(len(near), len(y), -1).swapaxes(0, 1)

        every = tuple(range(len(near)))
        return Pointwise(function, every, every, timed)

    def _load(self, members: np.ndarray, terms: Terms, t0: float) -> Load:
        size = self.y0.shape[-1]
        start = self.y0 + np.zeros((len(members), size))
        if isinstance(terms, Pointwise):
            self._evaluate(np.array([t0]), start[:1].T, trial=False)
        if self.forcing is None:
            return Load(members, start, terms)

        def forcing(members: np.ndarray, t: np.ndarray, x: None) -> np.ndarray:
            return self._inverse_mass(sample_each("forcing", self.forcing, members, t, rows=size))

        timed, knots = base.varies(self.forcing), base.knots(self.forcing)
        return Load(members, start, terms, forcing, None, timed, knots)

    def _sensitivity(self, name: str) -> tuple[Any, Any]:
        size = self.y0.shape[-1]
        if name != "linear":
            return (np.eye(size) if name == "y0" else np.zeros((1, size))), None
        columns = -self._inverse_mass(np.eye(size))

        def source(y: np.ndarray) -> np.ndarray:
            return np.einsum("ki,jp->ijkp", columns, y).reshape(size * size, size, -1)

        return np.zeros((size * size, size)), source
