"""The equation of any PDE."""

from __future__ import annotations

import reprlib

import numpy as np

from .... import checks
from ....problems.ends import Neumann, Robin, needs_more_than_one
from ....problems.pde import (
    PDE,
    SAMPLES,
    Interval,
    contradicts,
    not_pointwise,
    on_arrays,
    takes_args,
)
from ..calling import Fixed
from ..equation import Request, side_by_side
from ..field_equation import VALUE, Condition, Conditions, FieldBuilder, FieldEquation
from ..graph import ZERO
from ..starts import Starts
from ..trace import Unknown
from .forms import extra_arguments

SAMPLED_SHARES = [0.13, 0.5, 0.81]  # of the domain. They are uneven, so that no symmetry hides them
MOST_CONSTANT_FIELDS = 4  # More constants, for an rhs that suits one field, are its samples


def sample_initial(problem: PDE) -> np.ndarray:
    """The first member's initial value at a few points, which shows its shape and type."""
    initial = problem.take(0).profiles()
    low, high = np.transpose(problem.domain)
    if not callable(initial):
        return np.array([initial])
    points = low + np.multiply.outer(SAMPLED_SHARES, high - low)
    with np.errstate(all="ignore"):
        values = np.array([initial(point) for point in points.copy()])
    if values.ndim > 2 or values.dtype.kind not in "fiubc" or not values.size:
        raise ValueError(
            f"initial must return a number or a list of them; got {reprlib.repr(values[0])}. "
            + SAMPLES
        )
    if contradicts(on_arrays(initial, points.T), values):
        raise not_pointwise("initial")
    return values


def pde(problem: PDE, request: Request) -> FieldEquation:
    """Trace `rhs`, and take its linear terms with constant coefficients as the operator."""
    sample, domain = sample_initial(problem), problem.intervals()
    shape, is_complex = sample.shape[1:], sample.dtype.kind == "c"
    if _is_samples(problem, request, sample):
        raise ValueError(
            f"initial gets one point x, and returns the same {shape[0]} numbers for each, which "
            f"would be {shape[0]} constant fields. {SAMPLES}"
        )
    builder, numbers, slope = _traced(problem, request, domain, shape, is_complex)
    if builder.traces[0].obstacle and not is_complex:  # a real start may well turn complex
        again = _traced(problem, request, domain, shape, True)
        if not again[0].traces[0].obstacle:
            (builder, numbers, slope), is_complex = again, True
    if reaches := builder.traces[0].reaches:
        raise TypeError(
            f"rhs gets the fields at one point, so it cannot take a {reaches} over space. "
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
    conditions: list[list[Conditions]] = []
    for axis, sides in enumerate(problem.ends()):
        left, right = (
            _End(builder, axis, side, is_complex).read(f"boundary[{axis}][{side}]", end, size)
            for side, end in enumerate(sides or (None, None))
        )
        conditions.append([(a, b) for (a, _), (b, _) in zip(left, right, strict=True)])
        ends[:, axis] = [(a, b) for (_, a), (_, b) in zip(left, right, strict=True)]
    model = builder.model(slope, ends.ravel().tolist(), conditions, tuple(range(len(slope))))
    parameters = side_by_side(numbers)
    of_args = problem.initial if takes_args(problem.initial) else None
    return FieldEquation(
        model,
        Starts({"initial": problem.profiles()}, problem.members, domain, size, is_complex, of_args),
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


def _is_samples(problem: PDE, request: Request, sample: np.ndarray) -> bool:
    """Whether `initial` returns many numbers whatever x is, where rhs could take one field."""
    if sample[0].size <= MOST_CONSTANT_FIELDS or (sample != sample[0]).any():
        return False
    if (sample == sample.flat[0]).all():
        return False
    builder = _traced(problem, request, problem.intervals(), (), sample.dtype.kind == "c")[0]
    return not (builder.traces[0].obstacle or builder.traces[0].reaches)


class _End:
    """Reads one end of one axis."""

    def __init__(self, builder: FieldBuilder, axis: int, side: int, is_complex: bool) -> None:
        self.builder, self.is_complex = builder, is_complex
        self.parts = 2 if is_complex else 1
        self.place = np.array([interval.low for interval in builder.domain])
        self.place[axis] = builder.domain[axis][side]
        self.position = [x.node for x in builder.position]
        self.position[axis] = builder.graph.constant(self.place[axis])

    def read(self, name: str, end: object, size: int) -> list[tuple[Condition | None, int]]:
        """For each real field, its condition and the node of its value. One entry serves all."""
        if end is None:
            return [(None, ZERO) for _ in range(size * self.parts)]
        if isinstance(end, Neumann | Robin):
            a, b = (float(end.a), float(end.b)) if isinstance(end, Robin) else (0.0, 1.0)
            larger, values = max(a, b, key=abs), self.read(name, end.value, size)
            if any(condition != VALUE for condition, _ in values):
                raise TypeError(f"boundary must hold numbers or functions as values; got {end}")
            graph, condition = self.builder.graph, Condition(a / larger, b / larger)
            return [
                (condition, graph.dot([node], [1 / larger]) if node and larger != 1 else node)
                for _, node in values
            ]
        if isinstance(end, list | tuple) or (isinstance(end, np.ndarray) and end.ndim):
            entries = list(end)
            if len(entries) != size:
                raise ValueError(
                    f"an end of boundary must hold one value, or one for each of {size} fields; "
                    f"got {entries}"
                )
            return [pair for k, v in enumerate(entries) for pair in self.read(f"{name}[{k}]", v, 1)]
        return [(VALUE, node) for node in self._values(name, end, size)]

    def _values(self, name: str, value: object, size: int) -> list[int]:
        builder, is_pair = self.builder, len(self.place) == 2
        if not callable(value):
            number = checks.reals("boundary", value, self.is_complex).item()
            return (
                list(map(builder.graph.constant, (number.real, number.imag)[: self.parts])) * size
            )
        arguments = [Unknown([builder.time.node])]
        first: list[float | np.ndarray] = [builder.request.t0]
        if needs_more_than_one(value):
            arguments.append(Unknown(self.position, (2,) if is_pair else ()))
            first.append(self.place.copy() if is_pair else self.place[0])
        with np.errstate(all="ignore"):
            count = size if np.size(value(*first)) > 1 else 1
        nodes = builder.trace(name, value, arguments, count, self.is_complex)
        if builder.traces[-1].reaches:
            raise not_pointwise(name)
        return nodes * (size // count)
