"""Adaptive windows, for any horizon and for strong nonlinearity.

Window lengths are the span over powers of two, so few factorisations serve a whole chain, and
members of a batch that stand at the same time with the same length advance as one block.

A small error in each window can still grow along the flow. So the chain is run twice, on
different widths and tolerances, and the error is the gap between the two.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..oneshot.plan import Plan, Size
from ..problems import Load
from . import recurrences as r
from .iteration import attempt, overlooked
from .outcome import Options, Outcome, Piece, Status, between

SYSTEM_RUNS = tuple(Size(n) for n in (24, 32, 40, 48))
FIELD_RUNS = tuple(Size(*n) for n in [(24, 32), (32, 48), (32, 64), (40, 88), (40, 112)])
TIGHTEST = 1e-12
SHORTEST = 1e-12  # a window's length over the time since t[0]
STALLED = 4  # change of the Jacobian times window length, from which to linearise afresh
WORTHWHILE = 300  # the same times the span: below it, short windows cost less than factorising
REVIEW = 2000  # attempts between looks at whether the windows will last


class Chain:
    """One run of windows over t, each member at its own pace. Times are shares of the span."""

    def __init__(self, plan: Plan, load: Load, size: Size, tol: float, max_windows: int) -> None:
        self.base = self.plan = plan
        self.given = self.load = load
        self.size, self.tol, self.max_windows = size, tol, max_windows
        count = len(load.members)
        waves = plan.frequency * plan.span / size.time
        self.step = np.full(count, 0.5 ** np.ceil(np.log2(max(waves, 2))))
        self.position, self.streak, self.windows = np.zeros((3, count))
        self.peak, self.glimpsed = np.zeros((2, count, len(plan.origin)))
        self.status = np.zeros(count, int)
        self.pieces: list[Piece] = []
        self.state = None if callable(load.start) else load.start.copy()
        self.shift: Any = 0.0
        self.linearised_at = -1.0
        knots = np.zeros(0) if load.knots is None else (load.knots - plan.t0) / plan.span
        self.knots = np.append(knots[(knots > 0) & (knots < 1 - 1e-12)], 1.0)
        self._run()

    def _run(self) -> None:
        attempts, reviewed = np.zeros((2, len(self.step)))
        while (active := np.flatnonzero((self.position < 1) & (self.status == 0))).size:
            if len(active) > 1:
                active = active[self.position[active] == self.position[active].min()]
                active = active[self.step[active] == self.step[active].max()]
            self._advance(active)
            attempts[active] += 1
            if (due := active[attempts[active] % REVIEW == 0]).size:
                needed = (1 - self.position[due]) * REVIEW
                hopeless = needed > 10 * self.max_windows * (self.position - reviewed)[due]
                self.status[due[hopeless]] = Status.EXHAUSTED
                reviewed[due] = self.position[due]

    def _advance(self, group: np.ndarray) -> None:
        """Try one window for members that share a position and a step."""
        begin, step, span = self.position[group[0]], self.step[group[0]], self.plan.span
        ahead = begin + 1e-3 * step
        knot = self.knots[min(self.knots.searchsorted(ahead), len(self.knots) - 1)]
        end = min((np.floor(ahead / step) + 1) * step, knot)
        load = self.load if len(group) == len(self.step) else self.load.take(group)
        window = self.plan.step((end - begin) * span, self.size, load.terms, begin == 0)
        if self.state is None:
            self.state = window.begin(self.load)[0]
        prior = self.peak[group]
        if step < 1e-6:  # a jump from rest has no peak of its own yet to be measured against
            prior = np.maximum(prior, self.glimpsed[group])
        progress, heads, _, report, _ = attempt(
            self.plan, window, window.final, load, begin * span, self.tol, self.state[group], prior
        )
        error, peak = report[:, r.ERROR], report[:, r.PEAK :]
        if (load.timed or load.terms.timed) and (error <= self.tol).any():
            error = np.maximum(
                error, overlooked(self.plan, window, load, begin * span, heads, peak)
            )
        good = error <= self.tol
        if good.any():
            done = group[good]
            self.pieces.append(Piece(done, window, begin * span, end * span, heads[good]))
            self.state[done], self.position[done] = window.end(heads[good]), end
            self.peak[done] = peak[good]
            self.windows[done] += 1
            self.streak[done] += 1
            easy = (report[good, r.TAIL] < 0.01 * self.tol) & (progress[good, r.STEPS] <= 12)
            grow = done[self.streak[done] >= np.where(easy, 2, 8)]
            self.step[grow], self.streak[grow] = min(2 * step, 1), 1
            if end < 1:
                self.status[done[self.windows[done] >= self.max_windows]] = Status.EXHAUSTED
        if not good.all():
            failed, rough = group[~good], ~good & (error < 0.5)
            self.glimpsed[group[rough]] = np.maximum(self.glimpsed[group[rough]], peak[rough])
            stalled = group[~good & (progress[:, r.DIVERGED] > 0)]
            if not (stalled.size and self._linearise(stalled[:1], begin, window.length)):
                self.step[failed], self.streak[failed] = (
                    0.5 ** np.ceil(1 - np.log2(end - begin) - 1e-9),
                    0,
                )
                if end - begin < SHORTEST * max(begin, 1e-12):
                    self.status[failed] = Status.SINGULAR

    def _linearise(self, member: np.ndarray, begin: float, length: float) -> bool:
        """Move the Jacobian of g into the operator, if it is stiff and has changed enough."""
        if self.plan.x is not None or self.linearised_at == begin:
            return False
        self.linearised_at = begin
        assert self.state is not None
        y, terms = self.state[member[0]], self.given.terms.take(member)
        scale = np.maximum(np.abs(y), 1e-6 * self.peak[member[0]])
        nudge = 1e-6 * np.where(scale, scale, 1e-3 * scale.max() or 1)
        points = y[:, None] + np.hstack([np.diag(nudge), -np.diag(nudge)])
        times = np.full(2 * len(y), begin * self.plan.span)
        bound = terms.bind(self.plan.t0, times, None)
        g = r.evaluate(bound, points[list(terms.inputs)].reshape(1, -1)).reshape(-1, 2, len(y))
        jacobian = np.zeros((len(y), len(y)))
        jacobian[list(terms.outputs)] = (g[:, 0] - g[:, 1]) / (2 * nudge)
        if not np.isfinite(jacobian).all():
            return False
        rate = np.abs(np.linalg.eigvals(jacobian - self.shift).real).max()
        if rate * length < STALLED or rate * self.plan.span < WORTHWHILE:
            return False
        self.shift, self.plan = jacobian, self.base.shifted(jacobian)
        self.load = self.given._replace(terms=self.given.terms.plus(-jacobian))
        return True

    def values(self, elapsed: np.ndarray) -> np.ndarray:
        """The solution where the chains are compared, and NaN where it was not reached."""
        x = self.base.compared_x
        rows = len(self.base.origin if x is None else x)
        y = between(self.pieces, np.full((len(self.step), rows, len(elapsed)), np.nan), elapsed, x)
        return y + self.base.origin[:, None]


def _runs(plan: Plan, tol: float) -> Iterator[tuple[Size, float]]:
    sizes, factor = (SYSTEM_RUNS, 30) if plan.x is None else (FIELD_RUNS, 5)
    for k, size in enumerate(sizes):
        yield size, max(tol / 10 / factor**k, TIGHTEST)


def _inside(load: Load, plan: Plan) -> Load:
    """Keep rounding from asking an interpolant for a time past its last sample."""
    if (forcing := load.forcing) is None:
        return load
    return load._replace(forcing=lambda m, t, x: forcing(m, np.minimum(t, plan.t[-1]), x))


@np.errstate(all="ignore")  # overflow ends a chain, and the message says so
def march(plan: Plan, load: Load, options: Options) -> Outcome:
    """Chains of windows, tighter each time, until two in a row agree."""
    load, count = _inside(load, plan), len(load.members)
    elapsed = plan.elapsed
    if len(elapsed) < 32:
        elapsed = np.union1d(elapsed, np.linspace(0, plan.span, 32))
    outcome, before, index = None, None, np.arange(count)
    for size, tol in _runs(plan, options.tol):
        part = load.take(index)
        chain = Chain(plan, part, size, tol, options.max_windows)
        y = chain.values(elapsed)
        if before is None:
            before = y
            continue
        new = _compare(plan, chain, y, before, elapsed, options.tol)
        new.pieces = [piece._replace(members=part.members[piece.members]) for piece in new.pieces]
        again = new.pending
        if outcome is None:
            outcome = new
        else:
            outcome.update(index, new)
        index, before = index[again], y[again]
        if not index.size:
            break
    assert outcome is not None
    return outcome


def _compare(
    plan: Plan, chain: Chain, y: np.ndarray, before: np.ndarray, elapsed: np.ndarray, tol: float
) -> Outcome:
    """Keep the later chain as far as the earlier one agrees with it."""
    count, states = chain.peak.shape
    shape = count, states, -1, len(elapsed)
    size = np.abs(y).reshape(shape).max(axis=2)
    # A chain that gave out has no meaningful peak, so it is held to the peak so far.
    so_far = np.fmax.accumulate(size, axis=2)
    peak = np.where(chain.status[:, None, None] > 0, so_far, chain.peak[:, :, None])
    noise = chain.pieces[0].window.finishing[-1] @ peak if chain.pieces else 0
    gap = (np.abs(y - before).reshape(shape).max(axis=2) - noise) / np.maximum(peak, 1e-300)
    gap[:, :, 0] = np.where(np.isnan(gap[:, :, 0]), np.inf, 0)  # the start is given
    gap = np.nan_to_num(gap, nan=np.inf, posinf=np.inf).max(axis=1)
    agreed = np.logical_and.accumulate(gap <= tol, axis=1).sum(axis=1)
    trusted = np.append(-np.inf, elapsed)[agreed]
    stopped = np.where(chain.status > 0, chain.position * plan.span, np.inf)
    status = np.where((chain.status == 0) & (agreed < len(elapsed)), Status.SENSITIVE, chain.status)
    if len(elapsed) > len(plan.t):
        y = y[:, :, elapsed.searchsorted(plan.elapsed)]
    if plan.x is not None and len(plan.x) < y.shape[1]:
        y = y[:, plan.compared_x.searchsorted(plan.x)]
    y = np.where(plan.elapsed <= trusted[:, None, None], y, np.nan)
    # Try again unless all is trusted that the chain reached, or it ran out of windows.
    again = (agreed < elapsed.searchsorted(stopped * (1 - 1e-6))) & (status != Status.EXHAUSTED)
    error = np.maximum(gap.max(axis=1), min(TIGHTEST, tol))
    return Outcome(
        y, error, chain.pieces, "windows", chain.windows, None, status, np.flatnonzero(again),
        trusted, stopped,
    )  # fmt: skip
