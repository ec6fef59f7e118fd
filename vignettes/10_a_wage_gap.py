# %% [markdown]
# # A wage gap across the distribution
#
# A regression says how much more men earn than women on average. Is the gap the same at the bottom
# and at the top? These are 2,950 full-time American workers aged 29 or 30, from the Current
# Population Survey of March 2005 (Stock and Watson, 2007).

# %%
import statsmodels.formula.api as smf

from flexcode_stats import datasets, flexcode

workers = datasets.load_earnings()
formula = "earnings ~ gender + education + age"
fit = flexcode(formula, data=workers)
print(fit.slopes())

# %% [markdown]
# ## Beside least squares
#
# That is the table of coefficients, in dollars an hour. Least squares tells much the same story.
# It has to assume that each year of education adds the same amount, for women and for men.

# %%
linear = smf.ols(formula, workers).fit(cov_type="HC2")
print(linear.summary2().tables[1].iloc[1:, [0, 1, 4, 5]].round(2))

# %% [markdown]
# `anova` asks whether a covariate matters at all, given the others, and to what. Education and
# gender change the spread of earnings as well as their centre.

# %%
print(fit.anova().round(3))

# %% [markdown]
# ## Any feature of the distribution
#
# `contrast` predicts each worker twice, as a woman and as a man, and averages the difference in
# whichever summary you ask for. It then corrects that by the fit's held-out errors.

# %%
questions = {
    "sd": {"kind": "sd"},
    "chance of over $30": {"kind": "probability", "above": 30},
    "ratio of means": {"kind": "mean", "scale": "ratio"},
}
for name, question in questions.items():
    gap = fit.contrast("gender", "female", "male", **question).iloc[0]
    print(f"{name:>18}: {gap['estimate']:.2f}, from {gap['lower']:.2f} to {gap['upper']:.2f}")

# %% [markdown]
# ## Beside quantile regression
#
# Quantile regression fits a linear model for each quantile. Here all of them come from one fit.
# Both find that the gap in dollars grows towards the top.

# %%
levels = [0.1, 0.25, 0.5, 0.75, 0.9]
(ax,) = fit.plot(kind="slopes", x="gender", q=levels).axes
each = [smf.quantreg(formula, workers).fit(q=q, max_iter=5000) for q in levels]
gaps = [one.params["gender[T.male]"] for one in each]
ax.plot(levels, gaps, "s", color="#D55E00", label="quantile regression")
ax.legend(frameon=False, loc="upper left")

# %% [markdown]
# ## For whom is the gap widest?
#
# `by=` gives each group its own slopes. `effects` follows the fit itself along a covariate.

# %%
print(fit.contrast("gender", "female", "male", "mean", by="education").round(2))
fit.plot(kind="effects", x="education", by="gender", at={"education": range(10, 19)})

# %% [markdown]
# These figures describe the data. They compare men and women of equal education and age, who may
# still differ in occupation, hours and experience, so they do not say what causes the gap.
