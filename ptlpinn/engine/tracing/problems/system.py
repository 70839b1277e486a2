"""The equation of any system of ODEs."""

from __future__ import annotations

import numpy as np

from ....problems.system import ODESystem, RightHandSide, SciPyFunction
from .. import operations as op
from ..calling import Fixed
from ..differentiate import tangent
from ..equation import Builder, Equation, Model, Request, knots_of, side_by_side
from ..evaluate import tabulate
from ..graph import ZERO, Graph
from ..program import assemble
from ..sampling import NO_PARAMETERS
from ..trace import Unknown
from .forms import extra_arguments


def system(problem: ODESystem, request: Request) -> Equation:
    """A function written for SciPy stays as it is written, unless other fields were changed."""
    is_complex, rhs = problem.y0.dtype == complex, problem.nonlinear
    start = problem.y0.view(float).reshape(-1, problem.y0.shape[-1] * (2 if is_complex else 1))
    builder = Builder(start.shape[1], request)
    extra: list[Unknown | Fixed] = []
    numbers: list[float | np.ndarray] = []
    fun = None
    if isinstance(rhs, RightHandSide):
        extra, numbers = extra_arguments(rhs.extras, builder)
        fun = _trace(rhs.base, builder, extra)
        first = problem.y0 if problem.y0.ndim == 1 else problem.y0[0]
        _refuse_odeint_order(rhs, request.t0, first, not builder.traces[0].obstacle)
    if fun is not None and _is_as_written(problem, request):
        model, operator = Model(builder.graph, builder.signed(fun)), None
        if request.split:
            operator = problem.linear
            linear = builder.graph.times(operator, builder.graph.states)
            model.nonlinear = builder.signed(_combine(builder.graph, op.ADD, fun, linear))
    else:
        model, operator = _split(problem, builder, fun, numbers)
    model.events, model.traces = builder.events(extra, is_complex), builder.traces
    model.columns = builder.columns
    model.starts = dict(y0=range(0, start.shape[1], 2 if is_complex else 1))
    return Equation(
        model,
        start if len(start) == problem.members else start.repeat(problem.members, axis=0),
        side_by_side(numbers),
        None if operator is None else (-operator if request.backward else operator)[None],
        problem.epsilon,
        is_complex=is_complex,
        knots=knots_of(problem.forcing, request),
    )


def _is_as_written(problem: ODESystem, request: Request) -> bool:
    own = problem.given_linear
    return (
        problem.forcing is None
        and problem.mass is None
        and isinstance(problem.epsilon, float)
        and problem.epsilon == 1
        and (own is None or np.array_equal(own, _linear_part_of(problem)))
        and "epsilon" not in request.symbolic
        and "linear" not in request.symbolic
    )


def _split(
    problem: ODESystem, builder: Builder, fun: list[int] | None, numbers: list[float | np.ndarray]
) -> tuple[Model, np.ndarray]:
    """The model of A y' = F - B y - εN, and A⁻¹B. Its parameters are added to `numbers`."""
    graph, size = builder.graph, len(builder.graph.states)
    if fun is not None:
        linear = graph.times(_linear_part_of(problem), graph.states)
        shape, factor = _combine(graph, op.ADD, fun, linear), builder.parameter("epsilon")
    else:
        shape, factor = [ZERO] * size, -builder.parameter("epsilon")
        if callable(problem.nonlinear):
            shape = builder.trace(
                "nonlinear", problem.nonlinear, [Unknown(graph.states, (size,))], size
            )
    nonlinear = [node and graph.add(op.MULTIPLY, factor.node, node) for node in shape]
    numbers.append(problem.epsilon)

    forcing = [ZERO] * size
    if callable(problem.forcing):
        forcing = builder.trace("forcing", problem.forcing, [Unknown([builder.time.node])], size)
    elif problem.forcing is not None:
        forcing = [builder.parameter("forcing").node for _ in range(size)]
        constant = problem.forcing + np.zeros(size)
        numbers += constant.tolist() if constant.ndim == 1 else list(constant.T)

    if "linear" in builder.request.symbolic:
        rows = [[builder.parameter("linear") * y for y in builder.states] for _ in range(size)]
        linear = [graph.dot([term.node for term in row], [1.0] * size) for row in rows]
        numbers += problem.linear.ravel().tolist()
    else:
        linear = graph.times(problem.linear, graph.states)
    slope = _combine(graph, op.SUBTRACT, _combine(graph, op.ADD, forcing, nonlinear), linear)
    parts, operator = [slope, forcing, nonlinear], problem.linear
    if problem.mass is not None:
        inverse = np.linalg.inv(problem.mass)
        parts = [graph.times(np.where(np.array(part) != ZERO, inverse, 0), part) for part in parts]
        operator = inverse @ operator
    slope, forcing, nonlinear = map(builder.signed, parts)
    return Model(graph, slope, forcing, nonlinear), operator


def _linear_part_of(problem: ODESystem) -> np.ndarray:
    assert problem.from_scipy is not None
    return problem.from_scipy.base.matrix


def linear_part(function: SciPyFunction) -> np.ndarray:
    """B = -∂fun/∂y at t = 0 and y = 0. An entry that does not exist there is left to N."""
    count = 2 * function.size if function.is_complex else function.size
    builder = Builder(count, Request())
    graph, extra = builder.graph, extra_arguments(function.args, builder)[0]
    slope = _trace(function, builder, extra)
    if builder.traces[0].obstacle:
        return np.zeros((count, count))
    # One tangent, whose direction is a second set of states, gives a column at each point.
    states = list(graph.states)
    change = tangent(graph, slope, {node: graph.new_state() for node in states})
    at = np.vstack([np.zeros((count, count)), np.eye(count)])[None]
    found = tabulate(assemble(graph, change, graph.states), NO_PARAMETERS, np.zeros((1, count)), at)
    return np.where(np.isfinite(found[0]), 0 - found[0], 0)


def _trace(function: SciPyFunction, builder: Builder, extra: list[Unknown | Fixed]) -> list[int]:
    """The nodes of fun(t, y, *extra)."""
    shape = (function.size, 1) if function.vectorized else (function.size,)
    state = Unknown(list(builder.graph.states), shape, complex if function.is_complex else float)
    arguments = [Unknown([builder.time.node]), state, *extra]
    return builder.trace(
        "fun", function.fun, arguments, function.size, function.is_complex, function.vectorized
    )


def _refuse_odeint_order(rhs: RightHandSide, t0: float, y0: np.ndarray, traced: bool) -> None:
    """Recognise fun(y, t): it works that way round, and either fails ours or calls its second t."""
    code = getattr(rhs.fun, "__code__", None)
    names = code.co_varnames[: code.co_argcount] if code else ()
    names = names[1:] if hasattr(rhs.fun, "__self__") else names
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


def _combine(graph: Graph, operation: int, left: list[int], right: list[int]) -> list[int]:
    """left ± right, entry by entry, without adding zeros."""
    alone = (lambda b: b) if operation == op.ADD else (lambda b: graph.add(op.NEGATE, b))
    return [
        (graph.add(operation, a, b) if a else alone(b)) if b else a
        for a, b in zip(left, right, strict=True)
    ]
