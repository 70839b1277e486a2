"""Any system of ODEs: split into its linear and nonlinear parts, or as written for SciPy."""

from __future__ import annotations

import dataclasses
import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, process
from . import base
from .base import Function, Number, Problem, Signal, Swept
from .extras import Extras

MAX_STATES = 2000


@dataclass(eq=False)
class SciPyFunction:
    """fun(t, y, *args), with the `args` that its problem was made with."""

    fun: Callable[..., ArrayLike]
    args: Extras
    size: int
    is_complex: bool
    vectorized: bool

    # A problem computes nothing, so `ptlpinn/__init__.py` says who differentiates its function.
    find_matrix: ClassVar[Callable[[SciPyFunction], np.ndarray]]

    @process.cached_property
    def matrix(self) -> np.ndarray:
        """B = -∂fun/∂y at t = 0 and y = 0. Few methods need it, so it is found when asked for."""
        return SciPyFunction.find_matrix(self)


@dataclass(frozen=True, eq=False)
class RightHandSide(Swept):
    """N(t, y) = -fun(t, y, *args) - B y, for a function written for SciPy."""

    base: SciPyFunction
    extras: Extras

    @property
    def fun(self) -> Callable[..., ArrayLike]:
        """The user's function."""
        return self.base.fun

    @property
    def args(self) -> tuple[object, ...]:
        """Its extra arguments."""
        return self.extras.values

    def __call__(self, t: float, y: np.ndarray) -> np.ndarray:
        """N at one state."""
        return -np.ravel(self.fun(t, np.array(y), *self.args)) - self.base.matrix @ y

    def members(self) -> int:
        """How many sets of `args` it has, or 0."""
        return self.extras.members()

    def pick(self, index: int | np.ndarray) -> Self:
        """The same for one member, or for some."""
        return dataclasses.replace(self, extras=self.extras.pick(index))


def _state(name: str, value: object) -> np.ndarray:
    state = np.atleast_1d(checks.reals(name, value, or_complex=True))
    if state.ndim > 2 or not state.size or state.shape[-1] > MAX_STATES:
        raise ValueError(
            f"{name} must hold 1 to {MAX_STATES} states, or a row of them for each member of a "
            f"batch; got shape {state.shape}"
        )
    return state


def _matrix(name: str, value: object) -> np.ndarray | None:
    if value is None and name == "mass":
        return None
    is_sparse = hasattr(value, "nnz")
    if is_sparse and hasattr(value, "toarray"):
        value = value.toarray()
    return np.atleast_2d(checks.reals(name, value))


def _function(name: str, value: object) -> object:
    if value is None or callable(value):
        return value
    batch = base.objects(name, value, _function)
    if batch is None:
        raise TypeError(f"{name} must be one function; got {reprlib.repr(value)}")
    return batch


def _vector_signal(name: str, value: object) -> object:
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

    linear: np.ndarray
    nonlinear: Function | np.ndarray | None
    y0: np.ndarray
    epsilon: Number = 1
    forcing: Signal = None
    mass: np.ndarray | None = None

    CHECKS = dict(
        linear=_matrix,
        nonlinear=_function,
        y0=_state,
        epsilon=checks.number,
        forcing=_vector_signal,
        mass=_matrix,
    )
    ARGUMENTS = dict(nonlinear=("y",), forcing=("t",))
    RANKS = dict(linear=2, mass=2, y0=1, forcing=1)

    @classmethod
    def from_rhs(
        cls,
        fun: Callable[..., ArrayLike],
        y0: ArrayLike,
        args: Sequence[object] = (),
        vectorized: bool = False,
    ) -> ODESystem:
        """y' = fun(t, y, *args), with `fun` as written for scipy.integrate.solve_ivp.

        `y0` may be complex. With `vectorized`, `fun` takes y with a column for each point.
        `Solver.solve(args=...)` takes new arguments, or a batch of them.
        """
        if not callable(fun):
            raise TypeError(f"fun must be a function fun(t, y, *args); got {reprlib.repr(fun)}")
        extras = Extras.of(args)
        problem = object.__new__(cls)  # so that `linear` stays unset until it is asked for
        start = _state("y0", problem.without_tensors({"y0": y0})["y0"])
        is_complex = start.dtype == complex
        function = SciPyFunction(fun, extras, start.shape[-1], is_complex, bool(vectorized))
        batch = {"y0": len(start)} if start.ndim == 2 else {}
        problem.__dict__.update(
            nonlinear=RightHandSide(function, extras),
            y0=start,
            epsilon=1.0,
            batch=batch,
        )
        return problem

    def __getattr__(self, name: str) -> np.ndarray:
        if name != "linear" or self.from_scipy is None:
            raise AttributeError(f"'ODESystem' object has no attribute {name!r}")
        return self.from_scipy.base.matrix

    @property
    def given_linear(self) -> np.ndarray | None:
        """`linear`, or None in a system from `from_rhs` that was never given one."""
        return self.__dict__.get("linear")

    @property
    def from_scipy(self) -> RightHandSide | None:
        """What `from_rhs` made, for the first member. None in any other system."""
        first = self.nonlinear[0] if isinstance(self.nonlinear, np.ndarray) else self.nonlinear
        return first if isinstance(first, RightHandSide) else None

    def __repr__(self) -> str:
        rhs = self.nonlinear
        if not isinstance(rhs, RightHandSide):
            return super().__repr__()
        fun, y0, args = map(base.show, (rhs.fun, self.y0, rhs.args))
        return f"ODESystem.from_rhs({fun}, y0={y0}, args={args})"

    def assign(self, fields: Mapping[str, object]) -> None:
        """A system from `from_rhs` also has the field `args`."""
        rhs = self.from_scipy if "args" in fields else None
        if rhs:
            fields = dict(fields)
            new = rhs.base.args.changed_to(fields.pop("args"))
            if isinstance(new, list):
                fields["nonlinear"] = [RightHandSide(rhs.base, extras) for extras in new]
            else:
                fields["nonlinear"] = RightHandSide(rhs.base, new)
        super().assign(fields)

    def check_together(self, changed: Mapping[str, object]) -> None:
        """Every matrix and vector must fit y0."""
        size = self.y0.shape[-1]
        rhs = self.from_scipy
        if rhs and size != rhs.base.size:
            raise ValueError(f"y0 must hold {rhs.base.size} states; got shape {self.y0.shape}")
        if rhs and rhs.base.is_complex:
            self.__dict__["y0"] = self.y0.astype(complex)
            size *= 2  # the matrices act on the real and imaginary parts
        elif self.y0.dtype == complex:
            raise TypeError(
                "y0 must hold real numbers, unless ODESystem.from_rhs was given a complex y0"
            )
        for name in ("linear", "mass"):
            matrix = self.__dict__.get(name)
            if matrix is not None and (matrix.shape[-2:] != (size, size) or matrix.ndim > 3):
                raise ValueError(
                    f"{name} must have shape ({size}, {size}) to match y0, of shape "
                    f"{self.y0.shape}; got {matrix.shape}"
                )
        forcing = self.forcing
        shape = forcing.shape if isinstance(forcing, np.ndarray) and forcing.dtype != object else ()
        if shape and (shape[-1] != size or len(shape) > 2):
            raise ValueError(
                f"forcing must be a function, a number or {size} numbers; got shape {shape}"
            )
        if "mass" in changed and self.mass is not None:
            rows = np.abs(self.mass).max(axis=-1, keepdims=True)
            if not rows.all() or np.max(np.linalg.cond(self.mass / rows)) > 1e12:
                raise ValueError("mass must be invertible; got a singular matrix")
