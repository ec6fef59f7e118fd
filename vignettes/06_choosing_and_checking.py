# %% [markdown]
# # Choosing and checking a model
#
# How deep was an earthquake near Fiji, given where it struck? Two plates dive under these islands,
# so at one spot a quake can be shallow or very deep. Set some rows aside before trying anything.

# %%
import statsmodels.formula.api as smf

from flexcode_stats import baselines, combine, compare, datasets, flexcode

quakes = datasets.load_quakes().sample(frac=1, random_state=0)
train, calibration, test = quakes[:600], quakes[600:800], quakes[800:]
formula = "depth ~ lat + long + mag"
forest = flexcode(formula, train, regression="rf")

# %% [markdown]
# ## Bases
#
# `compare` scores fits on the same held-out rows. `cde_diff` is how far a fit is behind the best.
# Its standard error is paired, and so much smaller than that of either loss: a difference under two
# of them could be chance. The basis is seldom what matters most.

# %%
columns = ["cde_loss", "cde_diff", "cde_diff_se", "log_loss", "coverage_90"]
bases = {name: forest.update(basis=name) for name in ("cosine", "fourier", "haar", "db3")}
print(compare(bases)[columns].to_string(float_format="%.3g"))

# %% [markdown]
# The tuning curve shows how many terms earn their place. If it were still falling at its right end,
# the summary would say so.

# %%
forest.plot(kind="tuning")

# %% [markdown]
# ## Regressions and transforms
#
# The regression matters more. An additive model cannot express "this latitude *and* this
# longitude". A transform changes what the series has to describe: "quantile" evens out a skewed
# response, and "location-scale" leaves only the shape of the noise. All answer in kilometres.

# %%
fits = {
    "rf": forest,
    "rf, quantile": forest.update(transform="quantile"),
    "rf, location-scale": forest.update(transform="location-scale"),
    "sam": forest.update(regression="sam"),
    "product KDE": baselines.product_kde(formula, train),
    "default": flexcode(formula, train),
}
table = compare(fits)
print(table[columns].to_string(float_format="%.3g"))
table.plot()

# %% [markdown]
# ## Beside the usual model
#
# On rows that neither has seen, `compare` also takes a result of statsmodels, as the law that it
# implies for a new row.

# %%
usual = {"least squares": smf.ols(formula, train).fit(), "default": fits["default"]}
print(compare(usual, test)[["log_loss", "crps", "coverage_90"]].round(2))

# %% [markdown]
# ## Combine, rather than choose
#
# `combine` mixes fits with the weights that held-out rows prefer, and drops those that add nothing.
# The default is such a stack already.

# %%
stack = combine([fits["rf"], fits["rf, location-scale"], fits["product KDE"], fits["sam"]])
print(stack.summary())

# %% [markdown]
# ## A guarantee
#
# Tuned regions cover about what they claim. `calibrate` makes that a theorem, using rows that were
# set aside: a new quake from the same population lies in its 90% region with probability at least
# 0.9. That is an average over quakes and over calibration sets, so the share in one test set still
# varies by a few points, and nothing is promised for any one place.

# %%
calibrated = stack.calibrate(calibration)
for name, fit in (("as fitted", stack), ("calibrated", calibrated)):
    regions = fit.hpd(test, level=0.9)
    length = (regions["upper"] - regions["lower"]).sum() / len(test)
    print(f"{name:>10}: covers {fit.covers(test, 0.9).mean():.1%}, with {length:.0f} km on average")
