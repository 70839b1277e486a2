"""Holding a graph to the function that it came from, and sampling a function of x."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...problems.pde import Interval, contradicts, not_pointwise, on_arrays
from ..grid import scattered
from ..jit.kernels import Matrix, Vector, kernel
from ..jit.lanes import largest
from .calling import Argument
from .evaluate import tabulate
from .graph import TIME, Graph
from .program import assemble
from .trace import Trace, Unknown, trace

AGREEMENT = 1e-9  # relative to the largest value; rounding alone stays far below it
ROUNDING = 1e-13  # by which the same formula may differ, on an array and on one point
DISAGREES = "its trace takes another path than real numbers do"
COMPARED_POINTS = 7  # at which a function is called singly and on an array
NO_PARAMETERS, _EXACTLY = np.zeros((1, 0)), np.zeros(0)


@kernel
def _are_close(wanted: Matrix, outputs: Matrix, slack: Vector) -> bool:
    """Both have a row a point. Where the function is undefined, so must some output be."""
    for i in range(wanted.shape[1]):
        size = 0.0
        for j in range(len(wanted)):
            size = max(size, abs(wanted[j, i])) if abs(wanted[j, i]) < np.inf else size
        for j in range(len(wanted)):
            if not abs(wanted[j, i]) < np.inf:
                if largest(outputs[j], 0, outputs.shape[1], 0.0) < np.inf:
                    return False
            elif not abs(wanted[j, i] - outputs[j, i]) <= AGREEMENT * size + (
                slack[i] if len(slack) else 0.0
            ):
                return False
    return True


def agrees(
    found: Trace, inputs: np.ndarray, outputs: np.ndarray, slack: Callable[[], np.ndarray | float]
) -> bool:
    """Whether the function gives the graph's outputs, to rounding or else within `slack()`.

    Each has a row a point.
    """
    wanted, outputs = found.function(inputs, forgiving=True), np.ascontiguousarray(outputs)
    return _are_close(wanted, outputs, _EXACTLY) or _are_close(
        wanted, outputs, np.full(wanted.shape[1], slack())
    )


class _Points(np.ndarray):
    """An array that keeps its type through arithmetic and sums, but not through a list."""


def check_pointwise(found: Trace, ranges: Sequence[Interval]) -> None:
    """Refuse a function that reaches other points. Its inputs are tried within these ranges."""
    if not (found.reaches or found.obstacle):
        return
    function, (low, high, _) = found.function, np.transpose(ranges)
    points = low + (high - low) * scattered(COMPARED_POINTS + 1, len(ranges)).T[1:]
    values = function(points, forgiving=True)
    values = values.view(complex) if function.is_complex else values

    def together(points: np.ndarray) -> list[np.ndarray]:
        arrays = (a.values(points).T for a in function.arguments if isinstance(a, Argument))
        return on_arrays(function.function, *(array.view(_Points) for array in arrays))

    def stretched(rows: list[np.ndarray]) -> list[np.ndarray]:
        return [np.resize(row, len(points)) if row.size == 1 else row for row in rows]

    rows = together(points)
    if found.reaches:  # only numbers can clear it, as they do np.max(1 + 0 * x)
        is_pointwise = bool(rows) and not contradicts(stretched(rows), values)
    else:
        # One value for many points may be the sum of a list of terms, unless it was taken straight
        # from the points. A mean gives itself away too, by staying the same if a point is repeated.
        repeated = np.zeros(len(points), int)
        has_pair = len(found.inputs) > len(function.arguments)  # whose coordinates may be summed
        is_reduced = not has_pair and any(isinstance(row, _Points) for row in rows)
        is_reduced |= not contradicts(stretched(together(points[repeated])), values[repeated])
        is_pointwise = not contradicts(stretched(rows) if is_reduced else rows, values)
    if not is_pointwise:
        raise not_pointwise(function.name)


class Sampler:
    """Numbers, or a function of x, that can be called on an array of points.

    In two dimensions the function gets x as a pair. A complex value counts as two real ones.
    """

    def __init__(
        self,
        name: str,
        given: Callable[..., object] | np.ndarray | float,
        domain: Sequence[Interval],
        size: int = 1,
        is_complex: bool = False,
    ) -> None:
        self.trace = None
        if callable(given):
            self._graph, axes = Graph(0), len(domain)
            point = Unknown(range(TIME, TIME + axes), (axes,) if axes > 1 else ())
            self.trace = trace(
                self._graph, name, given, [point], size, is_complex, position=point.nodes
            )
            check_pointwise(self.trace, domain)
            self._program = assemble(self._graph, self.trace.outputs)
        else:
            self._constant = np.array([given] * size, complex if is_complex else float).view(float)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """From (axes, points) to (values, points). The values must be finite."""
        found, count = self.trace, points.shape[1]
        if found is None:
            return self._constant.repeat(count).reshape(-1, count)
        if not found.obstacle:
            values = tabulate(self._program, NO_PARAMETERS, points)[0]
            some = slice(count // 5, None, count // 2 + 1) if found.plain else slice(None)
            if np.count_nonzero(np.isfinite(values)) == values.size:
                if agrees(
                    found,
                    points[:, some].T,
                    values[:, some].T,
                    lambda: ROUNDING * np.abs(values).max(),
                ):
                    return values
                self.trace = found._replace(obstacle=DISAGREES)
        values = found.function(points.T)
        if not np.allclose(found.function(points.T[-2:]), values[-2:], AGREEMENT, 0):
            raise ValueError(
                f"{found.function.name} must give the same value each time for the same x. Draw "
                "any random numbers beforehand, as the amplitudes of some sines or for np.interp"
            )
        return values.T


@np.errstate(all="ignore")
def sample_each(
    functions: np.ndarray, x: np.ndarray, size: int, is_complex: bool
) -> np.ndarray | None:
    """Many functions of x without tracing any, as (functions, values, points); None if that fails.

    Each is called on the whole array, and believed if a call on the last point alone agrees.
    """
    x, last = x.copy(), x.item(-1)
    x.flags.writeable = False
    try:
        each = functions.tolist()
        whole = np.array([f(x) for f in each]).reshape(len(each), size, len(x))
        alone = np.array([f(last) for f in each]).reshape(len(each), size)
        values = whole.astype(complex if is_complex else float, casting="safe", copy=False)
    except Exception:  # a Sampler will raise whatever is a real fault
        return None
    if not (np.abs(values[:, :, -1] - alone) <= ROUNDING * np.abs(alone)).all():
        return None
    if is_complex:
        return np.stack([values.real, values.imag], axis=2).reshape(len(each), -1, len(x))
    return values
