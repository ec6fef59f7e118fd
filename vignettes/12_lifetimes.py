# %% [markdown]
# # Lifetimes and competing events
#
# A monoclonal gammopathy is a harmless finding in the blood that can turn into a cancer. The Mayo
# Clinic followed 1,384 such patients (Kyle and others, 2002). Most are old, and die of something
# else first. Some were still well when last seen, so their times are censored.
#
# `outcome` is a categorical whose first level means censored, as in R. The other levels compete.

# %%
import matplotlib.pyplot as plt
import pandas as pd

from flexcode_stats import datasets, flexcode

patients = datasets.load_mgus().dropna(subset=["hgb", "mspike"])
fit = flexcode("Surv(months, outcome) ~ age + sex + hgb + mspike", data=patients)
print(fit.summary())

# %% [markdown]
# ## Does the fit follow the data?
#
# Averaged over a group, the fit should follow that group's own curve, which needs no model. On the
# left is the time to either event. On the right is the chance of the cancer, by the size of the
# spike that the protein makes.

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
fit.plot(by="sex", ax=left)
spike = patients["mspike"].ge(1.5).map({False: "under 1.5", True: "1.5 or more"})
fit.plot(patients.assign(spike=spike), by="spike", cause="cancer", ax=right)

# %% [markdown]
# ## One patient's outlook
#
# New rows need only the covariates. The chances of the two events and of neither add up to 1. An
# older patient is less likely to get the cancer, because death comes first.

# %%
new = pd.DataFrame({"age": [55, 55, 80, 80], "mspike": [0.6, 2.2] * 2, "sex": "F", "hgb": 13.5})
law = fit.distribution(new)
twenty_years = {cause: law.cdf(240, cause=cause) for cause in ("cancer", "death")}
print(new.assign(**twenty_years, neither=law.sf(240)).round(2))
fit.plot(new, cause="cancer")

# %% [markdown]
# Nothing is claimed past the last follow-up, so a mean needs a horizon. `given` updates the outlook
# of those who are still well after five years, and `hazard` is the chance of an event in one month.

# %%
outlook = {
    "years well of 20": law.mean(upto=240) / 12,
    "well at 10 if at 5": law.given(above=60).sf(120),
    "events per 1,000 in month 60": 1000 * law.hazard(60),
}
print(new[["age", "mspike"]].assign(**outlook).round(2))

# %% [markdown]
# ## How good is it, and what matters?
#
# The concordance is the share of pairs of patients that the fit puts in the right order. The slopes
# say how the chance of the cancer within ten years changes with one more unit of each covariate.

# %%
print(fit.score()[["log_loss", "concordance", "brier"]].round(3))
print(fit.slopes("probability", below=120, cause="cancer").round(4))

# %% [markdown]
# ## Age as the clock
#
# To ask how old patients get, measure time from birth. Nobody is in the table who died before the
# diagnosis, so each row enters late, at that age. Ignoring this would make them seem to live
# longer. Few were diagnosed young, so the clock starts at 60.

# %%
ages = patients.assign(
    entry=patients["age"].clip(60), age=patients["age"] + patients["months"] / 12
)
older = ages.query("age > 60")
by_age = flexcode("Surv(entry, age, outcome != 'censored') ~ sex", data=older)
by_age.plot(by="sex")
