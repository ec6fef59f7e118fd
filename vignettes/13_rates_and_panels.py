# %% [markdown]
# # A table of rates, and a panel
#
# Two designs from the textbooks, each beside its usual analysis in statsmodels. The formula says
# what the design is, and `slopes`, `contrast` and `anova` follow it.
#
# ## Claims for each policy holder
#
# These are 3,151 claims on car policies, tabulated by district, engine size and age (Baxter, Coutts
# and Ross, 1980). `offset()` makes the claims proportional to the number of holders.

# %%
import numpy as np
import statsmodels.formula.api as smf

from flexcode_stats import datasets, flexcode

policies = datasets.load_car_claims()
rates = flexcode("claims ~ district + group + age + offset(log(holders))", policies)
print(rates.slopes(scale="ratio"))

# %% [markdown]
# Those are the relativities: each level's rate over the first level's. A Poisson regression gives
# much the same, since its assumptions hold well in this table.

# %%
poisson = smf.poisson("claims ~ district + group + age", policies, exposure=policies["holders"])
table = poisson.fit(disp=False).summary2().tables[1].iloc[1:, [0, 4, 5]]
print(np.exp(table).round(2).set_axis(["estimate", "lower", "upper"], axis=1))

# %% [markdown]
# A difference of rates needs a size. With `at=`, this one is in claims for each 1,000 holders.
# `anova` tests each factor as a whole.

# %%
print(rates.contrast("age", "<25", ">35", at={"holders": 1000}).round(1))
print(rates.anova().round(3))

# %% [markdown]
# ## Does a tax on beer save lives?
#
# This panel has the traffic deaths of 48 states in seven years (Ruhm, 1996). Across states, a
# higher tax goes with *more* deaths for each 10,000 people. `groups` says that a state's years are
# not independent.

# %%
states = datasets.load_road_deaths().eval("rate = 10000 * deaths / people")
pooled = flexcode("rate ~ beer_tax", states, groups="state")
print(pooled.slopes())

# %% [markdown]
# But states differ in much else. With `state` and the year in the formula too, the tax is compared
# within states and within years, and the sign changes.

# %%
panel = flexcode("rate ~ beer_tax + state + C(year)", states, groups="state")
print(panel.slopes(x="beer_tax"))

# %% [markdown]
# The usual analysis is least squares with a dummy for each state and year, and clustered errors.

# %%
dummies = smf.ols("rate ~ beer_tax + state + C(year)", states)
within = dummies.fit(cov_type="cluster", cov_kwds={"groups": states["state"].factorize()[0]})
print(within.t_test("beer_tax").summary_frame().round(2))

# %% [markdown]
# The two designs combine. Here the deaths are counts, and the answer is a ratio of rates for each
# dollar of tax, or for each point of unemployment.

# %%
formula = "deaths ~ beer_tax + unemployment + state + C(year) + offset(log(people))"
both = flexcode(formula, states, groups="state")
print(both.slopes(x=["beer_tax", "unemployment"], scale="ratio"))
