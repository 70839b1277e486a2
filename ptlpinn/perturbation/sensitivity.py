"""Sensitivities, from the problem linearised about its solution.

s = ∂y/∂p solves s' + B s = g'(y) s + ∂f/∂p. That has the same operator as y, so it goes through
the same windows and the same error control, with one member for each parameter.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..oneshot.plan import Plan
from ..problems import Load, Problem
from ..problems.terms import Pointwise, Polynomial, Terms
from .outcome import Outcome, between
from .recurrences import directional, evaluate


def tangent_load(
    plan: Plan, problem: Problem, shape: Terms, solved: Outcome, names: Sequence[str]
) -> Load:
    """The linearised problem, with a member for each entry of each named field.

    `shape` is -N and `solved` holds the one member about which to linearise.
    """
    terms, is_field = shape.scaled(problem._strength()), plan.x is not None
    starts, sources = zip(*(problem._sensitivity(name) for name in names), strict=True)
    counts = [len(start) for start in starts]
    inputs, outputs = list(terms.inputs), list(terms.outputs)
    peak = np.abs(solved.y[0]).reshape(len(plan.origin), -1).max(axis=1)[inputs]

    @_remembered
    def solution(t: np.ndarray, x: Any, derivative: int = 0) -> np.ndarray:
        y = np.empty((1, len(x if is_field else plan.origin), len(t)))
        order = np.argsort(t)
        elapsed = np.clip(t[order] - plan.t0, 0, plan.span)
        y[:, :, order] = between(solved.pieces, y.copy(), elapsed, x, derivative)
        return y[0]

    def read(t: np.ndarray, x: Any) -> np.ndarray:
        return (solution(t, x) if is_field else solution(t, x)[inputs]).reshape(1, -1)

    @_remembered
    def slopes(t: np.ndarray, x: Any) -> np.ndarray:
        """g'(y) as (inputs, outputs, points)."""
        y, bound = read(t, x).repeat(len(inputs), axis=0), terms.bind(0.0, t, x)
        units = np.eye(len(inputs)).repeat(y.shape[1] // len(inputs), axis=1)
        if isinstance(terms, Polynomial):
            g = directional(bound, y, units)
        else:  # all that is known of a plain function is its values
            nudge = 1e-3 * np.where(peak, peak, peak.max() or 1)[:, None]
            one, two = (
                evaluate(bound, y + k * nudge * units) - evaluate(bound, y - k * nudge * units)
                for k in (1, 2)
            )
            g = (8 * one - two) / (12 * nudge)
        return g.reshape(len(inputs), len(outputs), -1)

    def linearised(t: np.ndarray, x: Any, s: np.ndarray) -> np.ndarray:
        return slopes(t, x) * s if len(inputs) == 1 else np.einsum("iop,bip->bop", slopes(t, x), s)

    def forcing(members: np.ndarray, t: np.ndarray, x: Any) -> np.ndarray:
        y = solution(t, x, 2) if is_field else solution(t, x) + plan.origin[:, None]
        f, first = np.zeros((sum(counts), *y.shape)), 0
        for name, source, count in zip(names, sources, counts, strict=True):
            if name == "epsilon" and not problem._ORIGIN:
                g = evaluate(shape.bind(0.0, t, x), read(t, x)).reshape(-1, len(t))
                f[first, slice(None) if is_field else outputs] = g
            elif source is not None:
                f[first : first + count] = source(y)
            first += count
        return f[members]

    def at_rest(members: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.zeros((len(members), plan.operator.order, len(x) - 2))

    start = at_rest if is_field else np.vstack(starts).astype(float)
    tangent = Pointwise(linearised, terms.inputs, terms.outputs)
    return Load(np.arange(sum(counts)), start, tangent, forcing)


def _remembered(function: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """Keep the last few results: an iteration asks at the same points on every pass."""
    kept: dict[Any, np.ndarray] = {}

    def remembered(t: np.ndarray, x: Any, *rest: int) -> np.ndarray:
        key = t.tobytes(), None if x is None else x.tobytes(), rest
        if key not in kept:
            if len(kept) > 8:
                kept.clear()
            kept[key] = function(t, x, *rest)
        return kept[key]

    return remembered
