"""Any system of ODEs: split into its linear and nonlinear parts, or as written for SciPy."""

from __future__ import annotations

import dataclasses
import functools
import reprlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .. import checks
from ..engine.tracing import operations as op
from ..engine.tracing.calling import Fixed
from ..engine.tracing.differentiate import tangent
from ..engine.tracing.equation import Builder, Equation, Model, Request, knots_of, side_by_side
from ..engine.tracing.evaluate import tabulate
from ..engine.tracing.graph import ZERO, Graph
from ..engine.tracing.program import assemble
from ..engine.tracing.sampling import NO_PARAMETERS
from ..engine.tracing.trace import Unknown
from . import base
from .base import Problem, Swept
from .extras import Extras

MAX_STATES = 2000


@dataclass(eq=False)
class Linearisation:
    """B = -∂fun/∂y at t = 0 and y = 0, for the `args` that the problem was made with.

    Only the methods on one window need it, so it is found when first asked for. An entry that
    does not exist there is zero, which leaves that term to N.
    """

    fun: Callable[..., object]
    args: Extras
    size: int
    is_complex: bool
    vectorized: bool

    @functools.cached_property
    def matrix(self) -> np.ndarray:
        """B."""
        count = self.size * (1 + self.is_complex)
        builder = Builder(count, Request())
        graph, slope = builder.graph, self.trace(builder, self.args.arguments(builder)[0])
        if builder.traces[0].obstacle:
            return np.zeros((count, count))
        # One tangent, whose direction is a second set of states, gives a column at each point.
        states = list(graph.states)
        change = tangent(graph, slope, {node: graph.new_state() for node in states})
        at = np.vstack([np.zeros((count, count)), np.eye(count)])[None]
        found = tabulate(
            assemble(graph, change, graph.states), NO_PARAMETERS, np.zeros((1, count)), at
        )
        return np.where(np.isfinite(found[0]), 0 - found[0], 0)

    def trace(self, builder: Builder, extra: list[Unknown | Fixed]) -> list[int]:
        """The nodes of fun(t, y, *extra)."""
        shape = (self.size, 1) if self.vectorized else (self.size,)
        state = Unknown(list(builder.graph.states), shape, complex if self.is_complex else float)
        arguments = [Unknown([builder.time.node]), state, *extra]
        return builder.trace(
            "fun", self.fun, arguments, self.size, self.is_complex, self.vectorized
        )


@dataclass(frozen=True, eq=False)
class RightHandSide(Swept):
    """N(t, y) = -fun(t, y, *args) - B y, for a function written for SciPy."""

    base: Linearisation
    extras: Extras

    @property
    def fun(self) -> Callable[..., Any]:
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


def _refuse_odeint_order(rhs: RightHandSide, t0: float, y0: np.ndarray, traced: bool) -> None:
    """Recognise fun(y, t): it works that way round, and either fails ours or calls its second t."""
    code = getattr(rhs.fun, "__code__", None)
    names = code.co_varnames[: code.co_argcount][hasattr(rhs.fun, "__self__") :] if code else ()
    named = bool({"t", "time"} & set(names[1:2]) and not {"t", "time"} & set(names[:1]))
    if traced and not named:
        return
    args = rhs.extras.pick(0).values

    def works(*given: object) -> bool:
        try:
            with np.errstate(all="ignore"):
                return np.size(rhs.fun(*given, *args)) == y0.size
        except (TypeError, IndexError, ValueError, AttributeError):
            return False

    y0 = y0[:, None] if rhs.base.vectorized else y0
    if (named or not works(t0, y0.copy())) and works(y0.copy(), t0):
        raise TypeError(
            "fun must be fun(t, y), as for solve_ivp, but it takes (y, t), as for odeint. Swap its "
            "first two arguments, or pass lambda t, y: fun(y, t)"
        )


def _state(name: str, value: Any) -> np.ndarray:
    state = checks.reals(name, value, or_complex=True)
    state = state if state.ndim else state[None]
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


def _function(name: str, value: Any) -> object:
    if value is None or callable(value):
        return value
    if (batch := base.objects(name, value, _function)) is None:
        raise TypeError(f"{name} must be one function; got {reprlib.repr(value)}")
    return batch


