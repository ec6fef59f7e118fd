# %% [markdown]
# # A posterior from simulations
#
# A simulator turns parameters into data, but its likelihood is unknown. Draw parameters from the
# prior, simulate data from each, and fit the parameters as responses given the data. The fitted
# distribution at what was observed is then the posterior.
#
# ## Simulate
#
# Here a population grows towards a limit, and is counted with error on days 3, 6 and 12.

# %%
import numpy as np
import pandas as pd

from flexcode_stats import flexcode

rng = np.random.default_rng(0)
prior = {"growth": (0.2, 1.0), "limit": (50, 400)}


def simulate(n):
    runs = pd.DataFrame({name: rng.uniform(*ends, n) for name, ends in prior.items()})
    for day in (3, 6, 12):
        size = runs.limit / (1 + (runs.limit / 10 - 1) * np.exp(-runs.growth * day))
        runs[f"day{day}"] = rng.poisson(size)
    return runs


# %% [markdown]
# ## Fit
#
# The prior's limits are bounds, so that no probability falls outside them.

# %%
posterior = flexcode("growth + limit ~ day3 + day6 + day12", data=simulate(3000), bounds=prior)

# %% [markdown]
# ## The posterior for one observation
#
# These counts were still rising fast on the last day. So they say little about the limit, and a
# lower limit needs faster growth to explain them.

# %%
observed = {"day3": 22, "day6": 44, "day12": 130}
draws = pd.DataFrame(posterior.distribution(observed).rvs(4000, 0)[0], columns=list(prior))
print(draws.quantile([0.05, 0.5, 0.95]).round(2))
posterior.plot(observed, level=[0.5, 0.9])

# %% [markdown]
# ## Check the coverage
#
# Simulations are free, so check on fresh ones that a 90% region holds the true parameters nine
# times in ten.

# %%
fresh = simulate(400)
print({level: float(posterior.covers(fresh, level).mean()) for level in (0.5, 0.9)})
