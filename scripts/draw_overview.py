"""Draw the README's picture, docs/overview.png.

python scripts/draw_overview.py
"""

from __future__ import annotations

from pathlib import Path

import matplotlib.pyplot as plt

from flexcode_stats import datasets, flexcode

TARGET = Path(__file__).resolve().parent.parent / "docs" / "overview.png"


def main() -> None:
    plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False})
    figure, (peaks, counts, centiles, times) = plt.subplots(
        1, 4, figsize=(13, 3.3), layout="constrained"
    )
    flexcode("z ~ x", datasets.make_bimodal(2000)).plot(ax=peaks)
    visits = flexcode("visits ~ chronic", datasets.load_doctor_visits())
    visits.plot({"chronic": 1}, ax=counts, level=0.8)
    chart = flexcode("gag ~ sqrt(age)", datasets.load_urine_gag(), bounds=(0, None))
    chart.plot(kind="centiles", ax=centiles, q=[0.03, 0.5, 0.97])
    trial = flexcode("Surv(rfstime, status) ~ nodes", datasets.load_breast_cancer())
    trial.plot({"nodes": [1, 5, 15]}, kind="survival", ax=times)
    titles = ("Several peaks", "Counts", "Centile charts", "Censored times")
    for ax, title in zip(figure.axes, titles, strict=True):
        ax.set_title(title)
    figure.savefig(TARGET, dpi=110)


if __name__ == "__main__":
    main()
