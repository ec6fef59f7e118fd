# %% [markdown]
# # A wage gap across the distribution
#
# A regression says how much more men earn than women on average. Is the gap the same at the bottom
# and at the top? These are 2,950 full-time American workers aged 29 or 30, from the Current
# Population Survey of March 2005 (Stock and Watson, 2007).

# %%
import numpy as np
import statsmodels.formula.api as smf

from flexcode_stats import datasets, flexcode

workers = datasets.load_earnings()
formula = "earnings ~ gender + education + age"
fit = flexcode(formula, data=workers)
as_they_are = fit.population(by="gender")
as_they_are.plot()
print(as_they_are)

# %% [markdown]
# Those are the two groups' own distributions, in dollars an hour. They agree with the raw
# quantiles, and add intervals. Men's earnings are also the more unequal.

# %%
levels = [0.1, 0.25, 0.5, 0.75, 0.9]
print(workers.groupby("gender", observed=True)["earnings"].quantile(levels).unstack().round(2))
print(as_they_are.estimate("gini").round(3))

# %% [markdown]
# ## How much do education and age explain?
#
# `decompose` asks what women would earn if they had men's education and age. That change is the
# `composition`. It is negative, since the women here are the better educated. So the gap between
# like workers, the `structure`, is wider than the raw one.

# %%
print(fit.decompose("gender", "female", "male").round(2))

# %% [markdown]
# The linear decomposition of Oaxaca and Blinder tells the same story of the mean.

# %%
women, men = (workers[workers["gender"] == gender] for gender in ("female", "male"))
as_women = smf.ols("earnings ~ education + age", women).fit().predict(men).mean()
composition, structure = np.diff([women["earnings"].mean(), as_women, men["earnings"].mean()])
print(f"composition {composition:.2f}, structure {structure:.2f}")

# %% [markdown]
# It has nothing to say of the rest of the distribution. There, the gap grows towards the top.

# %%
parts = fit.decompose("gender", "female", "male", "quantile", q=levels)
print(parts.round(2))

# %% [markdown]
# The same can be drawn. Both curves below have the education and age of all the workers, who are
# paid first as women are and then as men are.

# %%
fit.population(at={"gender": ["female", "male"]}).plot("cdf")

# %% [markdown]
# ## The gap for one worker, beside the usual regressions
#
# `slopes` is the table of coefficients. Least squares gives much the same, though it has to assume
# that each year of education adds the same amount, for women and for men.

# %%
print(fit.slopes())
linear = smf.ols(formula, workers).fit(cov_type="HC2")
print(linear.summary2().tables[1].iloc[1:, [0, 1, 4, 5]].round(2))

# %% [markdown]
# `anova` asks whether a covariate matters at all, given the others, and to what. Education and
# gender change the spread of earnings as well as their centre.

# %%
print(fit.anova().round(3))

# %% [markdown]
# Quantile regression asks about the quantiles among like workers, and not those of a population. It
# fits a linear model for each. Here all of them come from one fit.

# %%
(ax,) = fit.plot(kind="slopes", x="gender", q=levels).axes
each = [smf.quantreg(formula, workers).fit(q=q, max_iter=5000) for q in levels]
gaps = [one.params["gender[T.male]"] for one in each]
ax.plot(levels, gaps, "s", color="#D55E00", label="quantile regression")
ax.legend(frameon=False, loc="upper left")

# %% [markdown]
# ## For whom is the gap widest?
#
# `by=` gives each group its own contrast. `effects` follows the fit itself along a covariate.

# %%
print(fit.contrast("gender", "female", "male", "mean", by="education").round(2))
fit.plot(kind="effects", x="education", by="gender", at={"education": range(10, 19)})

# %% [markdown]
# These figures describe the data. They compare men and women of equal education and age, who may
# still differ in occupation, hours and experience, so they do not say what causes the gap.
