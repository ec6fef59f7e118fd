import copy
import dis
import io
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import Ridge
from storage.kinds import DATA, KINDS, NEW, outputs
from truth import slow

from flexcode_stats import FlexCodeError, flexcode, load
from flexcode_stats.common._stored import CLASSES

FORMAT_1 = Path(__file__).with_name("format_1")
EXPECTED = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(FORMAT_1.parent.glob("format_*/expected.json"))
}
SCORES = ("fresh", "held_out")  # to whose end a later release may add
# The quick tests open a frozen file of every kind, but fit only these anew.
REFITTED = ("default", "paper", "rf", "formula", "censored", "lags", "calibrated", "combined")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.flexcode"


def rewrite(path, member, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, change(content) if name == member else content)


@pytest.mark.parametrize(("folder", "kind"), [(f, k) for f in EXPECTED for k in EXPECTED[f]])
def test_files_of_every_format_still_predict_the_same(folder, kind):
    path = FORMAT_1.with_name(folder) / f"{kind}.flexcode"
    found = outputs(load(path, trusted=kind == "own_regressor"))
    rtol = 1e-4 if folder == "format_1" else 1e-3  # densities are made in single precision
    for name, expected in EXPECTED[folder][kind].items():
        own = found[name][: len(expected)] if name in SCORES else found[name]
        np.testing.assert_allclose(own, expected, rtol=rtol, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("folder", ["format_3", "format_4"])
def test_an_old_fit_of_a_thin_ridge_has_the_mean_of_its_draws(folder):
    """The releases that saved these read the mean off a grid which missed the ridge.

    So of their expected numbers only the log losses, which need no grid, are those releases' own.
    """
    law = load(FORMAT_1.with_name(folder) / "pair_in_both_orders.flexcode").distribution(NEW[:1])
    draws = np.reshape(law.rvs(100_000, random_state=0), (-1, 2))
    np.testing.assert_allclose(np.ravel(law.mean()), draws.mean(axis=0), atol=0.05)


def test_every_kind_of_record_is_in_some_frozen_file():
    frozen = set()
    for path in FORMAT_1.parent.glob("format_*/*.flexcode"):
        with zipfile.ZipFile(path) as archive:
            frozen |= {one["tag"] for one in json.loads(archive.read("state.json"))["records"]}
    assert set(CLASSES) - frozen == set()


def test_a_format_1_fit_on_the_log_scale_has_a_sane_mean():
    """Its 150 rows are lognormal, with median exp(2 x) and sigma 0.3 + 0.4 x."""
    x = np.array([0.2, 0.5, 0.8])
    found = load(FORMAT_1 / "lognormal.flexcode").distribution({"x": x})
    truth = stats.lognorm(0.3 + 0.4 * x, scale=np.exp(2 * x))
    np.testing.assert_allclose(found.mean(), truth.mean(), rtol=0.25)
    assert np.all(np.abs(np.log(found.std() / truth.std())) < np.log(2.2))


@pytest.mark.parametrize("kind", [k if k in REFITTED else slow(k) for k in KINDS])
def test_saving_and_pickling_change_nothing(kind, path):
    fit = KINDS[kind]()
    expected = outputs(fit)
    fit.save(path)
    loaded = copy.deepcopy(pickle.loads(pickle.dumps(load(path))))
    for name, values in outputs(loaded).items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-9, err_msg=name)
    one = {"responses": "z"} if kind == "several" else {}
    pd.testing.assert_frame_equal(loaded.predict(NEW, **one), fit.predict(NEW, **one))
    assert str(loaded.summary(details=True)) == str(fit.summary(details=True))
    if kind != "combined":
        pd.testing.assert_series_equal(load(path).update().score(), fit.score())


@pytest.mark.slow
def test_results_open_in_a_new_process(tmp_path):
    def cube(values):
        return values**3

    fit = flexcode("z ~ bs(x, df=4) + center(y) + C(g) + cube(x)", DATA, regression="rf")
    (tmp_path / "a").write_bytes(pickle.dumps((fit, NEW)))
    joblib.dump(fit, tmp_path / "b")
    fit.save(tmp_path / "c")
    script = (
        "import pickle, joblib, flexcode_stats; a, new = pickle.load(open('a', 'rb'));"
        "fits = a, joblib.load('b'), flexcode_stats.load('c', trusted=True);"
        "print([f.predict(new, 'mean').tolist() for f in fits])"
    )
    found = json.loads(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path))
    assert found == [fit.predict(NEW, "mean").tolist()] * 3


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=60, tz="Europe/Paris"),
        pd.period_range("2020", periods=60, freq="M"),
        pd.MultiIndex.from_product([["a", "b"], range(30)], names=["s", None]),
        pd.Index([7] * 60),
    ],
    ids=lambda index: type(index).__name__,
)
def test_row_labels_come_back(index, path):
    flexcode("z ~ x", DATA.set_axis(index), regression="knn").save(path)
    assert load(path).predict(kind="mean").index.tolist() == index.tolist()


