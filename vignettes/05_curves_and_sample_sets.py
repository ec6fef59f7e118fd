# %% [markdown]
# # Curves and sample sets
#
# ## How much fat is in this meat?
#
# Each sample has a near-infrared spectrum in 100 columns, recorded on a Tecator Infratec analyser.
# `curve()` treats them as one function. The spectra differ mostly by an offset that says little
# about fat, and the second derivative removes it.

# %%
import numpy as np

from flexcode_stats import baselines, compare, datasets, flexcode

meat = datasets.load_tecator().sample(frac=1, random_state=0)
train, test = meat[:170], meat[170:]
formula = 'fat ~ curve("x_*", deriv=2)'
fits = {
    "raw curves": flexcode('fat ~ curve("x_*")', train, regression="kernel"),
    "second derivative": flexcode(formula, train, regression="kernel"),
    "functional KDE": baselines.functional_kde(formula, train),
    "default": flexcode(formula, train),
}
table = compare(fits, test)
print(table[["cde_loss", "cde_diff", "cde_diff_se", "crps", "coverage_90"]].round(3))

# %% [markdown]
# "kernel" averages the samples with the nearest curves, as in the paper. The default does much
# better, because it predicts the fat smoothly first and then models only what is left.

# %%
table.plot(test[:3])

# %% [markdown]
# ## How heavy is this galaxy cluster?
#
# Here a row's covariate is a set: the velocities of a cluster's galaxies, however many there are.
# `samples()` compares sets by the Kullback-Leibler divergence between them. Support distribution
# machines regress on that, and wavelets suit a density with a sharp edge, as at the lightest mass.
# The clusters are simulated, as the paper's are not public.

# %%
clusters = datasets.make_clusters(1300)
train, test = clusters[:1000], clusters[1000:]
formula = "log_mass ~ samples(velocities)"
fits = {
    "sdm, db3": flexcode(formula, train, regression="sdm", basis="db3", bounds=(14, None)),
    "spectral": flexcode(formula, train, regression="spectral", bounds=(14, None)),
    "default": flexcode(formula, train, bounds=(14, None)),
}
print(
    compare(fits, test)[["cde_loss", "cde_diff", "cde_diff_se", "log_loss", "coverage_90"]].round(3)
)

# %%
fits["default"].plot(test[:20], kind="hpd")

# %% [markdown]
# Many regions start at the bound, where a symmetric error bar would make no sense. The paper
# sums up a point estimate by the fractional error that 68% of clusters stay within.

# %%
for kind in ("mean", "mode"):
    error = np.abs(10 ** (fits["default"].predict(test, kind) - test["log_mass"]) - 1)
    print(f"{kind}: {error.quantile(0.68):.2f}")
