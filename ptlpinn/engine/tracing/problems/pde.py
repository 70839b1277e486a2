"""The equation of any PDE."""

from __future__ import annotations

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from .... import checks
from ....problems.pde import PDE, Interval, Neumann
from ..calling import Fixed
from ..equation import Request, side_by_side
from ..field_equation import FieldBuilder, FieldEquation
from ..graph import X, Y
from ..starts import Starts
from ..trace import Unknown
from .forms import extra_arguments

SAMPLED_SHARES = [0.13, 0.5, 0.81]  # of the domain. They are uneven, so that no symmetry hides them
# A profile on an array may differ from single calls by this share of its size, as in float32, and
# by this much where it vanishes.
RELATIVE_SLACK, ABSOLUTE_SLACK = 1e-6, 1e-12


@np.errstate(all="ignore")
def _differs_on_an_array(
    initial: Callable[..., Any], points: np.ndarray, values: np.ndarray
) -> bool:
    """Whether it takes all the points at once, and then contradicts its `values` at each."""
    try:
        result = initial(points.T.copy())
        rows = [np.asarray(row, complex) for row in (result if values.ndim == 2 else [result])]
    except Exception:  # it is written for one point
        return False
    slack = RELATIVE_SLACK * np.abs(values[np.isfinite(values)]).max(initial=0) + ABSOLUTE_SLACK
    return any(
        row.shape == alone.shape and not np.allclose(row, alone, 0, slack, equal_nan=True)
        for row, alone in zip(rows, values.reshape(len(points), -1).T, strict=False)
    )


def sample_initial(problem: PDE) -> np.ndarray:
    """The first member's initial value at a few points, which shows its shape and type."""
    initial = problem.initial[0] if isinstance(problem.initial, np.ndarray) else problem.initial
    low, high = np.transpose(problem.domain)
    if not callable(initial):
        return np.array([initial])
    points = low + np.multiply.outer(SAMPLED_SHARES, high - low)
    with np.errstate(all="ignore"):
        values = np.array([initial(point) for point in points.copy()])
    if values.ndim > 2 or values.dtype.kind not in "fiubc" or not values.size:
        raise ValueError(
            f"initial must return a number or a list of them; got {reprlib.repr(values[0])}"
        )
    if _differs_on_an_array(initial, points, values):
        raise ValueError(
            "initial gets one point at a time, but it gives other values on an array of "
            "points. Compute any maximum, sum or random numbers beforehand; to sum a list of "
            "terms, use Python's sum"
        )
    return values


def pde(problem: PDE, request: Request) -> FieldEquation:
    """Trace `rhs`, and take its linear terms with constant coefficients as the operator."""
    sample, domain = sample_initial(problem), problem.intervals()
    shape, is_complex = sample.shape[1:], sample.dtype.kind == "c"
    builder, numbers, slope = _traced(problem, request, domain, shape, is_complex)
    if builder.traces[0].obstacle and not is_complex:  # a real start may well turn complex
        again = _traced(problem, request, domain, shape, True)
        if not again[0].traces[0].obstacle:
            (builder, numbers, slope), is_complex = again, True
    for node, name in builder.graph.reduced.items():
        if not {X, Y, *builder.graph.states}.isdisjoint(builder.graph.needed([node])):
            raise TypeError(
                f"rhs gets the fields at one point, so it cannot take a {name} over space. "
                "Only derivatives, such as u.x, and u.inverse_laplacian reach other points"
            )
    if obstacle := builder.traces[0].obstacle:
        raise TypeError(
            f"rhs must be traceable, since its fields are symbols, but {obstacle}. Write it "
            "with arithmetic, NumPy's elementary functions, np.where and np.interp, and "
            f"return {f'a list of {shape[0]}' if shape else 'one value'}"
        )
    size = shape[0] if shape else 1
    ends = np.zeros((len(slope), len(domain), 2), int)
    for axis, sides in enumerate(problem.ends()):
        for side, end in enumerate(sides or ()):
            value = end.value if isinstance(end, Neumann) else end
            ends[:, axis, side] = _end_nodes(
                builder, f"boundary[{axis}][{side}]", value, size, is_complex
            )
    model = builder.model(slope, ends.ravel().tolist(), tuple(range(len(slope))))
    parameters = side_by_side(numbers)
    return FieldEquation(
        model,
        Starts({"initial": problem.initial}, problem.members, len(domain), size, is_complex),
        parameters,
        model.operator(parameters),
        is_complex=is_complex,
    )


def _traced(
    problem: PDE,
    request: Request,
    domain: tuple[Interval, ...],
    shape: tuple[int, ...],
    is_complex: bool,
) -> tuple[FieldBuilder, list[float | np.ndarray], list[int]]:
    size = shape[0] if shape else 1
    builder = FieldBuilder(domain, size * (2 if is_complex else 1), request)
    extra, numbers = extra_arguments(problem.__dict__["extras"], builder)
    arguments: list[Unknown | Fixed] = [
        Unknown([builder.time.node]),
        Unknown([x.node for x in builder.position], (2,) if len(domain) == 2 else ()),
        Unknown(builder.fields.plain, shape, complex if is_complex else float),
    ]
    return builder, numbers, builder.trace("rhs", problem.rhs, arguments + extra, size, is_complex)


def _end_nodes(
    builder: FieldBuilder, name: str, value: object, size: int, is_complex: bool
) -> list[int]:
    """The value at one end for each real field. One value serves every field."""
    if callable(value):
        with np.errstate(all="ignore"):
            count = size if np.size(value(builder.request.t0)) > 1 else 1
        nodes = builder.trace(name, value, [Unknown([builder.time.node])], count, is_complex)
        return nodes * (size // count)
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(value := np.array(value, object)):
        if np.shape(value) != (size,):
            raise ValueError(
                f"an end of boundary must hold one value, or one for each of {size} fields; "
                f"got {np.asarray(value).tolist()}"
            )
        return [
            n
            for k, v in enumerate(value)
            for n in _end_nodes(builder, f"{name}[{k}]", v, 1, is_complex)
        ]
    number = checks.reals("boundary", value, is_complex).item()
    return [
        builder.graph.constant(part)
        for part in (number.real, number.imag)[: 2 if is_complex else 1]
    ] * size
