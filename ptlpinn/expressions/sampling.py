"""Holding a graph to the function that it came from, and sampling a function of x or t."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .evaluate import tabulate
from .graph import TIME, Graph
from .program import assemble
from .tracing import Trace, Unknown, trace

AGREEMENT = 1e-9  # relative to the largest value; rounding alone stays far below it
DISAGREES = "its trace takes another path than real numbers do"
NO_PARAMETERS = np.zeros((1, 0))


def agrees(found: Trace, inputs: np.ndarray, outputs: np.ndarray, slack: np.ndarray | float) -> bool:
    """Whether the function gives the graph's outputs, within `slack`. Each has a row a point."""
    wanted = found.function(inputs, forgiving=True)
    if (wanted == outputs).all():
        return True
    with np.errstate(all="ignore"):
        sizes = np.where(np.isfinite(wanted), np.abs(wanted), 0).max(axis=0)
        close = np.abs(wanted - outputs) <= AGREEMENT * sizes + slack
    undefined = ~np.isfinite(wanted) & ~np.isfinite(outputs).all(axis=1, keepdims=True)
    return bool((close | undefined).all())


class Sampler:
    """Numbers, or a function of x or of t alone, that can be called on an array of points.

    In two dimensions the function gets x as a pair. A complex value counts as two real ones.
    """

    def __init__(
        self,
        name: str,
        given: Callable[..., object] | np.ndarray | float,
        axes: int = 1,
        size: int = 1,
        is_complex: bool = False,
    ) -> None:
        self.trace = None
        if callable(given):
            self._graph = Graph(0)
            point = Unknown(range(TIME, TIME + axes), (axes,) if axes > 1 else ())
            self.trace = trace(self._graph, name, given, [point], size, is_complex)
            self._program = assemble(self._graph, self.trace.outputs)
        else:
            self._constant = np.full(size, given, complex if is_complex else float).view(float)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """From (axes, points) to (values, points). The values must be finite."""
        found, count = self.trace, points.shape[1]
        if found is None:
            return self._constant[:, None].repeat(count, axis=1)
        if not found.obstacle:
            values = tabulate(self._program, NO_PARAMETERS, points)[0]
            some = slice(count // 5, None, count // 2 + 1) if found.plain else slice(None)
            size = np.abs(values).max()
            if size < np.inf:
                if agrees(found, points[:, some].T, values[:, some].T, 1e-13 * size):
                    return values
                self.trace = found._replace(obstacle=DISAGREES)
        return found.function(points.T).T
