"""What the package shares with the rest of a process: filters, BLAS, forks and Numba's cache."""

import multiprocessing
import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numba
import numpy as np
import pytest
import sklearn
from threadpoolctl import threadpool_info

import flexcode_stats
from flexcode_stats import FlexCodeWarning
from flexcode_stats.common import _compiled
from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._errors import quietly, warn
from flexcode_stats.common._work import Work, working


def blas():
    return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}


def test_quiet_reaches_our_workers_and_no_other_thread():
    filters = list(warnings.filters)
    with quietly(), ThreadPoolExecutor(1) as other:
        Work(2).map(warn, ["a", "b"])
        assert warnings.filters == filters
        with pytest.raises(FlexCodeWarning):
            other.submit(warn, "heard").result()
    with pytest.raises(FlexCodeWarning):
        Work(2).map(warn, ["a", "b"])


def test_no_source_file_changes_the_warning_filters():
    for source in Path(flexcode_stats.__file__).parent.rglob("*.py"):
        assert "catch_warnings(" not in source.read_text(encoding="utf-8"), source


def test_blas_stays_limited_until_the_last_thread_leaves():
    before, first, second = blas(), working(1), working(1)
    with ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b:
        a.submit(first.__enter__).result()
        b.submit(second.__enter__).result()
        a.submit(first.__exit__, None, None, None).result()
        assert blas() == {1}
        b.submit(second.__exit__, None, None, None).result()
        assert blas() == before
        with working(1):
            assert blas() == {1}
    assert blas() == before


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_is_free_of_what_other_threads_held():
    before, inside, done = blas(), threading.Event(), threading.Event()

    class Slow:
        @property
        def values(self):
            inside.set()
            done.wait(60)
            return np.ones((1, 1))

    def hold():
        with working(1):
            return Covariates((Slow(),), 1).matrix

    def child():
        with working(1):
            assert Covariates.of(np.ones((2, 1))).matrix.shape == (2, 1)
        assert blas() == before

    with ThreadPoolExecutor(1) as pool:
        pool.submit(hold)
        inside.wait(60)
        process = multiprocessing.get_context("fork").Process(target=child)
        process.start()
        process.join(30)
        process.kill()
        done.set()
    assert process.exitcode == 0


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_get_the_callers_settings_and_arrays_they_can_write(backend):
    def look(array):
        return sklearn.get_config()["working_memory"], array.flags.writeable

    with joblib.parallel_config(backend=backend), sklearn.config_context(working_memory=7):
        assert Work(2).map(look, [np.zeros(200_000), np.ones(200_000)]) == [(7, True)] * 2


def twice(x):
    return 2 * x


@pytest.mark.parametrize("place", ["chosen", "user's", "blocked"])
def test_kernels_are_cached_outside_the_package_or_not_at_all(tmp_path, monkeypatch, place):
    root = tmp_path / "cache"
    if place == "blocked":
        root.touch()
    chosen = str(root) if place == "chosen" else ""
    monkeypatch.setattr(numba.config, "CACHE_DIR", chosen)
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda *_, **__: str(root / "user"))
    monkeypatch.setattr(_compiled, "_cache_folder", _compiled._cache_folder.__wrapped__)
    kernel = _compiled.compiled()(twice)
    assert chosen == numba.config.CACHE_DIR
    assert kernel(21) == 42
    assert len(list(tmp_path.rglob("*.nbi"))) == (place != "blocked")
    assert (root / "user").exists() == (place == "user's")
    assert not list(Path(__file__).parent.rglob("*twice*.nbi"))


def test_every_kernel_goes_through_the_one_decorator():
    sources = Path(flexcode_stats.__file__).parent.rglob("*.py")
    assert [s.name for s in sources if "njit" in s.read_text(encoding="utf-8")] == ["_compiled.py"]
