from itertools import product

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.patches import PathPatch
from matplotlib.text import Text
from truth import slow

from flexcode_stats import FlexCodeError, compare, datasets, flexcode

pytestmark = pytest.mark.xdist_group("figures")  # one worker makes the shared fits

CHECKS = ["coverage", "pit", "importance", "scatter"]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def texts(figure):
    figure.canvas.draw()
    return {text.get_text(): text for text in figure.findobj(Text)}


@pytest.fixture(scope="module")
def quakes():
    return datasets.load_quakes()[:300]


@pytest.fixture(scope="module")
def fits(frame, quakes, default):
    return {
        "default": (default, frame),
        "discrete": (flexcode("g ~ z + x1", frame, regression="knn"), frame),
        "circular": (flexcode("z ~ x1 + g", frame, regression="knn", period=3), frame),
        "map": (flexcode("lat + long ~ depth", quakes, regression="knn"), quakes),
        "counts": (flexcode("np.round(z) ~ x1", frame[:150], regression="knn"), frame),
        "atoms": (flexcode("np.maximum(z, 0) ~ x1", frame[:150], regression="knn"), frame),
        "censored": (
            flexcode(
                "Surv(z.clip(upper=2), z < 2) ~ x1",
                frame[:150],
                regression="knn",
                bounds=(None, None),
            ),
            frame,
        ),
        "null": (flexcode("z ~ 1", frame), frame),
    }


NAMES = ["default", "discrete", "circular", "map", "counts", "atoms", "censored", "null"]
KINDS = [None, "density", "hpd", "tuning", "diagnostics"]  # the last holds the other checks


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *product(NAMES, KINDS[:-1]),
        *(slow(name, "diagnostics") for name in NAMES),
        *product(["default"], CHECKS),
        *(slow(*c) for c in product(NAMES[1:], CHECKS)),
    ],
)
def test_every_kind_draws_labelled_axes(fits, name, kind):
    fit, rows = fits[name]
    figure = fit.plot(rows[:2] if kind in ("density", "hpd") else None, kind)
    assert figure.axes[0].get_xlabel() in texts(figure) and figure.axes[0].get_xlabel()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["default", "discrete", "circular", "map", "counts", "censored"])
def test_a_comparison_overlays_its_fits(fits, name):
    fit, rows = fits[name]
    table = compare(
        {
            "_one": fit,
            "other": fit.update(
                regression="lasso", **({} if name == "discrete" else {"max_terms": 20})
            ),
        }
    )
    for figure in (table.plot(), table.plot(rows[:2])):
        assert {"_one", "other"} <= texts(figure).keys()


def test_the_density_panel_shows_the_prediction_its_region_and_the_response(forest, fresh):
    (ax,) = forest.plot(fresh[:1], level=0.8).axes
    curve, observed = ax.lines
    np.testing.assert_allclose(
        curve.get_ydata(), forest.predict(fresh[:1], grid=curve.get_xdata()).iloc[0]
    )
    assert observed.get_xdata()[0] == fresh["z"][0]
    shaded = ax.collections[0].get_paths()[0].vertices[:, 0]
    np.testing.assert_allclose(
        [shaded.min(), shaded.max()], forest.hpd(fresh[:1], 0.8)[["lower", "upper"]].iloc[0]
    )


def test_bands_hold_the_others_fixed_and_say_so(forest, frame):
    (ax,) = forest.plot(kind="bands", x="x1", level=0.5).axes
    assert "Other covariates held at" in ax.get_title()
    row = {"x1": frame["x1"].min(), "x2": frame["x2"].median(), "g": frame["g"].mode()[0]}
    first = ax.collections[0].get_paths()[0].vertices
    first = first[first[:, 0] == first[:, 0].min(), 1]
    np.testing.assert_allclose(
        [first.min(), first.max()], forest.hpd(row, 0.5)[["lower", "upper"]].iloc[0], atol=0.05
    )


@pytest.mark.parametrize("x", ["g", "day", "flag", "count"])
@pytest.mark.parametrize("left", ["z", "I(z > 0)"])
def test_bands_run_along_any_kind_of_column(frame, x, left):
    data = frame[:100].assign(
        day=pd.date_range("2020", periods=100), flag=frame["x1"] > 0, count=np.arange(100) % 4
    )
    figure = flexcode(f"{left} ~ g + day + flag + C(count)", data, regression="knn").plot(x=x)
    assert x in texts(figure)


def test_maps_put_longitude_across_and_draw_the_hpd_polygons(fits, quakes):
    fit = fits["map"][0]
    _, ax = plt.subplots()
    ax.set(xlim=(160, 195), ylim=(-40, -5))
    assert fit.plot(quakes[:1], ax=ax, level=0.8) is ax.figure
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_xlim()) == ("long", "lat", (160, 195))
    assert ax.get_aspect() == pytest.approx(1 / np.cos(np.radians(24)), rel=0.03)
    exterior = fit.hpd(quakes[:1], 0.8)["polygon"].iloc[0].exterior
    drawn = ax.findobj(PathPatch)[0].get_path().vertices
    np.testing.assert_array_equal(drawn[: len(exterior)], exterior[:, ::-1])


def test_dollar_signs_stay_text(frame):
    data = frame.rename(columns={"x1": "$5-$10", "z": "$\\bad$"})
    fit = flexcode("`$\\bad$` ~ `$5-$10`", data, regression="knn")
    for kind, name in (("bands", "$5-$10"), ("importance", "$5-$10"), ("density", "$\\bad$")):
        assert not texts(fit.plot(kind=kind))[name].get_parse_math()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "qq"}, "'density', 'hpd'"),
        ({"kind": "bands"}, "x='x1'"),
        ({"x": "X1"}, "Did you mean"),
        ({"kind": "pit", "level": 0.9}, "does not apply"),
    ],
)
def test_mistaken_plots_are_explained(forest, options, message):
    with pytest.raises(FlexCodeError, match=message):
        forest.plot(**options)
