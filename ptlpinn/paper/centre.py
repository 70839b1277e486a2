"""Reading `about`: any solution that a user has, as a head on the network."""

from __future__ import annotations

import reprlib

import numpy as np

from .. import arrays, checks
from ..expressions.expression import VALUE
from ..expressions.sampling import sample
from ..method.basis import Basis
from ..method.collocation import Collocation
from ..method.oneshot import closed_form


def head_of(about: object, states: int, basis: Basis, collocation: Collocation) -> np.ndarray:
    """The head that best fits a result, a `Solution`, a function or a constant state."""
    return fitted_head(_values(about, states, collocation), basis, collocation)


def fitted_head(u: np.ndarray, basis: Basis, collocation: Collocation) -> np.ndarray:
    """The head that best fits some states at the interior points."""
    H = basis.at(collocation.interior, [VALUE])[VALUE][0]
    (to_head,) = closed_form([H], [1.0])
    return (u @ to_head.T).ravel()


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
