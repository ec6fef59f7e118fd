"""Refitting only the members that a fit kept, with the settings that it tuned."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from flexcode_stats.common._typing import Settings
from flexcode_stats.ensemble._plan import Recipe
from flexcode_stats.ensemble._regressions import SuitedRegressions
from flexcode_stats.ensemble._stack import Stack
from flexcode_stats.regression._forest import Forest, UntunedForest
from flexcode_stats.regression._network import Network
from flexcode_stats.regression._protocol import Regression
from flexcode_stats.series._model import DensityModel
from flexcode_stats.series._series import Series
from flexcode_stats.series._settled import Settled


def settled_by(model: Stack) -> Settled:
    members = [member for member, _ in model.components()]
    series = {
        (m.method, m.transform): m.regression.settings for m in members if isinstance(m, Series)
    }
    # A chain's guides have locations of their own.
    means = None if model.is_chained else frozenset(_mean_methods(model))
    return Settled(frozenset(member.method for member in members), series, means)


def _mean_methods(model: DensityModel) -> Iterator[str]:
    if isinstance(model, Stack) and model.locator is not None:
        yield from model.locator.location.names
    for part, _ in model.parts():
        yield from _mean_methods(part)


def kept_recipes(recipes: Sequence[Recipe], settled: Settled) -> list[Recipe]:
    return [
        recipe._replace(regression=_as_tuned(recipe.regression, settled.series[key]))
        for recipe in recipes
        if (key := (recipe.regression.name, recipe.transform)) in settled.series
    ]


def kept_regressions(suited: SuitedRegressions, settled: Settled) -> SuitedRegressions:
    def kept(regressions: Sequence[Regression]) -> tuple[Regression, ...]:
        return tuple(r for r in regressions if settled.keeps_mean(r.name))

    has_network = Network.name in settled.methods or settled.keeps_mean(Network.name)
    return replace(
        suited,
        pilots=tuple(_as_tuned(pilot, {}) for pilot in suited.pilots),
        location=kept(suited.location),
        network=suited.network if has_network else None,
    )


def _as_tuned(regression: Regression, settings: Settings) -> Regression:
    """Only a forest's tuning takes long enough to be worth saving."""
    if type(regression) is not Forest:
        return regression
    return UntunedForest(
        regression.n_trees,
        int(settings.get("leaf size", 0)) or regression.min_leaf,
        regression.max_features,
        regression.shared,
        int(settings.get("cuts", UntunedForest.buckets)),
        int(settings.get("per split", 0)) or None,
    )
