"""Any evolution PDE, on an interval or a rectangle."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..engine.tracing.calling import Fixed
from ..engine.tracing.equation import Request, side_by_side
from ..engine.tracing.field_equation import FieldBuilder, FieldEquation, Interval
from ..engine.tracing.graph import X, Y
from ..engine.tracing.starts import Starts
from ..engine.tracing.trace import Unknown
from . import base
from .base import Problem
from .extras import Extras

PERIODIC = "periodic"


@dataclass(frozen=True)
class Neumann:
    """An end at which u_x is set, to a value or a function of t. On the y axis it sets u_y."""

    value: Any = 0


class FieldProblem(Problem):
    """Base of the PDEs."""

    SAMPLED = frozenset({"initial", "velocity"})
    STATES = ("u",)

    def intervals(self) -> tuple[Interval, ...]:
        """The domain."""
        raise NotImplementedError

    def field_shape(self) -> tuple[int, ...]:
        """The axis that `y` has for several fields, if it has one."""
        return ()


def _first(value: Any) -> Any:
    """A field's value for the first member."""
    return value[0] if isinstance(value, np.ndarray) else value


def profile(name: str, value: Any) -> object:
    """A function of x or a number, or a batch of functions."""
    if value is None and name == "initial":
        raise TypeError("initial must be a function of x or a number; got None")
    value = base.signal(name, value)
    if isinstance(value, np.ndarray) and value.dtype != object:
        raise TypeError(
            f"{name} must be a function of x, a number, or a list of functions for a batch; got an "
            "array. For samples pass an interpolant, such as scipy.interpolate.CubicSpline(x, u)"
        )
    return value


@np.errstate(all="ignore")
def _differs_on_an_array(initial: Any, points: np.ndarray, values: np.ndarray) -> bool:
    """Whether it takes all the points at once, and then contradicts its `values` at each."""
    try:
        result = initial(points.T.copy())
        rows = [np.asarray(row, complex) for row in (result if values.ndim == 2 else [result])]
    except Exception:  # it is written for one point
        return False
    slack = 1e-6 * np.abs(values[np.isfinite(values)]).max(initial=0) + 1e-12
    return any(
        row.shape == alone.shape and not np.allclose(row, alone, 0, slack, equal_nan=True)
        for row, alone in zip(rows, values.reshape(len(points), -1).T, strict=False)
    )


def _function(name: str, value: Any) -> object:
    if not callable(value):
        raise TypeError(f"{name} must be a function rhs(t, x, u, *args); got {reprlib.repr(value)}")
    return value


def _domain(name: str, value: Any) -> tuple[object, ...]:
    ends = checks.reals(name, value)
    if ends.shape not in ((2,), (2, 2)) or (ends[..., 0] >= ends[..., 1]).any():
        raise ValueError(
            f"{name} must be an interval (low, high), or a list of two for a rectangle; "
            f"got {reprlib.repr(value)}"
        )
    return tuple(ends.tolist() if ends.ndim == 1 else map(tuple, ends.tolist()))


def is_pair(value: object) -> bool:
    """Whether it is a sequence of two."""
    return isinstance(value, tuple | list | np.ndarray) and len(value) == 2


def _ends(value: Any) -> tuple[Any, Any] | None:
    if isinstance(value, str) and value == PERIODIC:
        return None
    if not is_pair(value) or any(isinstance(end, str) for end in value):
        raise ValueError(
            "boundary must be 'periodic', or two ends (left, right), each a value, a function of "
            "t or a Neumann; in two dimensions it may be a list of two of those. "
            f"Got {reprlib.repr(value)}"
        )
    return value[0], value[1]


def _boundary(name: str, value: Any) -> object:
    return list(value) if isinstance(value, tuple | list | np.ndarray) else value


