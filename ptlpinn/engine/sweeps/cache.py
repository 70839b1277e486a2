"""When a Solver learns a family, and what it keeps for the next call."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..api.batch import Batch
from ..api.dispatch import AnyEquation, Driver
from ..jit.threads import one_blas_thread
from ..outcome import Outcome
from ..tracing.equation import Model
from ..tracing.field_equation import FieldModel
from .family import PASSES, Family
from .learning import learn
from .sweep import SIZES, TESTED, Sweep

# Learning pays once so many members have come to be solved in full, for each that it learns from.
# An ODE's members are cheapest where one window solves them.
SHARE, SHARE_ON_ONE_WINDOW = 32, 128
LEAST_MEMBERS = 16  # for which a family is worth its call
LEAST_TOL = 1e-9
KEPT = 3  # families


def _signature(model: Model) -> Hashable | None:
    """What tells equations apart that were traced anew, or None if they can have no family.

    A switch, or a function that runs in Python, can do anything between the points of a check.
    """
    programs, structure = [model.program], None
    if isinstance(model, FieldModel):
        programs += [model.ends_program] if model.ends_program else []
        structure = model.structure, tuple(model.fields.nodes.items())
        is_local = not any(d.inverses or sum(d.orders) > 4 for d in model.fields.nodes)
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


class Memory:
    """A Solver's families. It tries to learn one when enough members have gone without."""

    def __init__(self, driver: Driver) -> None:
        self.driver = driver
        self.families: list[tuple[Hashable, Family]] = []
        self.tally = Tally(None, 0, 0)

    @one_blas_thread()
    def solve(self, batch: Batch, equation: AnyEquation) -> np.ndarray:
        """Solve what members a family can. Returns the others."""
        left, model = np.arange(len(equation)), equation.model
        if (signature := model.kept("signature", lambda: _signature(model))) is None:
            return left
        signature = signature, equation.parameters.shape[1]  # the equation may not read them all
        for known, family in self.families:
            if known == signature and len(left) >= LEAST_MEMBERS:
                left = batch.attempt(left, equation, family.solve, family.block)
        tally = self.tally if self.tally.signature == signature else Tally(signature, 0, 0)
        tally = tally._replace(in_full=tally.in_full + len(left))
        share, passes = (SHARE_ON_ONE_WINDOW, 2) if self.driver.home else (SHARE, PASSES)
        is_due = tally.in_full >= max(tally.next_look, share * SIZES[0])
        if is_due and len(left) > SIZES[0] + TESTED:
            sweep = Sweep.of(equation.take(left), self.driver.grid, self.driver.options.tol, passes)
            solve = functools.partial(self._solved, batch.workers)
            if sweep and tally.in_full < share * sweep.sizes[0]:
                tally = tally._replace(next_look=share * sweep.sizes[0])
            elif sweep and (learned := learn(sweep, tally.in_full // SHARE, solve)):
                self.families = [(signature, learned), *self.families][:KEPT]
                left = batch.attempt(left, equation, learned.solve, learned.block)
                tally = Tally(signature, len(left), 0)
            else:
                tally = tally._replace(next_look=3 * tally.in_full)
        self.tally = tally
        return left

    def _solved(self, workers: int, equation: AnyEquation, tol: float) -> Outcome:
        driver = self.driver
        if is_tighter := tol < driver.options.tol:
            options = driver.options._replace(tol=tol, limit=tol)
            driver = Driver(driver.grid, options, driver.features)
        batch = Batch(driver, len(equation), equation.rows(driver.grid), workers, is_tighter)
        batch.solve([(np.arange(len(equation)), equation)])
        return batch.outcome


def can_learn(driver: Driver, members: int) -> bool:
    """Whether a batch of this size, solved to a tolerance on a tuned backbone, is worth a try."""
    options = driver.options
    is_plain = not len(options.breakpoints) and options.max_step >= driver.grid.span
    is_tuned = type(driver) is Driver and not driver.is_series
    return is_tuned and is_plain and options.tol >= LEAST_TOL and members >= LEAST_MEMBERS
