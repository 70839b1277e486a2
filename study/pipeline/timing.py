"""Timing that treats all contenders alike."""

from __future__ import annotations

import gc
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

Name = TypeVar("Name")  # of a contender
Answer = TypeVar("Answer")


class Timing(NamedTuple):
    """Seconds a call: the median of the rounds, and their interquartile range."""

    median: float
    spread: float


def race(
    contenders: Mapping[Name, Callable[[float], object]], rounds: int = 15, turn: float = 0.02
) -> dict[Name, Timing]:
    """Time contenders in turn, round after round, on one thread.

    A turn repeats the call for about `turn` seconds, as a sweep would. Every call gets a new
    number near 1 by which to scale its input, so that no result can be reused.
    """
    rng = np.random.default_rng(0)

    def seconds(call: Callable[[float], object], repeats: int) -> float:
        scales = rng.uniform(0.98, 1, repeats).tolist()
        start = time.perf_counter()
        for scale in scales:
            call(scale)
        return (time.perf_counter() - start) / repeats

    gc.collect()
    with threadpool_limits(1):
        repeats = {}
        for name, call in contenders.items():
            first = seconds(call, 1)  # may compile or factorise
            repeats[name] = int(turn / min(first, seconds(call, 1))) + 1
        samples = [[seconds(c, repeats[n]) for n, c in contenders.items()] for _ in range(rounds)]
    low, median, high = np.percentile(samples, [25, 50, 75], axis=0)
    return {name: Timing(median[k], high[k] - low[k]) for k, name in enumerate(contenders)}


def once(call: Callable[[], Answer], threads: int | None = 1) -> tuple[float, Answer]:
    """Seconds for one call, and its result."""
    with threadpool_limits(threads):
        start = time.perf_counter()
        result = call()
        return time.perf_counter() - start, result
