# %% [markdown]
# # Which covariates matter
#
# ## One in a thousand
#
# There are more covariates than rows here, and only `x1` matters. Sparse additive models select a
# few covariates for all the coefficients at once.

# %%
import numpy as np
import pandas as pd

from flexcode_stats import datasets, flexcode

wide = datasets.make_irrelevant(850, dimension=1000)
fit = flexcode("z ~ .", data=wide, regression="sam")
print(fit.summary())

# %% [markdown]
# The true density has a CDE loss of -0.564. A sparse fit's native importance is the share of
# coefficients that use a covariate.

# %%
print(fit.importance(method="native")["importance"].head(3))

# %% [markdown]
# ## Mixed types
#
# Now half the covariates are categories. The level of `x1` decides whether `x11` or `x12` moves the
# response. A forest suits that. Permutation importance is the rise in held-out loss when a column
# is shuffled; a bar whose interval reaches zero is no evidence of anything.

# %%
mixed = flexcode("z ~ .", data=datasets.make_mixed(1000, dimension=20), regression="rf")
mixed.plot(kind="importance")

# %% [markdown]
# ## Importance beyond the mean
#
# Below, `shift` moves the response, `spread` only widens it, and `split` only cuts it into two
# modes. A regression of the mean would find `shift` alone. `clinic` is noise with many levels,
# which fools the usual impurity measure of forests. `by_aspect` splits each share by what it moves.

# %%
rng, n = np.random.default_rng(0), 4000
data = pd.DataFrame({name: rng.integers(0, 2, n) for name in ("shift", "spread", "split")})
noise = np.where(
    data["split"], rng.choice([-0.95, 0.95], n) + rng.normal(0, 0.3, n), rng.normal(size=n)
)
data = data.assign(clinic=rng.integers(0, 60, n), z=data["shift"] + (1 + data["spread"]) * noise)
shapes = flexcode("z ~ shift + spread + split + C(clinic)", data=data, regression="rf")
print(shapes.importance(by_aspect=True).round(3))

# %% [markdown]
# The loss is a sum over coefficients, so each covariate's importance splits among them. Early
# coefficients describe broad features, and later ones fine detail: `split` leaves the first
# few untouched.

# %%
parts = shapes.importance(by_coefficient=True).iloc[:3, :24]
axes = parts.T.reset_index(drop=True).rename(lambda i: i + 1).plot(marker="o", figsize=(5.6, 3.4))
axes.set(xlabel="coefficient", ylabel="rise in CDE loss when shuffled")
axes.figure.tight_layout()

# %% [markdown]
# ## Why one row got its prediction
#
# Importance describes a whole table. `explain` splits one row's prediction among its covariates,
# for a mean, a quantile, a risk or a spread. Here `shift` accounts for the first row's mean, and
# `spread` for its standard deviation.

# %%
row = data.query("shift == 1 and spread == 1").head(1)
print(shapes.explain(row).round(2))
print(shapes.explain(row, "sd").round(2))
shapes.plot(row, kind="explain", statistic="quantile", q=0.9)
