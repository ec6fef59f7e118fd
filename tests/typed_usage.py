"""The public interface as an editor sees it. mypy checks this file, and nothing runs it."""

# mypy: warn-unused-ignores

from typing import assert_type

from matplotlib.figure import Figure
from sklearn.linear_model import Ridge

from flexcode_stats import FlexCodeResults, baselines, basis, datasets, flexcode, load, regression
from flexcode_stats.common._typing import Floats


def typical_use() -> None:
    data = datasets.load_faithful()
    fit = flexcode("eruptions ~ waiting", data, basis="fourier", regression="rf", bounds=(0, None))
    assert_type(fit, FlexCodeResults)
    assert_type(fit.nobs, int)
    assert_type(fit.summary().as_text(), str)
    assert_type(fit.distribution({"waiting": [50]}).cdf(2.0), Floats)
    assert_type(fit.plot(kind="bands", level=[0.5, 0.9]), Figure)
    assert_type(fit.calibrate(data).update(". ~ 1"), FlexCodeResults)
    assert_type(load("fit.flexcode"), FlexCodeResults)
    assert_type(baselines.kde("eruptions ~ waiting", data, missing="keep"), FlexCodeResults)
    fit.predict({"waiting": [50]}, "quantile", q=[0.1, 0.9])
    stacked = [regression.Forest(n_trees=50), Ridge()]
    flexcode("eruptions ~ waiting", data, basis=basis.Wavelet("haar"), regression=stacked)


def reading_a_fit() -> None:
    data = datasets.load_doctor_visits()
    fit = flexcode("visits ~ .", data, regression="net", support="integers", atoms=[0])
    assert_type(fit.bootstrap(20).calibrate(data, by="health"), FlexCodeResults)
    assert_type(fit.distribution(data).pmf(0), Floats)
    assert_type(fit.plot(kind="centiles", x="age", by="gender", q=[0.1, 0.9]), Figure)
    fit.effects("age", "quantile", at={"gender": "male"}, q=0.9)
    fit.contrast("insurance", "no", "yes", "probability", above=10)


def mistakes(fit: FlexCodeResults) -> None:
    """mypy must catch each of these: it reports a comment below that has nothing to ignore."""
    flexcode("z ~ x", {}, regression="forest")  # type: ignore[arg-type]
    flexcode("z ~ x", {}, transform="logarithm")  # type: ignore[arg-type]
    fit.predict(kind="average")  # type: ignore[call-overload]
    fit.effects("x", kind="variance")  # type: ignore[arg-type]
    fit.plot(kind="histogram")  # type: ignore[arg-type]
