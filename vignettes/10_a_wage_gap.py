# %% [markdown]
# # A wage gap across the distribution
#
# A regression says how much more men earn than women on average. Is the gap the same at the bottom
# and at the top? These are 2,950 full-time American workers aged 29 or 30, from the Current
# Population Survey of March 2005 (Stock and Watson, 2007).

# %%
import matplotlib.pyplot as plt
import statsmodels.formula.api as smf

from flexcode_stats import datasets, flexcode

workers = datasets.load_earnings()
formula = "earnings ~ gender + education"
fit = flexcode(
    formula,
    data=workers,
).bootstrap(30)
print(fit.summary())
fit.plot(
    kind="centiles", x="education", by="gender", q=[0.1, 0.5, 0.9], at={"education": range(10, 19)}
)

# %% [markdown]
# ## Any feature of the distribution
#
# `contrast` predicts each worker's distribution twice, once as a woman and once as a man, with
# education left as it is. It then averages the difference in whichever summary you ask for.

# %%
questions = {"mean": {}, "sd": {}, "probability": {"above": 30}}
for kind, options in questions.items():
    gap = fit.contrast("gender", "female", "male", kind, **options).iloc[0]
    print(f"{kind:>12}: {gap['estimate']:.2f}, from {gap['lower']:.2f} to {gap['upper']:.2f}")

# %% [markdown]
# Men's earnings are higher and more spread out, and are more often above 30 dollars an hour.
#
# ## Beside quantile regression
#
# Quantile regression answers the same question one quantile at a time, with a model that is linear
# in education and has the same gap at every level of it.

# %%
levels = [0.1, 0.25, 0.5, 0.75, 0.9]
gaps = fit.contrast("gender", "female", "male", "quantile", q=levels)
linear = [smf.quantreg(formula, workers).fit(q=q, max_iter=5000) for q in levels]
gaps["quantreg"] = [one.params["gender[T.male]"] for one in linear]
errors = [1.96 * one.bse["gender[T.male]"] for one in linear]
print(gaps.round(2))

_, ax = plt.subplots(figsize=(5.6, 3.6), layout="constrained")
ax.fill_between(levels, gaps["lower"], gaps["upper"], alpha=0.2, linewidth=0)
ax.plot(levels, gaps["estimate"], label="flexcode")
ax.errorbar(levels, gaps["quantreg"], errors, fmt="o", color="#D55E00", label="quantile regression")
ax.set(xlabel="quantile of earnings", ylabel="men less women, dollars an hour", ylim=(0, None))
ax.legend(frameon=False, loc="upper left")

# %% [markdown]
# Both find that the gap in dollars grows towards the top. `effects` follows a summary along a
# covariate, and shows what the linear model assumes away: whether the gap changes with education.

# %%
fit.plot(kind="effects", x="education", by="gender", at={"education": range(10, 19)})

# %% [markdown]
# These figures describe the data. They compare men and women of equal education, who may still
# differ in occupation, hours and experience, so they do not say what causes the gap.
