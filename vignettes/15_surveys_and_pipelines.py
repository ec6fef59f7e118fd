# %% [markdown]
# # Large catalogues, and RAIL
#
# This carries on from [Photometric redshifts](02_photometric_redshifts.md), with the tools of a
# survey. It needs two extras: run `pip install ".[dask,rail]"` in a clone.

# %%
import tempfile
import warnings
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import qp
import structlog
from rail.core.data import TableHandle
from rail.utils.path_utils import find_rail_file

from flexcode_stats import datasets, flexcode, load
from flexcode_stats.rail import FlexCodeZEstimator, FlexCodeZInformer

galaxies = datasets.load_galaxies().sample(frac=1, random_state=0)
train, test = galaxies[:8000], galaxies[8000:]
formula = "redshift ~ i + I(u - g) + I(g - r) + I(r - i) + I(i - z) + I(z - y)"
fit = flexcode(formula, data=train, missing="keep", bounds=(0, None), regression="rf")

# %% [markdown]
# ## Saving, and a large catalogue
#
# A fit is one file. Given a Dask DataFrame, `predict` and `hpd` return a lazy one, so a catalogue
# streams from Parquet to Parquet. With a `dask.distributed.Client` open, this runs on its cluster.

# %%
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    fit.save(folder / "redshift.flexcode")
    dd.from_pandas(test.drop(columns="redshift"), npartitions=4).to_parquet(folder / "catalogue")

    catalogue = dd.read_parquet(folder / "catalogue")
    quantiles = load(folder / "redshift.flexcode").predict(
        catalogue, "quantile", q=[0.16, 0.5, 0.84]
    )
    quantiles.rename(columns=str).to_parquet(folder / "quantiles")  # Parquet wants text for names
    print(dd.read_parquet(folder / "quantiles").head().round(3))

# %% [markdown]
# ## In a RAIL pipeline
#
# Two stages take the place of FlexZBoost's informer and estimator. They make the colours, use the
# error columns, and read RAIL's codes for an undetected or unobserved band as missing.


# %%
def dc2(part):
    return find_rail_file(f"examples_data/testdata/test_dc2_{part}_9816.hdf5")


structlog.configure(logger_factory=structlog.ReturnLoggerFactory())  # quieten RAIL
informer = FlexCodeZInformer.make_stage(name="inform", model="model.pkl", regression="rf")
model = informer.inform(TableHandle("training", path=dc2("training")))
estimator = FlexCodeZEstimator.make_stage(name="estimate", model=model)
with warnings.catch_warnings(action="ignore"):  # a few colours lie beyond the training range
    ensemble = estimator.estimate(TableHandle("catalogue", path=dc2("validation"))).data
errors = ensemble.ancil["zmode"] - ensemble.ancil["redshift"]
print(f"{ensemble.npdf:,} densities; half of their modes are within {np.median(abs(errors)):.3f}")

# %% [markdown]
# Both kinds of gap are the same to the fit, so a band that is unobserved in the survey should be
# unobserved in some training rows too. [The manual](../libraries.md#rail) has the same stages as a
# pipeline's YAML file.
#
# Outside RAIL, a table of densities goes straight into an ensemble of `qp`. Bright galaxies have
# narrow densities, so use a fine grid.

# %%
grid = np.linspace(0, 3.5, 1401)
ensemble = qp.interp.create_ensemble(grid, fit.predict(test, grid=grid).to_numpy())
ensemble.set_ancil({"id": test.index.to_numpy(), "zmode": fit.predict(test, "mode").to_numpy()})
ensemble.write_to("redshifts.hdf5")
gaps = qp.read("redshifts.hdf5").median().ravel() - fit.predict(test, "median")
print(f"qp's medians differ from ours by at most {gaps.abs().max():.4f}")
