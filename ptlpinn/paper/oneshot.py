"""One-shot transfer learning: a linear problem on frozen features H is least squares for a head W.

With u = H W, the loss of eq:loss_one_head is a weighted sum of squares ‖block · W - data‖², with
one block of rows for the equation and one for each kind of condition.
"""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from .. import process
from ..network.backbone import Backbone
from .symbols import U_T, U_TT, U, cannot_take

if TYPE_CHECKING:
    from .equations import Equation

CUT_OFF = 1e-15  # of the pseudo-inverse, relative to M's largest eigenvalue. It is NumPy's
REDUNDANT = 1e-9  # a combination of features this far below the largest cannot pass that cut-off
MOST_ENTRIES = 2e7  # of the blocks together. Inverting M takes several times their 160 MB
MOST_KEPT_POINTS = 5000  # of an output whose features are kept. A larger one is read in pieces
SHORT_BLOCK = 1.5  # times the features. For data this short, one matrix H M⁻¹ is quicker than two
POINTS_AT_ONCE = 1000  # that go through the network together, which bounds its memory

# The data of a linear problem, without its zeros: F by the number of its equation, "IC" and "BC".
Data = dict[Any, np.ndarray]
Solution = Callable[[int, int], np.ndarray]  # from a state and a derivative, to its values


class Points:
    """Some times or, for a PDE, every pair of some x and t, with t running fastest.

    `derivatives` is the highest derivative of the features that is wanted there.
    """

    def __init__(self, t: np.ndarray, x: np.ndarray | None = None, derivatives: int = 0) -> None:
        self.t, self.x, self.is_field = t, np.zeros(1) if x is None else x, x is not None
        self.size, self.derivatives = len(t) * len(self.x), derivatives

    @process.cached_property
    def each(self) -> dict[str, np.ndarray]:
        """The t and the x of each point."""
        return {"t": np.tile(self.t, len(self.x)), "x": np.repeat(self.x, len(self.t))}

    def one_by_one(self) -> Iterator[tuple[float, float]]:
        """The same, as pairs (t, x)."""
        return zip(self.each["t"], self.each["x"], strict=True)


class LinearSolver(Protocol):
    """What a series needs: D̂u = F solved for any F, always with the same operator D̂."""

    def solve(self, data: Data) -> Solution:
        """u at the collocation points."""


def closed_form(blocks: Sequence[np.ndarray], weights: Sequence[float]) -> list[np.ndarray]:
    """eq:calculation_W, W = M⁻¹ Σ weight · blockᵀ data: for each block, the matrix from data to W.

    M = Σ weight · blockᵀ block depends on neither the forcing nor the conditions.
    """
    rows = [np.sqrt(weight) * block for block, weight in zip(blocks, weights, strict=True)]
    R = np.linalg.qr(np.vstack(rows), mode="r")  # M = RᵀR
    # M is singular to rounding, so M⁻¹ is a pseudo-inverse. Its eigenvalues are read from R, and
    # it is left in factors. Otherwise rounding decides which pass the cut-off, and the error
    # differs severalfold between processors.
    _, singular, Vt = np.linalg.svd(R, full_matrices=False)
    kept = singular**2 > CUT_OFF * singular[0] ** 2
    V, eigenvalues = Vt[kept].T, singular[kept] ** 2
    return [
        V @ (weight * block @ V / eigenvalues).T
        for block, weight in zip(blocks, weights, strict=True)
    ]


def with_bias(jet: np.ndarray) -> np.ndarray:
    """Add the constant feature, for a head's bias. Row 0 holds values, the rest derivatives."""
    constant = np.zeros((*jet.shape[:-1], 1))
    constant[0] = 1
    return np.concatenate([jet, constant], axis=-1)


class Features:
    """H for a domain that starts at the first of some collocation points.

    If `is_split`, as the paper has it for two states, each half of the latent vector serves one
    state, and both share one head. Otherwise each state has a head of its own on every feature.
    """

    def __init__(self, backbone: Backbone, points: Points, is_split: bool) -> None:
        self.backbone, self.points, self.is_split = backbone, points, is_split
        self._kept = weakref.WeakKeyDictionary[Points, np.ndarray]()
        self._independent: np.ndarray | None = None
        if not is_split and not points.is_field:  # half of them may be redundant
            H = np.concatenate(self._evaluate(points, slice(None))[:, 0])
            _, singular, Vt = np.linalg.svd(H, full_matrices=False)
            self._independent = Vt[singular > REDUNDANT * singular[0]].T

    def _evaluate(self, points: Points, piece: slice) -> np.ndarray:
        first, last, low = self.points.t[0], self.points.t[-1], self.points.x[0]
        inputs = [points.each["x"][piece] - low, np.abs(points.each["t"][piece] - first)]
        jet = self.backbone.features(*inputs[not points.is_field :], derivatives=points.derivatives)
        if last < first and points.derivatives:  # time runs backwards
            jet[U_T] *= -1
        H = with_bias(np.stack(np.split(jet, 2 if self.is_split else 1, axis=2), axis=1))
        return H if self._independent is None else H @ self._independent

    def _pieces(self, points: Points) -> Iterator[np.ndarray]:
        for start in range(0, points.size, POINTS_AT_ONCE):
            yield self._evaluate(points, slice(start, start + POINTS_AT_ONCE))

    def at(self, points: Points) -> np.ndarray:
        """H and its derivatives, as (derivatives, states or 1, points, features)."""
        if (H := self._kept.get(points)) is None:
            H = self._kept[points] = np.concatenate(list(self._pieces(points)), axis=2)
        return H

    def read(self, W: np.ndarray, points: Points, derivative: int = U) -> np.ndarray:
        """u = H W at any points, as (..., states, points)."""
        is_kept = points.derivatives or points.size <= MOST_KEPT_POINTS
        pieces = []
        for H in [self.at(points)] if is_kept else self._pieces(points):
            count, width = H.shape[2:]
            u = W.reshape(-1, width).dot(H[derivative].reshape(-1, width).T)
            pieces.append(u.reshape(*W.shape[:-1], -1, count))
        return pieces[0] if is_kept else np.concatenate(pieces, axis=-1)


