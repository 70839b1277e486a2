"""When a Solver learns a family, and what it keeps for the next call."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from ..grid import Grid
from ..jit.threads import one_blas_thread
from ..outcome import Options
from ..tracing.equation import Model
from ..tracing.field_equation import AnyEquation, FieldModel
from .family import MAX_NEWTON_STEPS, Family
from .learning import SolveInFull, learn
from .sweep import SIZES, TESTED, Sweep

# Learning pays once so many members have come to be solved in full, for each that it learns from.
# An ODE's members are cheapest where one window solves them.
SHARE, SHARE_ON_ONE_WINDOW = 32, 128
PASSES_ON_ONE_WINDOW = 2  # with more, a family is no quicker than that window
BACK_OFF = 3  # after a failure, wait for this many times the members, so that trying stays cheap
LEAST_MEMBERS = 16  # for which a family is worth its call
LEAST_TOL = 1e-9  # since the members that are learned from must be far tighter
CACHED = 3  # families. Each is tried on every batch, so a stale one costs time
MAX_DERIVATIVE = 4  # in x, that the stencil of the residual can take

Attempt = Callable[..., np.ndarray]  # `Batch.attempt`


def _signature(model: Model) -> Hashable | None:
    """What tells equations apart that were traced anew, or None if they can have no family.

    A switch, or a function that runs in Python, can do anything between the points of a check.
    """
    programs, structure = [model.program], None
    if isinstance(model, FieldModel):
        programs += [model.ends_program] if model.ends_program else []
        structure = model.structure, tuple(model.fields.nodes.items())
        is_local = not any(d.inverses or sum(d.orders) > MAX_DERIVATIVE for d in model.fields.nodes)
        if len(model.structure.domain) > 1 or not is_local or any(p.hides for p in programs):
            return None
    if len(model.events.nodes) or any(p.switches or p.calls for p in programs):
        return None
    arrays = (a for p in programs for a in (p.instructions, p.numbers, p.integers, p.outputs))
    return structure, *(array.tobytes() for array in arrays)


class Tally(NamedTuple):
    """The members of one equation that no family has solved, since the last was learned."""

    signature: Hashable
    in_full: int
    next_look: int  # the count from which to try again, after a look that found no family


class FamilyCache:
    """A Solver's families. It tries to learn one when enough members have gone without."""

    def __init__(self, grid: Grid, tol: float, on_one_window: bool) -> None:
        self.grid, self.tol = grid, tol
        self.share = SHARE_ON_ONE_WINDOW if on_one_window else SHARE
        self.passes = PASSES_ON_ONE_WINDOW if on_one_window else MAX_NEWTON_STEPS
        self.families: list[tuple[Hashable, Family]] = []
        self.tally = Tally(None, 0, 0)

    @one_blas_thread()
    def solve(self, equation: AnyEquation, attempt: Attempt, solve: SolveInFull) -> np.ndarray:
        """Solve what members a family can. Returns the others."""
        left, model = np.arange(len(equation)), equation.model
        if (signature := model.cached("signature", lambda: _signature(model))) is None:
            return left
        signature = signature, equation.parameters.shape[1]  # the equation may not read them all
        for known, family in self.families:
            if known == signature and len(left) >= LEAST_MEMBERS:
                left = attempt(left, equation, family.solve, family.block)
        tally = self.tally if self.tally.signature == signature else Tally(signature, 0, 0)
        tally = tally._replace(in_full=tally.in_full + len(left))
        share = self.share
        is_due = tally.in_full >= max(tally.next_look, share * SIZES[0])
        if is_due and len(left) > SIZES[0] + TESTED:
            sweep = Sweep.of(equation.take(left), self.grid, self.tol, self.passes)
            if sweep and tally.in_full < share * sweep.sizes[0]:
                tally = tally._replace(next_look=share * sweep.sizes[0])
            elif sweep and (learned := learn(sweep, tally.in_full // SHARE, solve)):
                self.families = [(signature, learned), *self.families][:CACHED]
                left = attempt(left, equation, learned.solve, learned.block)
                tally = Tally(signature, len(left), 0)
            else:
                tally = tally._replace(next_look=BACK_OFF * tally.in_full)
        self.tally = tally
        return left


def can_learn(grid: Grid, options: Options, members: int) -> bool:
    """Whether a batch of this size is worth a try."""
    is_plain = not len(options.breakpoints) and options.max_step >= grid.span
    return is_plain and options.tol >= LEAST_TOL and members >= LEAST_MEMBERS
