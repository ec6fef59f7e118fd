"""Parallel work with one progress bar, and results that do not depend on the number of workers."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING, TypeVar

import joblib
from joblib.parallel import get_active_backend

from flexcode_stats.common._errors import is_quiet, is_watched, quietly
from flexcode_stats.common._threads import one_core, single_threaded_blas
from flexcode_stats.common._typing import Progress

if TYPE_CHECKING:
    from tqdm import tqdm

A = TypeVar("A")
B = TypeVar("B")

_thread = threading.local()
_cores = cache(joblib.cpu_count)
_BAR_DELAY = 2  # seconds, so that a quick fit shows no bar


def _scikit_config() -> dict[str, object] | None:
    """scikit-learn is slow to import, and has no settings until somebody has imported it."""
    return getattr(sys.modules.get("sklearn"), "get_config", lambda: None)()


def _configured(config: dict[str, object] | None) -> AbstractContextManager[object]:
    if config is None:
        return nullcontext()
    import sklearn

    return sklearn.config_context(**config)


def _as_worker(
    function: Callable[[A], B], quiet: bool, config: dict[str, object] | None, item: A
) -> B:
    """Run one item on one core: nested maps stay serial, and so do BLAS and OpenMP.

    `quiet` and scikit-learn's `config` are the caller's, which no thread or process inherits.
    """
    nested, _thread.busy = getattr(_thread, "busy", False), True
    try:
        with one_core(), quietly(quiet), _configured(config):
            return function(item)
    finally:
        _thread.busy = nested


def _backend_was_chosen() -> bool:
    """Whether the caller is inside `joblib.parallel_config(backend=...)` with other processes."""
    return not getattr(get_active_backend(prefer="threads")[0], "supports_sharedmem", False)


def chunks(n: int, size: int) -> list[slice]:
    """Cut range(n) into slices of at most `size`; no rows give one empty slice."""
    size = max(int(size), 1)
    return [slice(start, min(start + size, n)) for start in range(0, max(n, 1), size)]


@dataclass(frozen=True)
class Work:
    """Where work runs, and the bar that shows it."""

    n_jobs: int = 1
    bar: tqdm | None = None

    def __reduce__(self) -> tuple[type[Work], tuple[int]]:
        return Work, (self.n_jobs,)  # the bar stays in the process that drew it

    def map(
        self,
        function: Callable[[A], B],
        items: Iterable[A],
        label: str = "",
        *,
        holds_gil: bool = False,
        local: bool = False,
    ) -> list[B]:
        """Apply `function` to each item, in order, on threads or on the caller's joblib backend.

        Work that `holds_gil` goes to joblib's worker processes instead of threads.
        `local` work, too light to be worth sending anywhere, always stays on threads.
        """
        items = list(items)
        bar = self.bar if label else None
        if bar is not None:
            bar.total += len(items)
            bar.set_description(label, refresh=False)
        results = []
        remote = not local and (holds_gil or _backend_was_chosen())
        worker = partial(_as_worker, function, is_quiet(), _scikit_config())
        for result in self._run(worker, items, remote):
            results.append(result)
            if bar is not None:
                bar.update()
        return results

    def _run(self, function: Callable[[A], B], items: list[A], remote: bool) -> Iterator[B]:
        if len(items) < 2 or self.n_jobs == 1 or getattr(_thread, "busy", False):
            yield from map(function, items)
        elif remote:
            # joblib would send large arrays as read-only maps, and boosting writes to its own.
            streams = get_active_backend()[0].supports_return_generator  # so that the bar moves
            parallel = joblib.Parallel(
                self.n_jobs, max_nbytes=None, return_as="generator" if streams else "list"
            )
            yield from parallel(map(joblib.delayed(function), items))
        else:
            # joblib's threads poll every 10 ms, which is longer than most of our batches.
            pool = ThreadPoolExecutor(
                self.n_jobs if self.n_jobs > 0 else max(_cores() + 1 + self.n_jobs, 1)
            )
            try:
                yield from pool.map(function, items)
            finally:
                pool.shutdown(cancel_futures=True)


@contextmanager
def working(n_jobs: int, progress: Progress = False) -> Iterator[Work]:
    """Open a stretch of work. With progress="auto" a bar appears after two seconds, if watched."""
    with single_threaded_blas():
        if progress is True or (progress == "auto" and is_watched()):
            from tqdm import tqdm

            delay = 0 if progress is True else _BAR_DELAY
            layout = "{desc}{bar:20} {n}/{total} steps [{elapsed}]"
            with tqdm(total=0, delay=delay, leave=False, bar_format=layout) as bar:
                yield Work(n_jobs, bar)
        else:
            yield Work(n_jobs)
