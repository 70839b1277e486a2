"""BLAS's threads, and stopping a worker thread."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController, threadpool_limits

from ... import process

_holders: list[threadpool_limits] = []


@functools.cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return ThreadpoolController()


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our matrices are so small that BLAS's own threads slow them, up to thirty times.

    The limit is global, so the last caller out lifts it.
    """
    with process.lock:
        _holders.append(_holders[0] if _holders else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with process.lock:
            limit = _holders.pop()
            if not _holders:
                limit.restore_original_limits()


# A batch's worker threads set `cancelled.event`, to be stopped between calls of a kernel.
cancelled = threading.local()


class Cancelled(Exception):
    """The batch that this thread works on has been given up."""


def check_cancelled() -> None:
    """Stop this worker thread if its batch has been given up."""
    event = cancelled.__dict__.get("event")
    if event is not None and event.is_set():
        raise Cancelled
