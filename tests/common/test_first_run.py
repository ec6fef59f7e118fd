"""What a fresh process imports, and what it does when its compiled code cannot be kept."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from flexcode_stats.common import _compiled
from flexcode_stats.regression.neural._blas import plain_multiply
from flexcode_stats.regression.trees._simd import plain_combine, plain_sum_of_squares

SCRIPT = """
import sys
{before}
from flexcode_stats import datasets, flexcode
fit = flexcode("eruptions ~ waiting", datasets.load_faithful(), {options})
print(str(fit.summary()).count("eruptions"), *sys.modules)
"""


def run(before="", options="regression='knn', n_jobs=1", **environment):
    code = SCRIPT.format(before=before, options=options)
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-500:]
    count, *modules = done.stdout.split()
    assert int(count) > 0
    return set(modules)


@pytest.mark.slow
def test_a_first_script_imports_nothing_that_it_does_not_use():
    unused = {"sklearn", "scipy.stats", "statsmodels", "matplotlib", "flexcode_stats.rail"}
    assert not unused & run(options="")


@pytest.mark.slow
def test_a_full_disk_costs_only_time(tmp_path):
    pytest.importorskip("resource")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    run(full, NUMBA_CACHE_DIR=str(tmp_path))
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
@pytest.mark.parametrize(("files", "content"), [("*.nbi", b""), ("*.nbc", b"no pickle")])
def test_a_damaged_cache_is_written_afresh(tmp_path, files, content):
    run(NUMBA_CACHE_DIR=str(tmp_path))
    damaged = list(tmp_path.rglob(files))
    for path in damaged:
        path.write_bytes(content)
    run(NUMBA_CACHE_DIR=str(tmp_path))
    assert damaged and all(path.read_bytes() != content for path in damaged)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_compiling_is_announced_once_and_only_on_a_terminal(monkeypatch, capsys, is_terminal):
    class Empty:
        def load_overload(self):
            return None

    monkeypatch.setattr(_compiled, "is_watched", lambda: is_terminal)
    _compiled._say_so.cache_clear()
    for _ in range(2):
        _compiled._ForgivingCache(Empty()).load_overload()
    assert capsys.readouterr().err.count("is compiling") == is_terminal


INTRINSICS = [f"flexcode_stats.regression.{m}_intrinsics" for m in ("trees._simd", "neural._blas")]


@pytest.mark.parametrize("name", INTRINSICS)
def test_the_intrinsics_are_used_here(name):
    assert _compiled._if_right(name) is not None


@pytest.mark.parametrize("fault", [lambda: False, lambda: 1 / 0], ids=["wrong", "broken"])
def test_intrinsics_that_fail_their_example_give_way(monkeypatch, fault):
    monkeypatch.setitem(sys.modules, "m_intrinsics", SimpleNamespace(f="fast", are_right=fault))
    _compiled._if_right.cache_clear()
    assert _compiled.intrinsic_or_plain("f", {"__name__": "m", "plain_f": "plain"}) == "plain"


@pytest.mark.parametrize("transposed", [(False, False), (True, False), (False, True)])
def test_the_plain_product_is_numpys(transposed):
    rng, out = np.random.default_rng(0), np.empty(15, np.float32)
    a, b = rng.random((3, 4), np.float32), rng.random((4, 5), np.float32)
    left, right = ((m.T if turn else m).ravel() for m, turn in zip((a, b), transposed, strict=True))
    plain_multiply(out, left, transposed[0], right, transposed[1], 3, 4, 5)
    np.testing.assert_allclose(out, (a @ b).ravel(), rtol=1e-5)


def test_the_plain_runs_are_numpys():
    a, out = np.random.default_rng(0).random((3, 16), np.float32), np.zeros((2, 16), np.float32)
    plain_combine(out, 16, a, 0, -2.0, a, 32)
    np.testing.assert_allclose(out, [0 * a[0], a[0] - 2 * a[2]], atol=1e-6)
    assert plain_sum_of_squares(a, 16) == pytest.approx(a[1] @ a[1], rel=1e-5)


@pytest.mark.slow
def test_a_fit_without_intrinsics_is_the_same(tmp_path):
    code = """
import sys
sys.modules.update(dict.fromkeys(sys.argv[1:]))
from flexcode_stats import datasets, flexcode
rows = datasets.load_faithful()
for regression in ("rf", "net"):
    fit = flexcode("eruptions ~ waiting", rows, regression=regression)
    print(*fit.predict(rows[:20], "mean"))
"""

    def means(blocked, **environment):
        command, env = [sys.executable, "-c", code, *blocked], os.environ | environment
        done = subprocess.run(command, env=env, capture_output=True, text=True, check=True)
        return [float(word) for word in done.stdout.split()]

    plain = means(INTRINSICS, NUMBA_CACHE_DIR=str(tmp_path))
    assert list(tmp_path.rglob("*plain_multiply*")) and list(tmp_path.rglob("*plain_combine*"))
    # Sums in another order move a few cuts and steps. The means have an sd of 1.
    assert np.mean(np.abs(np.subtract(plain, means([])))) < 0.03