def blocks_of(equation: Equation, points: Points) -> list[list[tuple[np.ndarray, slice]]]:
    """The equation, its start and its ends. Each is a sum of operators, at some of the points."""
    (derivatives, _, states, _), times = equation.D.shape, len(points.t)
    in_time = 2 if derivatives > U_TT and equation.D[U_TT].any() else 1
    start = np.eye(derivatives * states, in_time * states).reshape(derivatives, states, -1, 1)
    blocks = [[(equation.D, slice(None))], [(start.swapaxes(1, 2), slice(None, None, times))]]
    if equation.ends is not None:
        blocks.append([(equation.ends[0], slice(times)), (equation.ends[1], slice(-times, None))])
    return blocks


class OneShot:
    """D̂u = F in closed form, for one operator with its conditions. W holds each head in turn."""

    def __init__(self, features: Features, equation: Equation) -> None:
        self.features, points, states = features, features.points, equation.D.shape[2]
        H = features.at(points)
        heads = 1 if features.is_split else states
        if (entries := states * points.size * heads * H.shape[-1]) > MOST_ENTRIES:
            raise cannot_take(
                f"{states} states on {points.size:,} points, whose least-squares matrix would have "
                f"{entries:.1e} entries. The limit is {MOST_ENTRIES:.0e}, and fewer `points` may do"
            )
        blocks: list[Any] = [
            sum(self._applied(operator, H[:, :, where]) for operator, where in block)
            for block in blocks_of(equation, points)
        ]
        inside, outside = features.backbone.settings["loss_weights"]
        outside *= 2 if points.is_field else 1  # the published code doubles it at transfer
        weights = [inside / points.size, outside / len(points.x), outside / (2 * len(points.t))]
        from_F, *from_conditions = closed_form(blocks, weights[: len(blocks)])
        names = [*range(states), "IC", "BC"]
        matrices = zip(names, [*np.hsplit(from_F, states), *from_conditions], strict=False)
        self._to_head = {block: matrix.copy().T for block, matrix in matrices}
        self._H, most = H, SHORT_BLOCK * H.shape[-1]
        self._short = {block for block, matrix in self._to_head.items() if len(matrix) <= most}
        self._joined: dict[tuple[Any, int, int], np.ndarray] = {}

    def _applied(self, operator: np.ndarray, H: np.ndarray) -> np.ndarray:
        """The matrix from the heads to each row of an operator at each point."""
        block = operator[U][..., None] * H[U]  # (rows, states, points, features)
        for coefficients, derivative in zip(operator[1:], H[1:], strict=True):
            if coefficients.any():
                block += coefficients[..., None] * derivative
        block = block.sum(axis=1) if self.features.is_split else block.swapaxes(1, 2)
        return block.reshape(len(block) * H.shape[2], -1)

    def head(self, data: Data) -> np.ndarray:
        """W."""
        parts = [values.dot(self._to_head[block]) for block, values in data.items()]
        return sum(parts[1:], parts[0]) if parts else 0 * self._to_head["IC"][0]

    def values(self, W: np.ndarray, state: int, derivative: int = U) -> np.ndarray:
        """One state of u = H W at the collocation points, or a derivative of it."""
        if self.features.is_split:
            return W.dot(self._H[derivative, state].T)
        H = self._H[derivative, 0].T
        return W[..., state * len(H) : (state + 1) * len(H)].dot(H)

    def solve(self, data: Data) -> Solution:
        """u at the collocation points."""
        if data and self._short.issuperset(data):
            return functools.partial(self._without_head, data)
        return functools.partial(self.values, self.head(data))

    def _without_head(self, data: Data, state: int, derivative: int) -> np.ndarray:
        u: Any = None
        for block, values in data.items():
            if (matrix := self._joined.get(key := (block, state, derivative))) is None:
                matrix = self._joined[key] = self.values(self._to_head[block], state, derivative)
            u = values.dot(matrix) if u is None else u + values.dot(matrix)
        return u
