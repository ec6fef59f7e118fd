"""The default fit beside six peers, all scored on one grid by code apart from the package.

python benchmarks/accuracy.py [TABLE ...]
"""

from __future__ import annotations

import json
import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np
import pandas as pd
import tables
from peers import PEERS, Densities
from report import print_header, print_machine, print_row

from flexcode_stats import flexcode

# The peers take far longer than we do, so their scores are kept. Delete the file to run them again.
CACHE = Path(__file__).with_name("peer_scores.json")
LOSSES = {"log": "log loss", "cde": "CDE loss", "crps": "CRPS"}


def default(x: np.ndarray, z: np.ndarray) -> Densities:
    """A point mass would be a spike on the grid, and win by as much as the grid is fine."""
    fit = flexcode("z ~ .", pd.DataFrame(x).assign(z=z), atoms=None)
    return lambda new, grid: fit.predict(pd.DataFrame(new), grid=grid).to_numpy()


def losses(density: np.ndarray, grid: np.ndarray, z: np.ndarray, floor: float) -> pd.DataFrame:
    step = grid[1] - grid[0]
    masses = density * step / np.maximum(density.sum(axis=1) * step, 1)[:, None]
    at = np.array(
        [np.interp(own, grid, row, left=0, right=0) for own, row in zip(z, masses, strict=True)]
    )
    below = masses.cumsum(axis=1) - masses / 2
    return pd.DataFrame(
        {
            "log": -np.log(np.maximum(at / step, floor)),
            "cde": (np.vecdot(masses, masses) - 2 * at) / step,
            "crps": np.square(below - (grid >= z[:, None])).sum(axis=1) * step,
            "covered": np.vecdot(masses, masses >= at[:, None]) <= 0.9,
        }
    )


def measure(
    method: Callable[[np.ndarray, np.ndarray], Densities],
    splits: Iterable[tuple[pd.DataFrame, pd.DataFrame]],
) -> dict[str, float]:
    scored = []
    for parts in splits:
        (x, z), (new, truth) = (
            (p.drop(columns="response").to_numpy(float), p["response"].to_numpy(float))
            for p in parts
        )
        grid = z.min() + np.ptp(z) * np.linspace(-0.2, 1.2, 4001)
        scored.append(losses(method(x, z)(new, grid), grid, truth, 1e-4 / np.ptp(z)))
    return pd.concat(scored).mean().to_dict()


def peer_scores(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    kept = json.loads(CACHE.read_text()) if CACHE.exists() else {}
    for peer, method in PEERS.items():
        if peer not in kept.setdefault(name, {}):
            kept[name][peer] = measure(method, tables.splits(frame))
            CACHE.write_text(json.dumps(kept, indent=1))
    return pd.DataFrame(kept[name]).T


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore")
    print_machine()
    print_header(
        "table", "rows", *(f"{title}: ours, best peer" for title in LOSSES.values()), "90% coverage"
    )
    wins, gains = dict.fromkeys(LOSSES, 0), []
    for name in names:
        frame = tables.load(name)
        peers, ours, cells = peer_scores(name, frame), measure(default, tables.splits(frame)), []
        for loss in LOSSES:
            best, mark = peers[loss].min(), "**" if ours[loss] > peers[loss].min() else ""
            cells.append(f"{ours[loss]:.4g}, {mark}{best:.4g}{mark} ({peers[loss].idxmin()})")
            wins[loss] += not mark
        gains.append(peers["log"].min() - ours["log"])
        print_row(name, f"{len(frame):,}", *cells, f"{ours['covered']:.3f}")
    print(f"\nAhead of the best peer, of {len(names)} tables: {wins}")
    print(f"Mean gain in log loss: {np.mean(gains):.3f}")


if __name__ == "__main__":
    main(sys.argv[1:] or tables.NAMES)
