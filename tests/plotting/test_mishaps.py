import io

import matplotlib.pyplot as plt
import numpy as np
import pytest

from flexcode_stats import FlexCodeError, flexcode


def test_dollar_signs_in_a_title_stay_text(frame):
    data = frame.assign(g=np.where(frame["x1"] > 0, "$25k_$50k", "less"))
    figure = flexcode("z ~ g", data, regression="knn").plot({"g": ["$25k_$50k"]})
    figure.savefig(io.BytesIO())
    plt.close(figure)
    assert figure.axes[0].get_title() == "g = $25k_$50k"


@pytest.mark.parametrize("kind", ["density", "hpd", "pit", "diagnostics"])
def test_a_missing_column_is_named_and_leaves_no_figure(forest, frame, kind):
    before = plt.get_fignums()
    with pytest.raises(FlexCodeError, match="no column 'x1'"):
        forest.plot(frame[:3].drop(columns="x1"), kind)
    assert plt.get_fignums() == before


def test_a_newcomers_slips_get_the_remedy(forest, frame):
    with pytest.raises(FlexCodeError, match=r"plot\(x='x1'\)"):
        forest.plot("x1")
    with pytest.raises(FlexCodeError, match="no column 'x1', nor 'x2'"):
        forest.predict({"g": frame["g"].iloc[0]})
    with pytest.raises(FlexCodeError, match="The formula comes first"):
        flexcode(frame, "z ~ x1")
