"""A narrow last layer: the few combinations of wide features that a family's solutions need."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ..expressions.expression import VALUE
from ..network.backbone import Backbone
from .conditioning import orthonormalising
from .hierarchy import NOTHING, Group, TabulatedBasis, TrainingPoints, TrainingSolver

FILLER = 1e-9  # the weight of the network's own features, which fill any width that modes leave


def leading_modes(
    wide: Backbone, groups: Sequence[Group], domain: TrainingPoints, order: int, count: int
) -> np.ndarray:
    """The principal components of the series' partial sums, as heads with a column for each."""

    @functools.cache
    def basis_at(points: TrainingPoints) -> TabulatedBasis:
        return TabulatedBasis(points, points.jet(wide.features))

    # In these coordinates the length of a head is the norm of its function over the domain.
    H = basis_at(domain).at(domain.interior, [VALUE])[VALUE][0]
    to_heads = orthonormalising([H])
    sizes = 1 / np.linalg.norm(to_heads, axis=0)  # of the network's own principal components
    from_heads = to_heads * sizes**2

    samples = [FILLER * np.diag(sizes / sizes[0])]
    for group in groups:
        solver = TrainingSolver(group, basis_at(group.points))
        for member in group.members:
            problems = solver.problems_of(member, order)
            heads = problems.heads[problems.are_in_range()] / group.sizes[:, None]
            sums = heads.cumsum(axis=0) @ from_heads
            norms = np.linalg.norm(sums, axis=(1, 2), keepdims=True)
            samples += list(sums / (norms + NOTHING))

    _, _, components = np.linalg.svd(np.vstack(samples), full_matrices=False)
    modes = to_heads @ components[:count].T
    return np.pad(modes, [(0, 0), (0, count - modes.shape[1])])
