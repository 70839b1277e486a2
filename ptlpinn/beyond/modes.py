"""A narrow last layer: the few combinations of wide features that a family's solutions need."""

from __future__ import annotations

import functools
from collections.abc import Collection, Sequence

import numpy as np

from ..expressions.expression import VALUE
from ..method.basis import Basis
from ..method.equation import Jet, Points
from ..network.backbone import Backbone
from .conditioning import orthonormalising
from .hierarchy import NOTHING, Group, TabulatedBasis, TrainingPoints, TrainingSolver

FILLER = 1e-9  # the weight of the network's own features, which fill any width that modes leave


def leading_modes(
    wide: Backbone,
    groups: Sequence[Group],
    domain: TrainingPoints,
    order: int,
    count: int,
    one_head: bool,
) -> np.ndarray:
    """The principal components of the series' partial sums, as heads with a column for each.

    With `one_head`, a mode holds every state. The columns are then those of each state in turn.
    """

    @functools.cache
    def basis_at(points: TrainingPoints) -> TabulatedBasis:
        return TabulatedBasis(points, points.jet(wide.features))

    # In these coordinates the length of a head is the norm of its function over the domain.
    H = basis_at(domain).at(domain.interior, [VALUE])[VALUE][0]
    to_heads = orthonormalising([H])
    sizes = 1 / np.linalg.norm(to_heads, axis=0)  # of the network's own principal components
    from_heads = to_heads * sizes**2

    common_sizes = np.mean([group.sizes for group in groups], axis=0) if one_head else np.ones(1)
    samples = [FILLER * np.diag(np.tile(sizes / sizes[0], len(common_sizes)))]
    for group in groups:
        solver = TrainingSolver(group, basis_at(group.points))
        state_sizes = common_sizes if one_head else group.sizes
        for member in group.members:
            problems = solver.problems_of(member, order)
            heads = problems.heads[problems.are_in_range()] / state_sizes[:, None]
            sums = heads.cumsum(axis=0) @ from_heads
            norms = np.linalg.norm(sums, axis=(1, 2), keepdims=True)
            samples.append((sums / (norms + NOTHING)).reshape(-1, len(samples[0])))

    _, _, components = np.linalg.svd(np.vstack(samples), full_matrices=False)
    columns = []
    for size, part in zip(common_sizes, np.hsplit(components, len(common_sizes)), strict=True):
        modes = size * to_heads @ part[:count].T
        columns.append(np.pad(modes, [(0, 0), (0, count - modes.shape[1])]))
    return np.hstack(columns)


class OneHeadBasis(Basis):
    """Those modes of every state, from a basis that has them side by side and then its bias."""

    is_split = True

    def __init__(self, basis: Basis, states: int) -> None:
        self.basis = basis
        self.states = states

    def at(self, points: Points, derivatives: Collection[str]) -> Jet:
        H = self.basis.at(points, derivatives)
        return {name: np.array(np.hsplit(H[name][0, :, :-1], self.states)) for name in H}
