"""Both of RAIL's stages, on the DC2 files that RAIL ships. That package is in the dev extra."""

import pickle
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
