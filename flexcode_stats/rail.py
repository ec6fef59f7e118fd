"""Photometric redshifts inside RAIL, the Rubin Observatory's framework. It needs the `rail` extra.

The covariates are the magnitude in `ref_band`, the colours of neighbouring `bands`, and the
logarithms of `err_bands`. RAIL's codes for an undetected and for an unobserved band are both read
as missing, as a masked value is, so `mag_limits` is not needed.
"""

from __future__ import annotations

import os
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from flexcode_stats.api import flexcode
from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._typing import Floats
from flexcode_stats.fitting._options import checked_jobs
from flexcode_stats.results._results import FlexCodeResults

try:
    import qp
    from ceci.config import StageParameter
    from rail.core.common_params import SharedParams
    from rail.estimation.estimator import CatEstimator
    from rail.estimation.informer import CatInformer
except ImportError as error:
    raise ImportError(
        'flexcode_stats.rail needs RAIL. In a clone of flexcode_stats, run pip install ".[rail]".'
    ) from error

__all__ = ["FlexCodeZEstimator", "FlexCodeZInformer"]

_CATALOGUE = ("bands", "err_bands", "ref_band", "nondetect_val", "nonobserved_val")


def _shared(*names: str) -> dict[str, Any]:
    return {name: SharedParams.copy_param(name) for name in names}


def _jobs_option() -> StageParameter:
    return StageParameter(int, 0, msg="Threads: -1 for every core, or 0 for OMP_NUM_THREADS")


def _threads(config: Any) -> int:
    """ceci sets OMP_NUM_THREADS to a stage's `threads_per_process`. It may be a list."""
    allowed = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return checked_jobs(config.n_jobs or (allowed.isdecimal() and int(allowed)) or -1)


class FlexCodeZInformer(CatInformer):
    """Fit the redshifts of a training catalogue. The model is a `FlexCodeResults`.

    Beside RAIL's shared parameters, it takes ``regression``, ``basis`` and ``n_jobs``, as
    `flexcode` does, and ``seed``. By default ``n_jobs`` follows ``OMP_NUM_THREADS``.
    """

    name = "FlexCodeZInformer"
    entrypoint_function = "inform"
    config_options = CatInformer.config_options | _shared(*_CATALOGUE, "redshift_col")
    config_options.update(
        regression=StageParameter(str, "auto", msg="The regression's name"),
        basis=StageParameter(str, "auto", msg="The basis's name"),
        n_jobs=_jobs_option(),
        seed=StageParameter(int, 0, msg="The seed of the fit"),
    )

    def run(self) -> None:
        config, table = self.config, self.get_data("input")
        if config.hdf5_groupname:
            table = _part(table, config.hdf5_groupname, "hdf5_groupname")
        redshift = _measured(table, config.redshift_col, "redshift_col", config)
        self.model = flexcode(
            "redshift ~ .",
            _covariates(table, config).assign(redshift=redshift),
            regression=config.regression,
            basis=config.basis,
            bounds=None if np.any(redshift < 0) else (0, None),
            missing="keep",
            n_jobs=_threads(config),
            random_state=config.seed,
        )
        self.add_data("model", self.model)


class FlexCodeZEstimator(CatEstimator):
    """Give each galaxy a density at ``nzbins`` redshifts from ``zmin`` to ``zmax``, and ``zmode``.

    The density is that of a galaxy known to lie in this range. The catalogue's columns must have
    the names that they had in training. It has its own ``n_jobs``, like the informer's.
    """

    name = "FlexCodeZEstimator"
    entrypoint_function = "estimate"
    config_options = CatEstimator.config_options | _shared(*_CATALOGUE) | {"n_jobs": _jobs_option()}

    def _process_chunk(self, start: int, end: int, data: Any, first: bool) -> None:
        grid = np.linspace(self.config.zmin, self.config.zmax, self.config.nzbins)
        # A bright galaxy's density can be narrower than a step, so each point has its cell's mean.
        edges = np.r_[grid[0], (grid[1:] + grid[:-1]) / 2, grid[-1]]
        fit = self.model._fit
        model = FlexCodeResults(replace(fit, call=replace(fit.call, n_jobs=_threads(self.config))))
        below = model.predict(_covariates(data, self.config), "cdf", grid=edges).to_numpy()
        densities = np.diff(below).clip(0) / np.diff(edges)
        outside = np.count_nonzero(~densities.any(axis=1))
        if outside:
            raise FlexCodeError(
                f"{outside:,} galaxies have no probability between zmin={grid[0]:g} and "
                f"zmax={grid[-1]:g}. Widen that range."
            )
        ensemble = qp.interp.create_ensemble(grid, densities)
        ensemble.set_ancil({"zmode": grid[densities.argmax(axis=1)]})
        self._do_chunk_output(ensemble, start, end, first, data=data)


def _covariates(table: Any, config: Any) -> pd.DataFrame:
    bands = {name: _measured(table, name, "bands", config) for name in config.bands}
    columns = {config.ref_band: _measured(table, config.ref_band, "ref_band", config)}
    columns |= {f"{blue} - {red}": bands[blue] - bands[red] for blue, red in pairwise(bands)}
    for name in config.err_bands:
        errors = _measured(table, name, "err_bands", config)
        columns[f"log {name}"] = np.log10(np.where(errors > 0, errors, np.nan))
    return pd.DataFrame(columns)


def _measured(table: Any, name: str, option: str, config: Any) -> Floats:
    """A column, with NaN where nothing was measured."""
    column = _part(table, name, option)
    values = np.where(np.ma.getmask(column), np.nan, np.asarray(column, float))
    is_code = np.isclose(values[:, None], [config.nondetect_val, config.nonobserved_val])
    return np.where(np.isfinite(values) & ~is_code.any(axis=1), values, np.nan)


def _part(table: Any, name: str, option: str) -> Any:
    try:
        return table[name]
    except (KeyError, ValueError):  # the second, from a structured array
        raise FlexCodeError(
            f"The catalogue has no {name!r}. Set {option} to match the catalogue."
        ) from None
