"""M⁻¹ for states that each have a head, one *stage* at a time.

A stage is a set of states that all drive each other. It is solved after the stages that drive it,
and never disturbs those. One joint fit would spoil a small state for the sake of a large one, and
no choice of units can prevent that, since the operator does not say which of the two is large.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..method.equation import Constraint, Equation
from ..method.oneshot import closed_form
from .units import couplings


def closure(links: np.ndarray) -> np.ndarray:
    """Whether each row's state is linked to each column's, by any number of links or by none."""
    reached = (links != 0) | np.eye(len(links), dtype=bool)
    return np.linalg.matrix_power(reached, len(links))


def stages(equation: Equation) -> list[np.ndarray]:
    """The states of each stage, with every stage after those that drive it."""
    is_driven_by = closure(couplings(equation))
    masks = np.unique(is_driven_by & is_driven_by.T, axis=0)
    found = [np.flatnonzero(mask) for mask in masks]
    return sorted(found, key=lambda states: is_driven_by[states[0]].sum())


def states_of_rows(equation: Equation, constraint: Constraint) -> np.ndarray:
    """The state that each row governs. A condition holds only one state in each row."""
    operator = constraint.operator
    if constraint is equation.interior:
        return np.arange(operator.rows)
    terms = [abs(coefficient).max(axis=2) for coefficient in operator.coefficients.values()]
    return np.sum(terms, axis=0).argmax(axis=1)


def closed_form_in_stages(
    equation: Equation,
    sizes: np.ndarray,
    blocks: Sequence[np.ndarray],
    weights: Sequence[np.ndarray],
) -> list[np.ndarray]:
    """As `closed_form`, by forward substitution, and with each head in its state's size."""
    A = np.vstack(blocks)
    weight = np.vstack(weights)
    width = A.shape[1] // len(sizes)
    state_of_column = np.repeat(np.arange(len(sizes)), width)
    of_constraints = []
    for constraint in equation.constraints:
        of_constraints.append(states_of_rows(equation, constraint).repeat(constraint.points.size))
    state_of_row = np.concatenate(of_constraints)

    to_head = np.zeros(A.T.shape)
    is_solved = np.zeros(A.shape[1], bool)
    for states in stages(equation):
        rows = np.isin(state_of_row, states)
        columns = np.isin(state_of_column, states)
        size = sizes[state_of_column[columns]]
        (scaled,) = closed_form([A[rows][:, columns] * size], [weight[rows]])
        own = size[:, None] * scaled
        # The stages that are solved already act on this one as a forcing.
        to_head[columns] = -own @ A[rows][:, is_solved] @ to_head[is_solved]
        to_head[np.ix_(columns, rows)] = own
        is_solved |= columns
    return np.hsplit(to_head, np.cumsum([len(block) for block in blocks[:-1]]))
