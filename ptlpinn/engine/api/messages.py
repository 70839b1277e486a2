"""A solution's `message`: what happened and, after a failure, what to change."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import outcome as o
from .times import Times


class Remarks(NamedTuple):
    """Sentences about the user's functions."""

    in_python: tuple[str, ...] = ()  # why each that runs in Python does so
    raised: tuple[str, ...] = ()  # the last exception that each raised at a guess at the solution


_DONE = {
    o.ITERATION: "iteration, in {} passes",
    o.WINDOWS: "iteration, on {} windows",
    o.STANDARD: "standard perturbation to order {}",
    o.LINDSTEDT: "Lindstedt–Poincaré to order {}",
    o.MULTIPLE_SCALES: "multiple scales to order {}",
}
_BY_MULTIPLE_SCALES = {
    o.NOT_WINDING: "Multiple scales does not apply: no equilibrium was found that the solution "
    "winds about, as with heavy damping. Use method='iterate'.",
    o.STALLED: "Failed by {done}; {error}. The series stalls with heavy damping, a strong "
    "nonlinearity or near a separatrix, and its error in the phase grows with the span: raise tol, "
    "shorten t, or use method='iterate' on the default backbone.",
}
_ON_ONE_WINDOW = {
    o.DIVERGED: "It diverges",
    o.UNRESOLVED: "The basis cannot resolve the solution on one window",
    o.TRUNCATED: "It is not accurate enough: raise order or tol",
}
_ON_WINDOWS = {
    o.SINGULAR: "The solution blows up or turns singular near t = {:.6g}",
    o.UNDEFINED: "The equation is not finite beyond t = {:.6g}: the solution blows up, or leaves "
    "the domain of a function such as sqrt or log",
    o.CHATTERING: "A switch in the equation flips without end near t = {:.6g}, as dry friction "
    "does at rest: smooth it, for example with tanh",
    o.EXHAUSTED: "Too many windows are needed beyond t = {:.6g}: raise max_windows, shorten t, or "
    "smooth the equation",
    o.SENSITIVE: "The equation amplifies rounding errors past tol within this span: raise tol or "
    "shorten t",
    o.UNCONVERGED: "The two finest runs differ by more than tol. The equation amplifies errors, or "
    "the field has finer detail than they resolve: raise tol or shorten t",
    o.TOO_FINE: "The field needs a resolution in space past the limit, by t = {:.6g}. It has a "
    "jump, a kink or very fine detail. A wave keeps its kinks, and gets one from a start whose "
    "curvature does not suit a fixed end, as with x(1 - x). Smooth the data, or add diffusion. "
    "The error at a kink falls so slowly that only a very loose tol can be met",
    o.ILL_POSED: "The problem is ill-posed at t = {:.6g}: ever finer modes grow ever faster, as in "
    "the backward heat equation. Check the sign of the highest derivative, and the direction of t",
    o.DEGENERATE: "The diffusion vanishes in part of the domain, which leaves a front too sharp to "
    "resolve, by t = {:.6g}: raise tol, or add a small floor to the field or to the diffusion",
    o.UNDETERMINED: "The flow turns at an end near t = {:.6g}, so boundary no longer suits it: an "
    "inflow needs a value, and an outflow takes None. Add diffusion, with a condition at each end",
}


def explain(entry: np.void, times: Times, remarks: Remarks) -> str:
    """The message for one member."""
    status, done = int(entry["status"]), _DONE[int(entry["method"])].format(entry["steps"])
    error = f"estimated error {entry['error']:.1e}"
    trusted, stopped = (
        times.given[0] + times.sign * entry[name] for name in ("trusted", "stopped")
    )
    if status == o.SOLVED:
        text = f"Solved by {done}; {error}."
        span = times.increasing[-1] - times.increasing[0]
        if entry["method"] == o.WINDOWS and entry["stopped"] < span:
            text += f" A terminal event ended it at t = {stopped:.6g}, and y is NaN after that."
    elif status in _BY_MULTIPLE_SCALES:
        text = _BY_MULTIPLE_SCALES[status].format(done=done, error=error)
    elif status in _ON_ONE_WINDOW:
        text = (
            f"Failed by {done}; {error}. {_ON_ONE_WINDOW[status]}. With no order and the default "
            "backbone, method='auto' has no such limit."
        )
    elif status == o.UNDEFINED and remarks.raised:
        text = (
            f"Near t = {stopped:.6g}, {' '.join(remarks.raised)} y is NaN after t = {trusted:.6g}."
        )
    else:
        text = f"{_ON_WINDOWS[status].format(stopped)}. y is NaN after t = {trusted:.6g}."
    return text


def describe(report: np.ndarray, is_batch: bool, times: Times, remarks: Remarks) -> str:
    """The message of a solution."""
    failed = np.flatnonzero(report["status"])
    if not is_batch:
        text = explain(report[0], times, remarks)
    elif not failed.size:
        largest = report["error"].max()
        text = f"All {len(report)} members solved; largest estimated error {largest:.1e}."
    else:
        first = explain(report[failed[0]], times, remarks)
        text = f"{failed.size} of {len(report)} members failed. Member {failed[0]}: {first}"
    if swept := np.count_nonzero(report["method"] == o.SWEEP):
        text += f" Features fitted to the sweep solved {swept} of them."
    is_scaled = (report["method"] == o.MULTIPLE_SCALES) & (report["status"] == o.SOLVED)
    if is_batch and is_scaled.any():
        text += f" The method of multiple scales solved {is_scaled.sum()} of them."
    return " ".join([text, *remarks.in_python])
