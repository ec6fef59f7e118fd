"""Both of RAIL's stages, on the DC2 files that RAIL ships. That package is in the dev extra."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from flexcode_stats import FlexCodeError

rail = pytest.importorskip("flexcode_stats.rail", exc_type=ImportError)
pytestmark = pytest.mark.slow
GRID = np.linspace(0, 3, 301)


def shipped(name):
    from rail.utils.path_utils import find_rail_file

    return find_rail_file(f"examples_data/testdata/test_dc2_{name}_9816.hdf5")


def columns(name, rows=slice(None)):
    import tables_io

    return {
        key: values[rows] for key, values in tables_io.read(shipped(name))["photometry"].items()
    }


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def estimate(model, table, **options):
    stage = rail.FlexCodeZEstimator.make_stage(name="estimate", model=model, **options)
    return stage.estimate({"photometry": table}).data


@pytest.fixture
def quick_model():
    stage = rail.FlexCodeZInformer.make_stage(name="inform", model="quick.pkl", regression="rf")
    return stage.inform({"photometry": columns("training", slice(None, None, 10))})


@pytest.mark.filterwarnings("ignore:.*beyond its training range")
def test_the_default_stages_from_file_to_file():
    import qp

    files = {"input": shipped("training"), "model": "model.pkl"}
    informer = rail.FlexCodeZInformer.make_stage(name="inform", **files)
    files |= {"input": shipped("validation"), "output": "out.hdf5"}
    informer.run()
    informer.finalize()
    estimator = rail.FlexCodeZEstimator.make_stage(name="estimate", chunk_size=6_000, **files)
    estimator.run()
    estimator.finalize()

    ensemble, z = qp.read("out.hdf5"), columns("validation")["redshift"]
    densities = ensemble.pdf(GRID)
    assert densities.shape == (len(z), len(GRID))
    np.testing.assert_array_equal(ensemble.ancil["redshift"], z)
    np.testing.assert_allclose(np.trapezoid(densities, GRID), 1, atol=1e-6)
    at_truth = densities[np.arange(len(z)), np.abs(z[:, None] - GRID).argmin(axis=1)]
    loss = np.mean(np.trapezoid(densities**2, GRID) - 2 * at_truth)
    assert loss <= -9.3
    assert np.median(np.abs(ensemble.ancil["zmode"].ravel() - z)) < 0.03
    assert (
        "mag_u_lsst - mag_g_lsst" in pickle.loads(Path("model.pkl").read_bytes()).importance().index
    )


def test_codes_are_missing(quick_model):
    table = columns("validation", slice(None, None, 200))

    def with_code(code, **options):
        gaps = {
            name: np.where(np.arange(len(table[name])) % 2, code, table[name])
            for name in ("mag_u_lsst", "mag_err_u_lsst")
        }
        return estimate(quick_model, table | gaps, **options).pdf(GRID)

    missing = with_code(np.nan)
    np.testing.assert_allclose(with_code(99.0), missing)
    np.testing.assert_allclose(with_code(-99.0), missing)
    np.testing.assert_allclose(with_code(-1.0, nonobserved_val=-1.0), missing)
    assert not np.allclose(with_code(22.0), missing)


def test_a_wrong_column_names_its_option(quick_model):
    with pytest.raises(FlexCodeError, match="Set ref_band"):
        estimate(quick_model, columns("validation", slice(20)), ref_band="i")


def test_a_range_without_probability_is_refused(quick_model):
    with pytest.raises(FlexCodeError, match="Widen that range"):
        estimate(quick_model, columns("validation", slice(20)), zmin=-2.0, zmax=-1.0)


def test_a_masked_value_is_missing(quick_model):
    table = columns("validation", slice(None, None, 200))
    values = table["mag_g_lsst"]
    masked = np.ma.array(values, mask=np.arange(len(values)) % 2)
    as_masked, as_nan = (
        estimate(quick_model, table | {"mag_g_lsst": own}).pdf(GRID)
        for own in (masked, masked.filled(np.nan))
    )
    np.testing.assert_allclose(as_masked, as_nan)


@pytest.mark.parametrize(("options", "threads"), [({}, 3), ({"n_jobs": 2}, 2)])
def test_threads_follow_the_environment_unless_given(quick_model, monkeypatch, options, threads):
    from flexcode_stats.distribution import _rows

    asked, working = [], _rows.working
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    monkeypatch.setattr(_rows, "working", lambda n_jobs: asked.append(n_jobs) or working(n_jobs))
    estimate(quick_model, columns("validation", slice(20)), **options)
    assert set(asked) == {threads}


PIPELINE = """
modules: flexcode_stats.rail rail.estimation.algos.point_est_hist
launcher: {{name: mini, interval: 0.2}}
site: {{name: local, max_threads: 1}}
stages:
  - {{name: inform, classname: FlexCodeZInformer, aliases: {{input: training}}}}
  - {{name: estimate, classname: FlexCodeZEstimator, aliases: {{input: catalogue, output: pdfs}}}}
  - {{name: summarize, classname: PointEstHistSummarizer, aliases: {{input: pdfs}}}}
inputs: {{training: {training}, catalogue: {catalogue}}}
config: config.yml
output_dir: out
log_dir: logs
resume: false
"""
CONFIG = """
inform: {name: inform, regression: rf}
estimate: {name: estimate}
summarize: {name: summarize, n_samples: 5}
"""


def test_a_pipeline_runs_from_its_file_with_a_summarizer():
    import qp

    files = {"training": shipped("training"), "catalogue": shipped("validation")}
    Path("pipeline.yml").write_text(PIPELINE.format(**files))
    Path("config.yml").write_text(CONFIG)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(
        ["ceci", "pipeline.yml"], check=True, env=os.environ | {"PATH": path}, timeout=600
    )

    z = columns("validation")["redshift"]
    assert qp.read("out/pdfs.hdf5").ancil["zmode"].shape == z.shape
    found = np.ravel(qp.read("out/single_NZ.hdf5").cdf([0.5, 1.0, 1.5]))
    np.testing.assert_allclose(found, [np.mean(z < at) for at in (0.5, 1.0, 1.5)], atol=0.03)
