"""Build flexcode_stats/datasets/data/coastlines.npz from Natural Earth's 1:50m land outline.

npm pack world-atlas && tar xzf world-atlas-*.tgz
python scripts/build_coastlines.py package/land-50m.json
"""

from __future__ import annotations

import json
import sys
from pathlib import Path

import numpy as np

TARGET = Path(__file__).resolve().parent.parent / "flexcode_stats" / "datasets" / "data"
UNITS_PER_DEGREE = 100  # about a kilometre, which is finer than the source


def main() -> None:
    topology = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
    scale, origin = (topology["transform"][key] for key in ("scale", "translate"))
    lines = []
    for arc in topology["arcs"]:
        points = np.cumsum(arc, axis=0) * scale + origin
        # A line that crosses the date line would otherwise be drawn back across the map.
        lines += np.split(points, np.flatnonzero(np.abs(np.diff(points[:, 0])) > 180) + 1)
    lines = [line for line in lines if len(line) > 1]
    points = np.round(np.concatenate(lines) * UNITS_PER_DEGREE).astype(np.int32)
    steps = np.diff(points, axis=0, prepend=np.zeros((1, 2), np.int32))
    ends = np.cumsum([len(line) for line in lines])
    np.savez_compressed(TARGET / "coastlines.npz", steps=steps, ends=ends)


if __name__ == "__main__":
    main()
