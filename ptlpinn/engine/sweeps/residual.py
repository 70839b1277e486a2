"""How far a combination of solved members is from solving another member's equation.

Let the members y_k solve y' = f(y; p_k), and let y = Σ w_k y_k, with weights that sum to one. Then

    y' - f(y; p) = Σ w_k f(y_k; p_k) - f(y; p).

No derivative in t is needed, and a linear term that all members share drops out. The *terms* that
are left, with a PDE's boundary data, are compared at a few points.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..grid import Grid, scattered
from ..outcome import Outcome
from ..tracing import operations as op
from ..tracing.equation import Model
from ..tracing.evaluate import across_members
from ..tracing.field_equation import AnyEquation, FieldModel
from ..tracing.fields import split
from ..tracing.graph import ON_TIME, ZERO
from ..tracing.program import Program, assemble

STENCIL = np.arange(-3, 4)  # of a difference in x
SPACING = 2e-3  # of its points, over the domain. Closer ones would magnify the members' error


class Terms(NamedTuple):
    """Their program, and the state or field whose equation each belongs to."""

    program: Program
    owners: np.ndarray


def terms_of(model: Model, is_varied: np.ndarray) -> Terms:
    """Those that are left when the members differ in these parameters."""
    graph = model.graph

    def is_swept(node: int) -> bool:
        needed = (graph.nodes[n] for n in graph.needed([node]))
        return any(kind == op.PARAMETER and is_varied[column] for kind, *_, column in needed)

    def left(node: int) -> int:
        coefficients, forcing, rest = split(graph, node, graph.states)
        parts = [
            graph.add(op.MULTIPLY, c, state) for state, c in coefficients.items() if is_swept(c)
        ]
        if is_swept(forcing):
            parts.append(forcing)
        if rest != ZERO:
            parts.append(rest)
        return parts[0] if len(parts) == 1 else graph.dot(parts, [1.0] * len(parts))

    def build() -> Terms:
        found = [(left(node), k) for k, node in enumerate(model.slope)]
        if isinstance(model, FieldModel):
            found += [(node, k // 2) for k, node in enumerate(model.ends) if is_swept(node)]
        nodes, owners = zip(*([pair for pair in found if pair[0]] or [(ZERO, 0)]), strict=True)
        return Terms(assemble(graph, nodes), np.array(owners))

    return model.cached(("terms", is_varied.tobytes()), build)


class Samples(NamedTuple):
    """The solved members at points of which any first few are well spread."""

    points: np.ndarray  # a row for t, and one for x
    shown: np.ndarray  # the states or fields that the user sees: (members, those, points)
    inputs: np.ndarray  # of the terms, in the same layout


def _times(count: int, span: float) -> np.ndarray:
    """Every third lies nearer to the start, where there may be a layer."""
    shares = scattered(count)[0]
    shares[2::3] **= 3
    return span * shares


def sample(equation: AnyEquation, grid: Grid, solved: Outcome, terms: Terms, count: int) -> Samples:
    """At about `count` points, or at all where a single solve would look for a narrow feature."""
    model, hides = equation.model, equation.model.program.hides
    if isinstance(model, FieldModel):
        return _sample_field(model, grid, solved, terms, 2 * count)
    elapsed = _times(count, grid.span)
    if hides:
        elapsed = np.append(elapsed, (grid.probes if hides & ON_TIME else grid.compared)[1:])
    order = elapsed.argsort()
    y = solved.values(elapsed[order], ())[:, :, order.argsort()]
    inputs = [model.graph.states.index(node) for node in terms.program.inputs]
    return Samples(grid.t0 + elapsed[None], y, y[:, inputs])


def _sample_field(
    model: FieldModel, grid: Grid, solved: Outcome, terms: Terms, count: int
) -> Samples:
    """Derivatives are by differences, whose error all but drops out as a shared term does."""
    (low, high, _), side = model.structure.domain[0], math.isqrt(count) + 1
    step, derivatives = SPACING * (high - low), model.derivatives_of(terms.program)
    elapsed = np.sort(_times(side, grid.span))
    margin = (STENCIL[-1] + 1) * step  # which keeps the stencil inside
    x = np.sort(low + margin + (high - low - 2 * margin) * scattered(side)[0])
    stencil = STENCIL if any(d.orders[0] for d in derivatives) else np.zeros(1)
    y = solved.values(elapsed, (np.add.outer(x, step * stencil).ravel(),))
    y = y.reshape(len(y), -1, side, len(stencil), side).swapaxes(3, 4)
    where, when = np.minimum(side * scattered(count, 2), side - 1).astype(int)
    y = y[:, :, where, when]
    weights = np.linalg.inv(np.vander(stencil, increasing=True))  # row n gives the term in xⁿ
    inputs = np.empty((len(y), len(derivatives), count))
    for k, (field, (order,), _, flux) in enumerate(derivatives):
        slope = y[:, field] @ weights[order] * math.factorial(order) / step**order
        inputs[:, k] = 0 if flux else slope  # a Dirac delta is zero between the ends
    return Samples(np.array([grid.t0 + elapsed[when], x[where]]), y @ weights[0], inputs)


class Residual(NamedTuple):
    """A function of the heads, which have a column for each member, and ones in their first row.

    Its rows are the terms at each point, then some values of the start, then the heads themselves.
    Those last count what the solved members' own errors add up to.
    """

    program: Program
    points: np.ndarray
    start_rows: np.ndarray  # of a description
    first_parameter: int  # its row there
    inputs: np.ndarray  # from heads to the inputs of the terms
    combined: np.ndarray  # from heads to each row, as the solved members have it

    def __call__(self, heads: np.ndarray, described: np.ndarray) -> np.ndarray:
        """A column for each member."""
        states = (self.inputs @ heads).reshape(
            len(self.program.inputs), self.points.shape[1], heads.shape[1]
        )
        terms = across_members(self.program, described[self.first_parameter :], self.points, states)
        rows = self.combined @ heads
        rows[: len(terms)] -= terms
        rows[len(terms) : len(terms) + len(self.start_rows)] -= described[self.start_rows]
        return rows