def _vector_signal(name: str, value: Any) -> object:
    if value is None or callable(value):
        return value
    batch = base.objects(name, value, _function)
    return checks.reals(name, value) if batch is None else batch


def _combine(graph: Graph, operation: int, left: list[int], right: list[int]) -> list[int]:
    """left ± right, entry by entry, without adding zeros."""
    alone = (lambda b: b) if operation == op.ADD else (lambda b: graph.add(op.NEGATE, b))
    return [
        (graph.add(operation, a, b) if a else alone(b)) if b else a
        for a, b in zip(left, right, strict=True)
    ]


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

    CHECKS = dict(
        linear=_matrix,
        nonlinear=_function,
        y0=_state,
        epsilon=checks.number,
        forcing=_vector_signal,
        mass=_matrix,
    )
    RANKS = dict(linear=2, mass=2, y0=1, forcing=1)
    BUILT_IN = frozenset({"linear", "mass"})

    @classmethod
    def from_rhs(
        cls, fun: Callable[..., Any], y0: Any, args: Any = (), vectorized: bool = False
    ) -> ODESystem:
        """y' = fun(t, y, *args), with `fun` as written for scipy.integrate.solve_ivp.

        `y0` may be complex. With `vectorized`, `fun` takes y with a column for each point.
        `Solver.solve(args=...)` takes new arguments, or a batch of them.
        """
        if not callable(fun):
            raise TypeError(f"fun must be a function fun(t, y, *args); got {reprlib.repr(fun)}")
        extras, y0 = Extras.of(args), _state("y0", y0)
        linear = Linearisation(fun, extras, y0.shape[-1], y0.dtype == complex, bool(vectorized))
        problem = object.__new__(cls)
        problem.__dict__.update(
            nonlinear=RightHandSide(linear, extras),
            y0=y0,
            epsilon=1.0,
            batch={"y0": len(y0)} if y0.ndim == 2 else {},
        )
        return problem

    def __getattr__(self, name: str) -> np.ndarray:
        if name != "linear":  # which `from_rhs` leaves unset
            raise AttributeError(f"'ODESystem' object has no attribute {name!r}")
        return self._rhs.base.matrix

    @property
    def _rhs(self) -> RightHandSide:
        """What `from_rhs` made, for the first member. In another system, its `nonlinear`."""
        return self.nonlinear[0] if isinstance(self.nonlinear, np.ndarray) else self.nonlinear

    def __repr__(self) -> str:
        if not isinstance(rhs := self.nonlinear, RightHandSide):
            return super().__repr__()
        fun, y0, args = map(base.show, (rhs.fun, self.y0, rhs.args))
        return f"ODESystem.from_rhs({fun}, y0={y0}, args={args})"

    def assign(self, fields: Mapping[str, Any]) -> None:
        """A system from `from_rhs` also has the field `args`."""
        if "args" in fields and isinstance(rhs := self._rhs, RightHandSide):
            fields = dict(fields)
            new = rhs.base.args.changed_to(fields.pop("args"))
            if isinstance(new, list):
                fields["nonlinear"] = [RightHandSide(rhs.base, extras) for extras in new]
            else:
                fields["nonlinear"] = RightHandSide(rhs.base, new)
        super().assign(fields)

    def check_together(self, changed: Mapping[str, object]) -> None:
        """Every matrix and vector must fit y0."""
        size, rhs = self.y0.shape[-1], self._rhs
        if isinstance(rhs, RightHandSide) and size != rhs.base.size:
            raise ValueError(f"y0 must hold {rhs.base.size} states; got shape {self.y0.shape}")
        if isinstance(rhs, RightHandSide) and rhs.base.is_complex:
            self.__dict__["y0"], size = self.y0.astype(complex), 2 * size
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

    def differentiable(self) -> dict[str, tuple[int, ...]]:
        """The start, ε and B, and the `args` of a function written for SciPy."""
        size, rhs = self.y0.shape[-1], self._rhs
        shapes = dict(y0=(size,), epsilon=(), linear=(size * (1 + (self.y0.dtype == complex)),) * 2)
        return shapes | ({"args": rhs.extras.shape()} if isinstance(rhs, RightHandSide) else {})

    def equation(self, request: Request) -> Equation:
        """A function written for SciPy stays as it is written, unless other fields were changed."""
        is_complex, rhs = self.y0.dtype == complex, self.nonlinear
        start = self.y0.view(float).reshape(-1, self.y0.shape[-1] * (1 + is_complex))
        builder = Builder(start.shape[1], request)
        extra: list[Unknown | Fixed] = []
        numbers: list[float | np.ndarray] = []
        fun = None
        if isinstance(rhs, RightHandSide):
            extra, numbers = rhs.extras.arguments(builder)
            fun = rhs.base.trace(builder, extra)
            first = self.y0 if self.y0.ndim == 1 else self.y0[0]
            _refuse_odeint_order(rhs, request.t0, first, not builder.traces[0].obstacle)
        if fun is not None and self._is_as_written(request):
            model, operator = Model(builder.graph, builder.signed(fun)), None
            if request.split:
                operator = self.linear
                linear = builder.graph.times(operator, builder.graph.states)
                model.nonlinear = builder.signed(_combine(builder.graph, op.ADD, fun, linear))
        else:
            model, operator = self._split(builder, fun, numbers)
        model.events, model.traces = builder.events(extra, is_complex), builder.traces
        model.columns, model.starts = (
            builder.columns,
            dict(y0=range(0, start.shape[1], 1 + is_complex)),
        )
        return Equation(
            model,
            start if len(start) == self.members else start.repeat(self.members, axis=0),
            side_by_side(numbers),
            None if operator is None else (-operator if request.backward else operator)[None],
            self.epsilon,
            is_complex=is_complex,
            knots=knots_of(self.forcing, request),
        )

    def _is_as_written(self, request: Request) -> bool:
        own = self.__dict__.get("linear")
        return (
            self.forcing is None
            and self.mass is None
            and isinstance(self.epsilon, float)
            and self.epsilon == 1
            and (own is None or np.array_equal(own, self.nonlinear.base.matrix))
            and "epsilon" not in request.symbolic
            and "linear" not in request.symbolic
        )

    def _split(
        self, builder: Builder, fun: list[int] | None, numbers: list[float | np.ndarray]
    ) -> tuple[Model, np.ndarray]:
        """The model of A y' = F - B y - εN, and A⁻¹B. Its parameters are added to `numbers`."""
        graph, size = builder.graph, len(builder.graph.states)
        if fun is not None:
            linear = graph.times(self.nonlinear.base.matrix, graph.states)
            shape, factor = _combine(graph, op.ADD, fun, linear), builder.parameter("epsilon")
        else:
            shape, factor = [ZERO] * size, -builder.parameter("epsilon")
            if self.nonlinear is not None:
                shape = builder.trace(
                    "nonlinear", self.nonlinear, [Unknown(graph.states, (size,))], size
                )
        nonlinear = [node and graph.add(op.MULTIPLY, factor.node, node) for node in shape]
        numbers.append(self.epsilon)

        forcing = [ZERO] * size
        if callable(self.forcing):
            forcing = builder.trace("forcing", self.forcing, [Unknown([builder.time.node])], size)
        elif self.forcing is not None:
            forcing = [builder.parameter("forcing").node for _ in range(size)]
            constant = self.forcing + np.zeros(size)
            numbers += constant.tolist() if constant.ndim == 1 else list(constant.T)

        if "linear" in builder.request.symbolic:
            rows = [[builder.parameter("linear") * y for y in builder.states] for _ in range(size)]
            linear = [graph.dot([term.node for term in row], [1.0] * size) for row in rows]
            numbers += self.linear.ravel().tolist()
        else:
            linear = graph.times(self.linear, graph.states)
        slope = _combine(graph, op.SUBTRACT, _combine(graph, op.ADD, forcing, nonlinear), linear)
        parts, operator = [slope, forcing, nonlinear], self.linear
        if self.mass is not None:
            inverse = np.linalg.inv(self.mass)
            parts = [graph.times(inverse * (np.array(part) != ZERO), part) for part in parts]
            operator = inverse @ operator
        slope, forcing, nonlinear = map(builder.signed, parts)
        return Model(graph, slope, forcing, nonlinear), operator
