"""The threads of BLAS and OpenMP, whose limits are shared by ours and survive a fork."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

# Every call to threadpoolctl is made under this lock, so that no fork lands in the middle of one.
_lock = threading.RLock()
_holders: list[int] = []  # a thread's id, for each of its open calls of single_threaded_blas
_blas_limit = ExitStack()


def _controller() -> ThreadpoolController:
    return _of_loaded_libraries("sklearn" in sys.modules)


@cache
def _of_loaded_libraries(has_scikit: bool) -> ThreadpoolController:
    """It looks for them only once, and scikit-learn brings one more."""
    return ThreadpoolController()


@contextmanager
def _changing_blas() -> Iterator[None]:
    """Let another thread make the next change.

    threadpoolctl gives OpenBLAS to the first thread that sets a limit, and ignores all others until
    that thread leaves a `with` block of limits. This is such a block, around no library.
    """
    with _controller().select(user_api=[]).limit():
        yield


def _lift_if_unheld() -> None:
    if not _holders:
        with _changing_blas():
            _blas_limit.close()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keep BLAS on one thread: we parallelise above it, and its sums depend on its thread count.

    The limit is process-wide, so the first to enter sets it and the last to leave lifts it.
    """
    with _lock:
        if not _holders:
            with _changing_blas():
                limit = _controller().select(user_api="blas").limit(limits=1)
            _blas_limit.callback(limit.restore_original_limits)
        _holders.append(threading.get_ident())
    try:
        yield
    finally:
        with _lock:
            _holders.remove(threading.get_ident())
            _lift_if_unheld()


@contextmanager
def one_core() -> Iterator[None]:
    """Also limit the libraries that keep a count for each thread: OpenMP, and some BLAS."""
    with single_threaded_blas():
        own = ExitStack()
        with _lock:
            own.enter_context(_controller().limit(limits=1))
        try:
            yield
        finally:
            with _lock:
                own.close()


def _after_fork() -> None:
    """Only the forking thread lives on in a child, so let go of all that the others held."""
    if _holders:
        _holders[:] = [holder for holder in _holders if holder == threading.get_ident()]
        _lift_if_unheld()
    _lock.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_after_fork
    )
