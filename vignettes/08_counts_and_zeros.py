# %% [markdown]
# # Counts and zeros
#
# Many responses are not smooth numbers. `flexcode` recognises counts and point masses from the
# values themselves.
#
# ## Counts
#
# How often do older Americans see a doctor in a year? The data is the National Medical Expenditure
# Survey of 1987-88 (Deb and Trivedi, 1997). The summary says what was inferred.

# %%
import numpy as np
import pandas as pd

from flexcode_stats import datasets, flexcode

visits = datasets.load_doctor_visits()
counts = flexcode("visits ~ health + chronic + insurance", data=visits)
print(counts.summary())

# %% [markdown]
# Each count has a true probability, quantiles are whole, and a region's ends are inclusive.

# %%
people = pd.DataFrame({"health": ["excellent", "poor"], "chronic": [0, 3], "insurance": "yes"})
law = counts.distribution(people)
print(people.assign(none=law.pmf(0), over_12=law.sf(12), median=law.median()).round(2))
counts.plot(people, level=0.8)

# %% [markdown]
# ## Rates
#
# A policy that ran for ten years has had more time for claims than one that ran for a month. An
# offset says that the mean is proportional to that exposure. In this simulated table the yearly
# rate is highest for the young and the old, and drivers also differ in ways that were not recorded.

# %%
rng = np.random.default_rng(0)
policies = pd.DataFrame({"age": rng.uniform(18, 80, 3000), "years": rng.uniform(0.1, 10, 3000)})
rate = 0.2 + ((policies.age - 52) / 45) ** 2
policies["claims"] = rng.poisson(policies.years * rate * rng.gamma(3, 1 / 3, 3000))
claims = flexcode("claims ~ age + offset(log(years))", data=policies)
print(claims.summary())

# %% [markdown]
# With the exposure set to 1, the mean is the yearly rate. The true rates at these ages are 0.71,
# 0.20 and 0.46.

# %%
print(claims.effects("age", "mean", at={"age": [20, 50, 75], "years": 1}).round(2))

# %% [markdown]
# ## Successes out of a number of trials
#
# No more seeds can sprout than were sown. Seeds in one simulated tray share their luck, so the
# counts vary more than a binomial's would, and the fit follows that.

# %%
trays = pd.DataFrame({"moisture": rng.uniform(0, 1, 400), "sown": rng.integers(5, 41, 400)})
chance = 0.1 + 0.8 * trays.moisture
trays["sprouted"] = rng.binomial(trays.sown, rng.beta(8 * chance, 8 * (1 - chance)))
seeds = flexcode("sprouted ~ moisture + trials(sown)", data=trays)
seeds.plot(pd.DataFrame({"moisture": 0.8, "sown": [5, 30]}), level=0.8)

# %% [markdown]
# ## A point mass at zero
#
# Of these married women in 1975 (Mroz, 1987), 43% did no paid work. Zero gets a probability of its
# own, drawn as a stem, and the curve is the rest.

# %%
women = datasets.load_working_hours()
hours = flexcode("hours ~ youngkids + age + experience", data=women)
three = pd.DataFrame({"youngkids": [1, 0, 0], "age": 35, "experience": [3, 3, 15]})
print(hours.hpd(three, level=0.8).round(2))
hours.plot(three, level=0.8)