@dataclass(frozen=True, repr=False, eq=False)
class PDE(FieldProblem):
    """u_t = rhs(t, x, u, *args), on an interval or a rectangle.

    A field has its derivatives as attributes, such as `u.x`, `u.xx` and `u.xy`, and so has any
    expression of fields. If `initial` returns a list, `u` is a sequence of fields and `rhs` returns
    a list. `boundary` is "periodic" or a pair of ends. In two dimensions `domain` is a list of two
    intervals, `boundary` serves both axes or is a list of two, and the functions get x as a pair.
    """

    rhs: Any
    initial: Any
    domain: Any
    boundary: Any = PERIODIC
    args: Any = ()

    CHECKS = dict(
        rhs=_function,
        initial=profile,
        domain=_domain,
        boundary=_boundary,
        extras=lambda name, value: value,
    )

    def __post_init__(self) -> None:
        self.__dict__.update(extras=Extras.of(self.args), args=tuple(self.args))
        super().__post_init__()

    def assign(self, fields: Mapping[str, Any]) -> None:
        """New `args` are read against the problem's own."""
        if "args" in fields:
            fields = dict(fields)
            new = Extras(self.args).changed_to(fields.pop("args"))
            fields["extras"] = np.fromiter(new, object) if isinstance(new, list) else new
        super().assign(fields)

    def check_together(self, changed: Mapping[str, object]) -> None:
        """The boundary must suit the domain."""
        self.intervals()

    def _sides(self) -> list[tuple[Any, Any] | None]:
        boundary, axes = self.boundary, np.ndim(self.domain)
        by_axis = (
            axes == 2
            and is_pair(boundary)
            and all(isinstance(b, str) or is_pair(b) for b in boundary)
        )
        return [_ends(entry) for entry in (boundary if by_axis else [boundary] * axes)]

    def intervals(self) -> tuple[Interval, ...]:
        """The domain."""
        return tuple(
            Interval(
                low, high, ends and (isinstance(ends[0], Neumann), isinstance(ends[1], Neumann))
            )
            for (low, high), ends in zip(
                np.reshape(self.domain, (-1, 2)).tolist(), self._sides(), strict=True
            )
        )

    def _sample(self) -> np.ndarray:
        """The first member's initial value at a few points, which shows its shape and type."""
        initial, (low, high) = _first(self.initial), np.transpose(self.domain)
        if not callable(initial):
            return np.array([initial])
        points = low + np.multiply.outer([0.13, 0.5, 0.81], high - low)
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

    def field_shape(self) -> tuple[int, ...]:
        """The axis that `y` has for several fields, if it has one."""
        return self._sample().shape[1:]

    def differentiable(self) -> dict[str, tuple[int, ...]]:
        """The extra arguments."""
        return {"args": _first(self.__dict__["extras"]).shape()}

    def equation(self, request: Request) -> FieldEquation:
        """Trace `rhs`, and take its linear terms with constant coefficients as the operator."""
        sample, domain = self._sample(), self.intervals()
        shape, is_complex = sample.shape[1:], sample.dtype.kind == "c"
        builder, numbers, slope = self._traced(request, domain, shape, is_complex)
        if builder.traces[0].obstacle and not is_complex:  # a real start may well turn complex
            again = self._traced(request, domain, shape, True)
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
        for axis, sides in enumerate(self._sides()):
            for side, end in enumerate(sides or ()):
                value = end.value if isinstance(end, Neumann) else end
                ends[:, axis, side] = _end_nodes(
                    builder, f"boundary[{axis}][{side}]", value, size, is_complex
                )
        model = builder.model(slope, ends.ravel().tolist(), tuple(range(len(slope))))
        parameters = side_by_side(numbers)
        return FieldEquation(
            model,
            Starts({"initial": self.initial}, self.members, len(domain), size, is_complex),
            parameters,
            model.operator(parameters),
            is_complex=is_complex,
        )

    def _traced(
        self,
        request: Request,
        domain: tuple[Interval, ...],
        shape: tuple[int, ...],
        is_complex: bool,
    ) -> tuple[FieldBuilder, list[float | np.ndarray], list[int]]:
        size = shape[0] if shape else 1
        builder = FieldBuilder(domain, size * (1 + is_complex), request)
        extra, numbers = self.__dict__["extras"].arguments(builder)
        arguments: list[Unknown | Fixed] = [
            Unknown([builder.time.node]),
            Unknown([x.node for x in builder.position], (2,) if len(domain) == 2 else ()),
            Unknown(builder.fields.plain, shape, complex if is_complex else float),
        ]
        return builder, numbers, builder.trace("rhs", self.rhs, arguments + extra, size, is_complex)


def _end_nodes(
    builder: FieldBuilder, name: str, value: Any, size: int, is_complex: bool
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
        builder.graph.constant(part) for part in (number.real, number.imag)[: 1 + is_complex]
    ] * size
