"""Laws that hold for every fit, tried on seeded random frames, formulas and options."""

import numpy as np
import pandas as pd
import pytest
from truth import assert_densities, generator, mixed_frame, quietly, slow

from flexcode_stats import FlexCodeError, flexcode, load

TERMS = ["a", "b", "g", "C(k)", "a:g", "I(a^2)", "center(b)", "cyclic(k, period=4)", "text(g)", "."]
NOISES = ["standard_normal", "standard_exponential", "standard_cauchy", "random"]


def random_case(seed):
    rng = generator(seed)
    n = int(rng.choice([15, 50, 200]))
    frame = pd.DataFrame(
        {
            "a": rng.normal(size=n),
            "b": rng.lognormal(size=n),
            "k": rng.integers(0, 4, n),
            "g": rng.choice(["p", "q"], n),
        }
    )
    z = frame["a"] * rng.normal(0, 2) + getattr(rng, rng.choice(NOISES))(n)
    frame["z"] = z.round(int(rng.choice([0, 1, 12])))
    frame.loc[rng.random(n) < rng.choice([0, 0.1]), "b"] = np.nan
    options = {
        "regression": str(rng.choice(["auto", "rf", "knn", "kernel", "sam", "lasso", "spectral"])),
        "basis": str(rng.choice(["auto", "fourier", "haar", "sym4"])),
        "transform": rng.choice(np.array([None, "range", "quantile", "center", "location-scale"])),
        "postprocess": str(rng.choice(["auto", "auto", "paper"])),
        "missing": "keep",
        "support": "continuous",
        "atoms": None,
        "weights": rng.uniform(0.2, 3, n) if rng.random() < 0.3 else None,
        "validation": 0.3 if rng.random() < 0.2 else None,
        "bounds": (frame["z"].min(), None) if rng.random() < 0.3 else None,
    }
    return "z ~ " + " + ".join(rng.choice(TERMS, rng.integers(1, 4))), frame, options


@pytest.mark.parametrize("seed", [*range(10), *map(slow, range(10, 36))])
def test_laws(seed, tmp_path):
    formula, frame, options = random_case(seed)
    with quietly():
        fit = flexcode(formula, frame, **options)
    rows, own = frame[:4], fit.distribution(frame[:4])
    assert_densities(fit, rows[:2])
    assert np.isfinite(fit.score()).all()
    for q in (0.001, 0.37, 0.99):
        np.testing.assert_allclose(own.cdf(own.ppf(q)), q, atol=1e-8)

    narrow, wide = fit.hpd(rows, 0.5), fit.hpd(rows, 0.9)
    for pieces, level in ((narrow, 0.5), (wide, 0.9)):
        np.testing.assert_allclose(pieces["mass"].groupby(level=0).sum(), level, atol=1e-4)
    for row, piece in narrow.iterrows():
        outer = wide.loc[[row]]
        assert np.all(np.diff(outer[["lower", "upper"]].to_numpy().ravel()) >= 0)
        assert ((outer["lower"] <= piece["lower"]) & (piece["upper"] <= outer["upper"])).any()

    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(
        load(tmp_path / "fit").predict(rows), fit.predict(rows), rtol=1e-9
    )


@pytest.mark.parametrize("seed", [*range(200, 210), *map(slow, range(210, 216))])
def test_laws_of_counts_and_point_masses(seed):
    formula, frame, options = random_case(seed)
    options |= {"support": "auto", "atoms": "auto", "bounds": None}
    z = frame["z"].round() if seed % 2 else frame["z"].clip(frame["z"].quantile(0.4))
    with quietly():
        fit = flexcode(formula, frame.assign(z=z), **options)
    own = fit.distribution(frame[:4])
    assert np.isfinite(fit.score()).all()
    for q in (0.001, 0.37, 0.99):
        reached = own.cdf(point := own.ppf(q))
        assert np.all((reached - own.pmf(point) <= q + 1e-8) & (q - 1e-8 <= reached))
    assert fit.hpd(frame[:4], 0.9)["mass"].groupby(level=0).sum().min() > 0.9 - 1e-4


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 1e9), (1e-9, 0)])
@pytest.mark.parametrize("seed", [*range(100, 104), *map(slow, range(104, 107))])
def test_rescaling_the_response_rescales_the_fit(seed, scale, shift):
    formula, frame, options = random_case(seed)
    options["bounds"] = None
    with quietly():
        fits = [
            flexcode(formula, frame.assign(z=z), **options)
            for z in (frame["z"], scale * frame["z"] + shift)
        ]
    plain, scaled = (fit.predict(frame[:5], "quantile", q=[0.1, 0.5, 0.9]) for fit in fits)
    np.testing.assert_allclose(
        (scaled - shift) / scale, plain, atol=0.02 * np.ptp(plain.to_numpy())
    )


PIECES = [
    *["x1", "g", ".", "+"] * 3,
    "-",
    ":",
    "*",
    "^",
    "(",
    ")",
    ",",
    "`",
    "`x2`",
    "'",
    "1",
    "2",
    "~",
    "=",
    "[",
    "/",
    "z",
]
PIECES += [
    f"{name}("
    for name in ("C", "I", "Q", "text", "curve", "samples", "cyclic", "cbind", "log", "bs")
]
PIECES += ["x1)", "g)", "period=2)", "'x*')", "k=0", "deriv=9)", "*x1)", "lambda", "None)"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_a_formula_either_fits_or_raises_our_error(seed):
    rng, frame, fitted = generator(seed), mixed_frame(20), 0
    for _ in range(400):
        text = " ".join(rng.choice(PIECES, rng.integers(1, 6)))
        try:
            with quietly():
                fit = flexcode(
                    f"z ~ {text}" if rng.random() < 0.8 else f"{text} ~ x2", frame, regression="knn"
                )
        except FlexCodeError:
            continue
        fitted += fit.nobs >= 10
    assert fitted > 5
