"""Independent jobs on all cores."""

from __future__ import annotations

import multiprocessing
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ptlpinn.process import cores

Outcome = TypeVar("Outcome")


def _run(job: Callable[[], Outcome]) -> Outcome:
    with threadpool_limits(1):
        return job()


def run_all(jobs: Iterable[Callable[[], Outcome]]) -> list[Outcome]:
    """The results of picklable jobs, in order, each from a process with one thread."""
    jobs = list(jobs)
    with ProcessPoolExecutor(min(cores(), 8), multiprocessing.get_context("spawn")) as pool:
        return list(tqdm(pool.map(_run, jobs), total=len(jobs), mininterval=5, leave=False))
