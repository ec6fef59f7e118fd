# %% [markdown]
# # Photometric redshifts
#
# A spectrum gives a galaxy's redshift exactly, but most galaxies are seen only through a few broad
# filters. Quite different redshifts can give the same colours, so cosmology needs each galaxy's
# whole density. These galaxies are simulated, from the LSST DESC DC2 catalogue.

# %%
import numpy as np

from flexcode_stats import datasets, flexcode

galaxies = datasets.load_galaxies().sample(frac=1, random_state=0)
train, test = galaxies[:8000], galaxies[8000:]
print(train.isna().sum().to_dict())

# %% [markdown]
# ## Undetected bands
#
# A missing `u` is no accident: distant galaxies drop out of the bluest filter. By default such rows
# would be dropped, with a warning. `missing="keep"` keeps them, and lets the gap itself inform the
# fit. Colours are differences of magnitudes, and a redshift cannot be negative.

# %%
formula = "redshift ~ i + I(u - g) + I(g - r) + I(r - i) + I(i - z) + I(z - y)"
fit = flexcode(formula, data=train, missing="keep", bounds=(0, None))
print(fit.summary())

# %%
fit.plot(test[test["i"] > 25].head(6))

# %% [markdown]
# ## Do the densities mean what they say?
#
# Coverage should follow the diagonal, and the PIT histogram should be flat: a hump means densities
# that are too wide, and a U too narrow. In the third panel, many of the worst means belong to
# densities with several peaks, which mark the galaxies not to trust.

# %%
fit.plot(test, kind="diagnostics")

# %% [markdown]
# An average can hide a group for which the regions fail. Check bright and faint galaxies apart.

# %%
coverage = fit.diagnostics(test, by="i").coverage
print(coverage[coverage["level"] == 0.9].round(3).to_string(index=False))

# %% [markdown]
# ## Point estimates
#
# The field sums up a point estimate by its errors, each divided by one plus the true redshift. The
# bias is their median, sigma MAD is a robust standard deviation, and an outlier is off by more than
# 0.15.

# %%
for kind in ("mode", "median", "mean"):
    error = (fit.predict(test, kind) - test["redshift"]) / (1 + test["redshift"])
    bias, outliers = error.median(), (error.abs() > 0.15).mean()
    sigma = 1.4826 * (error - bias).abs().median()
    print(f"{kind:>6}: bias {bias:+.4f}, sigma MAD {sigma:.4f}, outliers {outliers:.1%}")

# %% [markdown]
# ## Weights
#
# Real spectroscopic samples are brighter than the survey. Imitate that by keeping faint galaxies
# less often, then weight each one by the inverse of its chance. The weights reach the reported
# loss, which then describes the survey and not the bright sample.

# %%
chance = np.clip(10 ** (-0.35 * (train["i"] - 22.5)), 0, 1)
bright = train.assign(w=1 / chance)[np.random.default_rng(0).random(len(train)) < chance]
for name, weights in (("unweighted", None), ("weighted", "w")):
    own = fit.update(data=bright, weights=weights, regression="rf")
    reported, actual = own.score()["log_loss"], own.score(test)["log_loss"]
    print(f"{name:>10}: reports {reported:.2f}, and scores {actual:.2f} on the survey")

# %% [markdown]
# ## The redshift distribution of a faint sample
#
# Cosmology needs N(z), the distribution of redshift over a sample that has no spectra. Here the fit
# sees only the bright sample above, without its weights. `population` pools the densities of the
# faint galaxies, and corrects them by the errors on those fitted galaxies that are most alike.

# %%
faint = test[test["i"] > 24]
spectroscopic = fit.update(data=bright)
n_of_z = spectroscopic.population(faint.drop(columns="redshift"))
print(n_of_z)
print(faint["redshift"].describe(percentiles=[0.1, 0.25, 0.5, 0.75, 0.9])[1:].round(3).to_dict())

# %%
(ax,) = n_of_z.plot().axes
edges = np.linspace(0, 3, 31)
ax.hist(faint["redshift"], edges, density=True, color="0.85", zorder=0, label="faint, true")
ax.hist(
    bright["redshift"], edges, density=True, histtype="step", color="0.4", label="bright, fitted"
)
ax.lines[0].set_label("faint, estimated")
ax.legend(frameon=False)

# %% [markdown]
# This holds only if a galaxy's chance of having a spectrum depends on nothing but the covariates. A
# survey that fails to measure some redshifts breaks that, and no weighting can tell.
#
# [Large catalogues, and RAIL](15_surveys_and_pipelines.md) takes a fit like this into a survey's
# pipeline.