def test_the_file_is_readable_and_holds_only_the_columns_in_use(path):
    flexcode(
        "z ~ . - secret",
        DATA[["z", "x"]].assign(secret=[f"private {k}" for k in range(60)]),
        regression="knn",
    ).save(path)
    with zipfile.ZipFile(path) as archive:
        manifest = json.loads(archive.read("manifest.json"))
        assert not any(b"private" in archive.read(name) for name in archive.namelist())
    assert (manifest["format_version"], manifest["pickled"], manifest["training_columns"]) == (
        5,
        [],
        ["x", "z"],
    )
    assert load(path).update(regression="sam").nobs == 60


def test_a_failed_save_leaves_the_old_file_whole(forest, path, monkeypatch):
    forest.save(path)
    before = path.read_bytes()

    def interrupt(*args, **kwargs):
        raise KeyboardInterrupt

    monkeypatch.setattr(np.lib.format, "write_array", interrupt)
    with pytest.raises(KeyboardInterrupt):
        forest.save(path)
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("formula", "method"),
    [("z ~ x", Ridge()), ("z ~ x.map(lambda_)", "knn"), ("z ~ g.str.upper()", "knn")],
    ids=str,
)
def test_code_needs_trust(formula, method, path):
    lambda_ = abs  # noqa: F841 - the formula uses it
    fit = flexcode(formula, DATA, regression=method)
    fit.save(path)
    with pytest.raises(FlexCodeError, match="trusted=True"):
        load(path)
    pd.testing.assert_frame_equal(load(path, trusted=True).predict(NEW), fit.predict(NEW))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"np.exp(_c0)"', b'"np.load(_c0)"'),
        (b'"z ~ np.exp(x)"', b'"z ~ open(x)"'),
        (b'"np.exp(_c0)"', b'"_c0.__class__"'),
    ],
)
def test_an_edited_formula_needs_trust(old, new, path):
    flexcode("z ~ np.exp(x)", DATA, regression="knn").save(path)
    rewrite(path, "state.json", lambda text: text.replace(old, new))
    with pytest.raises(FlexCodeError, match="trusted=True"):
        load(path)


def test_a_manifest_cannot_hide_a_pickle(path):
    flexcode("z ~ x", DATA, regression=Ridge()).save(path)
    rewrite(path, "manifest.json", lambda text: json.dumps(json.loads(text) | {"pickled": []}))
    with pytest.raises(FlexCodeError, match="trusted=True"):
        load(path)


def test_code_that_another_python_compiled_is_refused(path, monkeypatch):
    def cubed(x):
        return x**3

    def written_under(python):
        rewrite(path, "manifest.json", lambda text: json.dumps(json.loads(text) | python))

    flexcode("z ~ x", DATA, regression=Ridge()).save(path)
    written_under({"python": "3.2"})
    assert load(path, trusted=True).nobs == len(DATA)  # a library's class is saved by its name
    flexcode("z ~ cubed(x)", DATA, regression="knn").save(path)
    with zipfile.ZipFile(path) as archive:
        assert json.loads(archive.read("manifest.json"))["python"] == "{}.{}".format(
            *sys.version_info
        )
    written_under({"python": "3.2"})
    with pytest.raises(FlexCodeError, match=r"Python 3\.2 compiled.*under that version"):
        load(path, trusted=True)
    written_under({"python": None})  # as in formats 1 to 3
    assert load(path, trusted=True).nobs == len(DATA)
    monkeypatch.setitem(dis.opmap, "RESUME", 255)
    with pytest.raises(FlexCodeError, match="another version of Python"):
        load(path, trusted=True)


def test_bad_files_are_explained(forest, path):
    with pytest.raises(FlexCodeError, match="no file"):
        load(path)
    forest.save(path)
    whole, foreign = path.read_bytes(), io.BytesIO()
    np.savez(foreign, a=[1])
    middle = len(whole) // 2
    for content in (
        b"",
        whole[:middle],
        whole[:middle] + bytes(50) + whole[middle + 50 :],
        foreign.getvalue(),
        pickle.dumps(1),
    ):
        path.write_bytes(content)
        with pytest.raises(FlexCodeError, match="truncated or damaged"):
            load(path)
    path.write_bytes(whole)
    rewrite(
        path, "manifest.json", lambda text: json.dumps(json.loads(text) | {"format_version": 99})
    )
    with pytest.raises(FlexCodeError, match=r"newer.*Upgrade"):
        load(path)


def test_trees_that_point_outside_their_arrays_are_refused(forest, path):
    forest.save(path)
    with zipfile.ZipFile(path) as archive:
        records = json.loads(archive.read("state.json"))["records"]
    number = next(r["fields"]["child"]["array"] for r in records if r["tag"] == "trees")
    rewrite(
        path, f"arrays/{number}.npy", lambda content: content[:-4] + (10**9).to_bytes(4, "little")
    )
    with pytest.raises(FlexCodeError, match="points outside"):
        load(path)
