"""Reading `about`: any solution that a user has, as a head on the network."""

from __future__ import annotations

import reprlib

import numpy as np

from .. import arrays, checks
from ..beyond.continuation import Expander
from ..beyond.recipes import Recipe, recipe_for
from ..expressions.expression import VALUE
from ..expressions.sampling import sample
from ..method.basis import Basis
from ..method.collocation import Collocation
from ..method.equation import Points
from ..method.oneshot import closed_form
from ..problems.base import Problem
from .reading import formulate_plainly


def head_of(about: object, states: int, basis: Basis, collocation: Collocation) -> np.ndarray:
    """The head that best fits a result, a `Solution`, a function or a constant state."""
    whole = _on_every_point(collocation)
    return _fitted(_values(about, states, whole), basis, whole.interior)


def head_by_wide_layer(
    problem: Problem, recipe: Recipe, basis: Basis, collocation: Collocation
) -> np.ndarray:
    """That of a problem's solution on a narrow network, whose modes cannot hold the path to it."""
    whole = _on_every_point(collocation)
    equation = formulate_plainly(problem, whole.interior).parametric(whole)
    expander = Expander(recipe_for(recipe.backbone.without_last_layer()), equation)
    u = expander.basis.values(expander.solved(equation).W, whole.interior, [VALUE])[VALUE]
    return _fitted(u, basis, whole.interior)


def _on_every_point(collocation: Collocation) -> Collocation:
    return Collocation(collocation.t, collocation.x, collocation.weights)


def _fitted(u: np.ndarray, basis: Basis, points: Points) -> np.ndarray:
    H = basis.at(points, [VALUE])[VALUE]
    if not basis.is_split:
        (to_head,) = closed_form([H[0]], [1.0])
        return (u @ to_head.T).ravel()
    weights = np.repeat(1 / np.sum(H**2, axis=(1, 2)), u.shape[1])  # so that every state counts
    (to_head,) = closed_form([H.reshape(u.size, -1)], [weights[:, None]])
    return to_head @ u.ravel()


def _values(about: object, states: int, collocation: Collocation) -> np.ndarray:
    points = collocation.interior
    axes = [collocation.t] if collocation.x is None else [collocation.t, collocation.x]
    if callable(about) and hasattr(about, "y"):
        try:
            values = checks.reals("about", arrays.detached(about(*axes)))
        except ValueError as error:
            raise ValueError(f"about must be a solution over the whole domain: {error}") from None
        if values.size != states * points.size:
            raise ValueError(
                f"about must be one solution with {states} state(s), and no batch; "
                f"got one whose y has shape {np.shape(about.y)}"
            )
        return values.reshape(states, points.size)
    if callable(about):
        in_order = [points.coordinates[axis] for axis in ("t", "x")[: len(axes)]]
        return sample("about", about, *in_order, rows=states)
    if isinstance(about, str | dict):
        raise ValueError(
            'about must be "auto", a result, a Solution, a function or a constant state; '
            f"got {reprlib.repr(about)}"
        )
    constant = checks.reals("about", arrays.detached(about))
    if constant.shape not in ((), (states,)):
        raise ValueError(
            f"a constant state in about must be one number or {states}; got shape "
            f"{constant.shape}. For samples of a solution, pass an interpolant"
        )
    return np.broadcast_to(constant.reshape(-1, 1), (states, points.size))
