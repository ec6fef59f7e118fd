import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.svm import SVR
from truth import slow

from flexcode_stats import FlexCodeError, flexcode

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")


pytestmark = pytest.mark.xdist_group("dask")  # one worker starts the one cluster


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.slow
def test_lazy_results_equal_local_ones(client, forest, fresh, tmp_path):
    dd.from_pandas(fresh, npartitions=5).to_parquet(tmp_path / "in")
    lazy = dd.read_parquet(tmp_path / "in")
    same = {"check_index_type": False, "check_names": False}
    pd.testing.assert_frame_equal(
        forest.predict(lazy, grid=50).compute(), forest.predict(fresh, grid=50), **same
    )
    pd.testing.assert_series_equal(
        forest.predict(lazy, "mean").compute(), forest.predict(fresh, "mean"), **same
    )
    pd.testing.assert_series_equal(forest.score(lazy), forest.score(fresh))
    forest.hpd(lazy, 0.9).to_parquet(tmp_path / "out")
    pd.testing.assert_frame_equal(
        dd.read_parquet(tmp_path / "out").compute(), forest.hpd(fresh, 0.9), **same
    )


@pytest.mark.slow
def test_scores_follow_weights_and_groups_across_partitions(client, frame, fresh):
    def marked(rows):
        return rows.assign(w=1 + rows["x2"] ** 2, id=np.arange(len(rows)) % 40)

    fit = flexcode("z ~ x1", marked(frame), regression="knn", weights="w", groups="id")
    pd.testing.assert_series_equal(
        fit.score(dd.from_pandas(marked(fresh), npartitions=4)), fit.score(marked(fresh))
    )


@pytest.mark.parametrize("left", ["np.round(z)", "np.maximum(z, 0)", "Surv(z + 9, x2 < 1)"])
@pytest.mark.slow
def test_counts_atoms_and_censored_rows_are_as_local_ones(left, frame):
    fit = flexcode(f"{left} ~ x1", frame[:150], regression="knn")
    lazy = dd.from_pandas(frame[150:200], npartitions=2)
    with dask.config.set(scheduler="synchronous"):
        pd.testing.assert_series_equal(fit.score(lazy), fit.score(frame[150:200]))
        pd.testing.assert_frame_equal(fit.hpd(lazy).compute(), fit.hpd(frame[150:200]))


def test_the_fit_is_in_the_graph_once_and_mistakes_show_at_once(forest, fresh):
    lazy = dd.from_pandas(fresh, npartitions=8)
    assert sum("Shipment-" in str(key) for key in forest.predict(lazy, "mean").optimize().dask) == 1
    with pytest.raises(FlexCodeError, match="no column 'x1'"):
        forest.hpd(lazy.drop(columns="x1"))


@pytest.mark.slow
@pytest.mark.parametrize("regression", ["rf", slow("auto"), "sam", SVR()], ids=str)
def test_fitting_spreads_over_the_cluster(client, frame, regression):
    options = {"data": frame[:150], "regression": regression, "max_terms": 8}
    with joblib.parallel_config(backend="dask"), distributed.get_task_stream() as stream:
        remote = flexcode("z ~ x1 + g", **options)
    assert len(stream.data) >= 2
    pd.testing.assert_frame_equal(
        remote.predict(frame[:5]), flexcode("z ~ x1 + g", **options).predict(frame[:5])
    )


@pytest.mark.slow
def test_the_job_finishes_when_a_worker_is_closed(client, forest, fresh):
    gate = distributed.Event("go")
    rows = dd.from_pandas(fresh, npartitions=12)
    held = rows.map_partitions(
        lambda part: part if part.index[0] < 500 or gate.wait(60) else None, meta=rows._meta
    )
    future = client.compute(forest.predict(held, "mean"))
    victim = next(iter(client.scheduler_info()["workers"]))
    client.sync(client.scheduler.remove_worker, address=victim, stimulus_id="test")
    gate.set()
    pd.testing.assert_series_equal(future.result(120), forest.predict(fresh, "mean"))


@pytest.mark.slow
def test_a_partition_may_have_no_weight(client, frame):
    data = frame.assign(w=1.0 * (np.arange(len(frame)) >= 200))
    fit = flexcode("z ~ x1", data, regression="knn", weights="w")
    pd.testing.assert_series_equal(fit.score(dd.from_pandas(data, npartitions=4)), fit.score(data))
    with pytest.raises(FlexCodeError, match="all zero"):
        fit.score(dd.from_pandas(data[:100], npartitions=2))


@pytest.mark.slow
def test_levels_and_pairs_of_responses_go_to_parquet(client, frame, tmp_path):
    lazy, levels = dd.from_pandas(frame[:8], 2), flexcode("g ~ x1", frame, regression="knn")
    levels.hpd(lazy).to_parquet(tmp_path / "levels")
    found = pd.read_parquet(tmp_path / "levels")["value"]
    assert found.tolist() == levels.hpd(frame[:8])["value"].tolist()
    pairs = flexcode("z + x2 ~ x1", frame[:150], regression="knn", max_terms=16)
    densities = pairs.predict(lazy, grid=3)
    densities.columns = [str(name) for name in densities.columns]
    densities.to_parquet(tmp_path / "pairs")
    np.testing.assert_allclose(
        pd.read_parquet(tmp_path / "pairs"), pairs.predict(frame[:8], grid=3)
    )


@pytest.mark.parametrize(("term", "cells"), [("b", [True, False, None]), ("C(b)", [1, 2.0, None])])
@pytest.mark.slow
def test_objects_that_dask_makes_text_keep_their_level(client, frame, term, cells):
    data = frame.assign(
        b=pd.Series(cells * 200, frame.index, object), z=frame["z"] + [0, 4, 8] * 200
    )
    fit = flexcode(f"z ~ {term}", data, regression="knn", missing="keep")
    lazy = fit.predict(dd.from_pandas(data, npartitions=2), "mean")
    np.testing.assert_allclose(lazy.compute(), fit.predict(data, "mean"))
