"""Running a batch as blocks of members, on all cores, in bounded memory."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ...problems.base import equal_rows
from ..jit.threads import Cancelled, cancelled, one_blas_thread
from ..outcome import REPORT, Outcome
from . import verification
from .dispatch import AnyEquation, Driver
from .messages import Remarks

VERIFIED = 8  # blocks in which a doubtful function is compared with its trace
BYTES = np.dtype((np.void, REPORT.itemsize))  # as which reports are copied several times faster

# From some members, whether to keep their trajectory, and their part of the output if it is whole.
Solve = Callable[[AnyEquation, bool, np.ndarray | None], Outcome]


class Block(NamedTuple):
    """Members that are solved together."""

    members: np.ndarray  # their places in the batch
    equation: AnyEquation
    own: np.ndarray  # and in the equation
    is_verified: bool


def _together(index: np.ndarray) -> slice | np.ndarray:
    """A slice for these sorted places if there is one, since that copies nothing."""
    return slice(index[0], index[-1] + 1) if index[-1] + 1 - index[0] == len(index) else index


class Batch:
    """An `outcome` that is filled in block by block. With `keep`, it holds the trajectories."""

    def __init__(self, driver: Driver, members: int, rows: int, workers: int, keep: bool) -> None:
        self.driver, self.workers, self.keep = driver, workers, keep
        y = np.empty((members, rows, len(driver.grid.t)))
        self.outcome = Outcome(y, np.zeros(members, REPORT), [], True)
        self.remarks = Remarks()

    def solve(self, groups: Iterable[tuple[np.ndarray, AnyEquation]]) -> None:
        """Solve each group of members in full."""
        blocks = (block for group in groups for block in self._planned(*group))
        self._run(blocks, self.driver.solve, self.workers, is_final=True)

    def attempt(
        self, members: np.ndarray, equation: AnyEquation, solve: Solve, size: int
    ) -> np.ndarray:
        """Try another way with some members of the whole batch's equation. Returns those left."""
        parts = [members[k : k + size] for k in range(0, len(members), size)]
        blocks = self._blocks(np.arange(len(equation)), equation, parts)
        self._run(blocks, solve, min(self.workers, len(parts)), is_final=False)
        return members[self.outcome.report["status"][_together(members)] != 0]

    def _planned(self, members: np.ndarray, equation: AnyEquation) -> Iterator[Block]:
        driver, y = self.driver, self.outcome.y
        if equation.rows(driver.grid) != y.shape[1]:
            raise ValueError(
                "the members of a batch must have the same number of fields, "
                "all real or all complex"
            )
        sets, operator = [np.arange(len(members))], equation.operator
        if driver.needs_one_operator(equation) and operator is not None and len(operator) > 1:
            sets = equal_rows(operator)
        most = min(2**20 // y[0].size + 1, -(-len(members) // self.workers))
        parts = []
        for index in sets:
            size = min(driver.block(equation.take(index[:1] % len(equation))), most)
            parts += [index[k : k + size] for k in range(0, len(index), size)]
        return self._blocks(members, equation, parts)

    @staticmethod
    def _blocks(
        members: np.ndarray, equation: AnyEquation, parts: list[np.ndarray]
    ) -> Iterator[Block]:
        count = VERIFIED if verification.is_doubtful(equation) else 2
        verified = {k * (len(parts) - 1) // (count - 1) for k in range(count)}
        # A group's equation may stand for one member that comes several times.
        is_shared = len(equation) < len(members)
        for k, index in enumerate(parts):
            yield Block(members[index], equation, 0 * index if is_shared else index, k in verified)

    def _solved(self, block: Block, solve: Solve, is_final: bool) -> Outcome:
        """Solve a block, and write its values and reports."""
        whole, where = self.outcome, _together(block.members)
        is_distinct = block.own[-1] > block.own[0]
        equation = block.equation.take(_together(block.own) if is_distinct else block.own)
        out = whole.y[where] if isinstance(where, slice) else None
        is_read = block.is_verified and verification.is_doubtful(equation)
        outcome = solve(equation, self.keep or is_read, out)
        if block.is_verified:
            answered = np.flatnonzero(is_final | (outcome.report["status"] == 0))
            for member in {*answered[:1].tolist(), *answered[-1:].tolist()}:
                verification.verify(equation, self.driver.grid, outcome, member, alone=False)
            if is_final and (found := verification.remarks(equation)) != Remarks():
                self.remarks = found
        if outcome.y is not out:
            whole.y[where] = outcome.y
        whole.report.view(BYTES)[where] = outcome.report.view(BYTES)
        outcome.parts = outcome.parts if self.keep else []
        return outcome

    @one_blas_thread()
    def _run(self, blocks: Iterator[Block], solve: Solve, workers: int, is_final: bool) -> None:
        lock, stop = threading.Lock(), threading.Event()

        def work() -> None:
            while not stop.is_set():
                with lock:
                    block = next(blocks, None)
                if block is None:
                    return
                outcome = self._solved(block, solve, is_final)
                with lock:
                    self.outcome.adopt(block.members, outcome)
                    self.outcome.flawless &= outcome.flawless or not is_final

        work() if workers == 1 else _on_threads(work, workers, stop)


def _on_threads(work: Callable[[], None], workers: int, stop: threading.Event) -> None:
    """Run it on this thread and others. An exception in one sets `stop`, which ends them all."""

    def guarded() -> None:
        cancelled.event = stop
        try:
            work()
        except Cancelled:
            pass  # another thread has the exception that matters
        except BaseException:
            stop.set()
            raise
        finally:
            cancelled.event = None

    with ThreadPoolExecutor(workers - 1) as pool:
        try:
            others = [pool.submit(guarded) for _ in range(workers - 1)]
            guarded()
            for other in others:
                other.result()
        finally:
            stop.set()
