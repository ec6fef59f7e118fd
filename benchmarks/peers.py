"""What a Python user would pick instead. Each takes (x, z) and returns its `Densities`."""

from __future__ import annotations

import copy
from collections.abc import Callable

import numpy as np
from scipy import signal, stats
from sklearn.model_selection import cross_val_predict
from sklearn.preprocessing import StandardScaler

Densities = Callable[[np.ndarray, np.ndarray], np.ndarray]


def _remembering(kind: type) -> type:
    """The same regression, predicting the tuning rows only once. It is never used for timing."""

    class Remembering(kind):
        def fit(self, *args, **kwargs):
            self.known = {}
            return super().fit(*args, **kwargs)

        def predict(self, x):
            if (key := x.tobytes()) not in self.known:
                self.known[key] = super().predict(x)
            return self.known[key].copy()

    return Remembering


def tuned_flexcode(x: np.ndarray, z: np.ndarray, regression: str, remember: bool = False) -> object:
    """The `flexcode` package as FlexZBoost runs it: 35 cosines, tuned on a quarter, refitted."""
    import flexcode
    from flexcode import regression_models

    options = {
        "XGBoost": {"max_depth": 8, "objective": "reg:squarederror"},
        "RandomForest": {"min_samples_leaf": 5, "max_features": 0.33},
    }[regression]
    kind = getattr(regression_models, regression)
    model = flexcode.FlexCodeModel(
        _remembering(kind) if remember else kind, 35, "cosine", z.min(), z.max(), options
    )
    fitted, held = np.split(np.arange(len(z)), [3 * len(z) // 4])
    model.fit(x[fitted], z[fitted])
    model.tune(x[held], z[held])
    for setting, tried in {
        "bump_threshold": np.linspace(0.02, 0.35, 20),
        "sharpen_alpha": np.linspace(0.7, 2.1, 15),
    }.items():
        errors = {}
        for value in tried:
            setattr(model, setting, value)
            errors[value] = model.estimate_error(x[held], z[held], n_grid=301)
        setattr(model, setting, min(errors, key=errors.get))
    model.fit(x, z)
    return model


def flexcode_package(regression: str) -> Callable[[np.ndarray, np.ndarray], Densities]:
    def fit(x: np.ndarray, z: np.ndarray) -> Densities:
        model = tuned_flexcode(x, z, regression, remember=True)

        def densities(new: np.ndarray, grid: np.ndarray) -> np.ndarray:
            values, points = model.predict(new, n_grid=1000)
            return np.array(
                [np.interp(grid, points.ravel(), row, left=0, right=0) for row in values]
            )

        return densities

    return fit


def ngboost(x: np.ndarray, z: np.ndarray) -> Densities:
    """A normal distribution, stopped early on 15% of the rows."""
    from ngboost import NGBRegressor

    fitted, held = np.split(np.arange(len(z)), [int(0.85 * len(z))])
    model = NGBRegressor(n_estimators=1500, learning_rate=0.03, verbose=False, random_state=0)
    model.fit(x[fitted], z[fitted], x[held], z[held], early_stopping_rounds=30)

    def densities(new: np.ndarray, grid: np.ndarray) -> np.ndarray:
        normal = model.pred_dist(new, max_iter=model.best_val_loss_itr + 1).params
        return stats.norm(**normal).pdf(grid[:, None]).T

    return densities


def quantile_forest(x: np.ndarray, z: np.ndarray) -> Densities:
    """199 quantiles, smoothed with the width that has the least CDE loss on held-out rows."""
    from quantile_forest import RandomForestQuantileRegressor

    levels = np.linspace(0.005, 0.995, 199).tolist()
    forest = RandomForestQuantileRegressor(
        300, min_samples_leaf=3, max_samples_leaf=None, max_features=0.5, n_jobs=-1, random_state=0
    )
    held, fitted = np.split(np.arange(len(z)), [min(600, len(z) // 4)])
    trial = forest.fit(x[fitted], z[fitted]).predict(x[held], quantiles=levels)
    forest.fit(x, z)

    def densities(new: np.ndarray, grid: np.ndarray) -> np.ndarray:
        step = grid[1] - grid[0]

        def smooth(quantiles: np.ndarray, width: float) -> np.ndarray:
            counts = np.array(
                [np.histogram(row, np.r_[grid, grid[-1] + step] - step / 2)[0] for row in quantiles]
            )
            kernel = stats.norm.pdf(np.arange(-round(4 * width), round(4 * width) + 1), scale=width)
            return np.maximum(signal.fftconvolve(counts, kernel[None], "same", axes=1), 0) / (
                199 * step
            )

        def loss(width: float) -> float:
            values = smooth(trial, width)
            return (values**2).sum() * step - 2 * values[
                held, np.searchsorted(grid - step / 2, z[held]) - 1
            ].sum()

        return smooth(
            forest.predict(new, quantiles=levels), min(np.geomspace(3, 200, 10), key=loss)
        )

    return densities


def lightgbm_residuals(x: np.ndarray, z: np.ndarray) -> Densities:
    """A boosted mean, plus a kernel estimate of its out-of-fold residuals."""
    from lightgbm import LGBMRegressor

    model = LGBMRegressor(n_estimators=400, learning_rate=0.05, min_child_samples=10, verbose=-1)
    residuals = z - cross_val_predict(model, x, z, cv=5)
    offsets = np.linspace(-1, 1, 4001) * 1.5 * np.abs(residuals).max()
    shape = stats.gaussian_kde(residuals)(offsets)
    model.fit(x, z)
    return lambda new, grid: np.interp(
        grid - model.predict(new)[:, None], offsets, shape, left=0, right=0
    )


def mixture_network(x: np.ndarray, z: np.ndarray) -> Densities:
    """The mean of three mixture density networks, each stopped early on a fifth of the rows."""
    import torch
    from torch import distributions, nn

    torch.manual_seed(0)
    torch.set_num_threads(1)  # layers this small are slower on several
    scaler, (centre, unit) = StandardScaler().fit(x), (z.mean(), z.std())
    inputs, y = torch.tensor(scaler.transform(x)).float(), torch.tensor((z - centre) / unit).float()

    def mixture(network: nn.Module, rows: torch.Tensor) -> distributions.Distribution:
        logits, means, log_sds = network(rows).chunk(3, dim=1)
        normals = distributions.Normal(means, log_sds.clamp(-7, 3).exp())
        return distributions.MixtureSameFamily(distributions.Categorical(logits=logits), normals)

    def trained(held: torch.Tensor) -> nn.Module:
        layers = [nn.Linear(x.shape[1], 128), nn.SiLU(), nn.Linear(128, 128), nn.SiLU()]
        network, fitted = nn.Sequential(*layers, nn.Linear(128, 15)), torch.where(~held)[0]
        optimiser, best, least, stale = (
            torch.optim.AdamW(network.parameters(), 3e-3),
            None,
            np.inf,
            0,
        )
        while stale < 12:
            for rows in fitted[torch.randint(len(fitted), (25, 128))]:
                optimiser.zero_grad()
                (-mixture(network, inputs[rows]).log_prob(y[rows]).mean()).backward()
                nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                optimiser.step()
            loss, stale = -mixture(network, inputs[held]).log_prob(y[held]).mean().item(), stale + 1
            if loss < least:
                best, least, stale = copy.deepcopy(network), loss, 0
        return best

    networks = [trained(torch.arange(len(z)) % 5 == fold) for fold in range(3)]

    @torch.no_grad()
    def densities(new: np.ndarray, grid: np.ndarray) -> np.ndarray:
        rows = torch.tensor(scaler.transform(new)).float()
        points = torch.tensor((grid - centre) / unit).float()[:, None]
        each = [mixture(network, rows).log_prob(points).exp().numpy() for network in networks]
        return np.mean(each, axis=0, dtype=float).T / unit

    return densities


PEERS = {
    "FlexZBoost": flexcode_package("XGBoost"),
    "flexcode forest": flexcode_package("RandomForest"),
    "NGBoost": ngboost,
    "quantile forest": quantile_forest,
    "LightGBM residuals": lightgbm_residuals,
    "mixture network": mixture_network,
}
