"""Sensitivities, from the problem linearised about its solution.

s = ∂y/∂p solves s' + B s = g'(y) s + ∂f/∂p. That has the same operator as y, so it goes through
the same windows and the same error control, with one member for each parameter.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..oneshot.plan import Plan
from ..problems import Load, Problem
from ..problems.terms import Pointwise, Polynomial, Terms
from .outcome import Outcome, between
from .recurrences import evaluate, gradient


def tangent_load(
    plan: Plan, problem: Problem, terms: Terms, shape: Terms, solved: Outcome, names: Sequence[str]
) -> Load:
    """The linearised problem, with a member for each entry of each named field.

    `terms` is g, `shape` is -N, and `solved` holds the one member about which to linearise.
    """
    is_field = plan.x is not None
    starts, sources = zip(*(problem._sensitivity(name) for name in names), strict=True)
    counts = [len(start) for start in starts]

    def solution(t: np.ndarray, x: Any, derivative: int = 0) -> np.ndarray:
        elapsed = np.minimum(np.maximum(t - plan.t0, 0), plan.span)
        if len(solved.pieces) == 1 and not is_field:  # the same points as last time, so stored
            at_points = solved.pieces[0].window.output(elapsed / plan.span, None)
            return solved.pieces[0].heads.reshape(-1, len(at_points)).dot(at_points)
        y, order = np.empty((1, len(x if is_field else plan.origin), len(t))), np.argsort(t)
        y[:, :, order] = between(solved.pieces, y.copy(), elapsed[order], x, derivative)
        return y[0]

    def read(y: np.ndarray, inputs: tuple[int, ...]) -> np.ndarray:
        return (y if is_field or len(inputs) == len(y) else y[list(inputs)]).reshape(1, -1)

    def slopes(t: np.ndarray, x: Any) -> np.ndarray:
        """g'(y) as (inputs, outputs, points)."""
        y, bound = read(solution(t, x), terms.inputs), terms.bind(0.0, t, x)
        if isinstance(terms, Polynomial):
            return gradient(bound, y)
        # All that is known of a plain function is its values.
        peak = np.abs(solved.y[0]).reshape(len(plan.origin), -1).max(axis=1)[list(terms.inputs)]
        nudge = 1e-3 * np.where(peak, peak, peak.max() or 1)[:, None]
        units = nudge * np.eye(len(peak)).repeat(y.shape[1] // len(peak), axis=1)
        one, two = (evaluate(bound, y + k * units) - evaluate(bound, y - k * units) for k in (1, 2))
        return ((8 * one - two) / (12 * nudge)).reshape(len(peak), len(terms.outputs), -1)

    def linearised(t: np.ndarray, x: Any, s: np.ndarray) -> np.ndarray:
        return np.einsum("iop,bip->bop", slopes(t, x), s)

    def forcing(members: np.ndarray, t: np.ndarray, x: Any) -> np.ndarray:
        y = solution(t, x)
        f, first = np.zeros((sum(counts), *y.shape)), 0
        for name, source, count in zip(names, sources, counts, strict=True):
            if name == "epsilon" and not problem._ORIGIN:
                g = evaluate(shape.bind(0.0, t, x), read(y, shape.inputs)).reshape(-1, len(t))
                f[first, slice(None) if is_field else list(shape.outputs)] = g
            elif source is not None:
                f[first : first + count] = source(
                    solution(t, x, 2) if is_field else y + problem._ORIGIN
                )
            first += count
        return f[members]

    def at_rest(members: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.zeros((len(members), plan.operator.order, len(x) - 2))

    start = at_rest if is_field else np.concatenate(starts, dtype=float)
    tangent = Pointwise(linearised, terms.inputs, terms.outputs, slopes=slopes)
    return Load(np.arange(sum(counts)), start, tangent, forcing)
