# %% [markdown]
# # Getting started: why a mean is not enough
#
# Old Faithful's eruptions are either short or long. Given the wait until the next one, how long was
# an eruption? A regression answers with one number. `flexcode` answers with a whole distribution.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from flexcode_stats import datasets, flexcode

geyser = datasets.load_faithful()
fit = flexcode("eruptions ~ waiting", data=geyser, regression="rf")
print(fit.summary())

# %% [markdown]
# Every figure in the summary comes from rows that the fit had not seen.
#
# - **Gain** says how much better the fit is than `eruptions ~ 1`, which ignores the wait.
# - **Calibration** says whether regions that claim 80% of the eruptions hold about 80% of them.
# - **Slopes** says how the mean changes with one more minute of waiting, on average over the rows.
# - **Top covariates** ranks the columns by how much the loss rises when each is shuffled, and says
#   whether each moves the centre, the spread or the shape of the distribution.
#
# The tables below those give the numbers. `summary(details=True)` adds what was tuned.
#
# ## Three waits, three densities

# %%
new = pd.DataFrame({"waiting": [50, 67, 85]})
fit.plot(new).savefig("faithful.png", dpi=150)

# %% [markdown]
# After a middling wait the eruption was more likely short or long than in between. A
# highest-density (HPD) region is the smallest set with a given probability, so it can come in
# several pieces. It has a row for each piece, under the label of the row that was predicted.

# %%
print(fit.hpd(new, level=0.7).round(2))

# %% [markdown]
# `predict` gives the densities on a grid, or a summary of them. `distribution` gives an object with
# SciPy's method names, for any other question: here, the chance of more than three minutes.

# %%
answers = new.assign(
    mean=fit.predict(new, kind="mean"),
    mode=fit.predict(new, kind="mode"),
    over_three=fit.distribution(new).sf(3),
)
print(answers.round(2))

# %% [markdown]
# ## Several covariates, a basis and a regression
#
# FlexCode writes the density as a series in a basis, and finds each coefficient by a regression.
# You may name both. Earnings have a long tail, on which a plain series would waste its terms, so
# the fit also tries their rank and their residual. The line "Series of" says what it kept.

# %%
workers = datasets.load_earnings()
formula = "earnings ~ age + education + C(gender)"
wages = flexcode(formula, data=workers, basis="fourier", regression="rf")
print(wages.summary())

# %% [markdown]
# The first coefficients place the density, and later ones draw its detail. This table splits each
# covariate's importance among them. Like the CDE loss, it is in the units of a density, so for
# dollars it is small. Print such numbers to significant digits, since `round` would make them zero.

# %%
print(wages.importance(by_coefficient=True).iloc[:, :6].to_string(float_format="%.2g"))

# %% [markdown]
# ## When the mean is the least likely value
#
# In this simulation, like the first figure of the FlexCode paper, the response forks. An ordinary
# regression runs down the empty middle, with one wide band. The HPD bands follow the data.
# With no `regression=`, `flexcode` blends several models, which is slower and more accurate.

# %%
fork = datasets.make_bimodal(2000)
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True, layout="constrained")

grid = pd.DataFrame({"x": np.linspace(-1, 1, 100)})
band = smf.ols("z ~ x + I(x ** 2)", fork).fit().get_prediction(grid).summary_frame()
left.fill_between(grid["x"], band["obs_ci_lower"], band["obs_ci_upper"], color="0.85")
left.plot(grid["x"], band["mean"], color="#D55E00")
left.scatter(fork["x"], fork["z"], s=3, c="k", alpha=0.35, linewidths=0)
left.set(xlabel="x", ylabel="z", title="Least squares, with its 95% band")

flexcode("z ~ x", data=fork).plot(kind="bands", ax=right)
right.set_title("flexcode")
