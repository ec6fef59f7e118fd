# %% [markdown]
# # Centile charts and z-scores
#
# Is this child's result normal for her age? The table holds the concentration of a chemical, GAG,
# in the urine of 314 children. Susan Prosser of the University of Oxford collected it to draw such
# a chart for paediatricians (Venables and Ripley, 2002).
#
# GAG falls steeply in the first year, and is skewed at every age. There is no family of
# distributions to choose. The square root of age lets the curves bend faster in infancy.

# %%
import pandas as pd

from flexcode_stats import datasets, flexcode

children = datasets.load_urine_gag()
fit = flexcode("gag ~ sqrt(age)", data=children, bounds=(0, None))
print(fit.summary())
fit.plot(kind="centiles")

# %% [markdown]
# The summary's slope is positive, though the curves fall. It is the average of each child's own
# slope, and among the newborn GAG rises from about 20 to 35 within two weeks, or hundreds a
# year. Along so bent a curve, the chart says more than any one slope.
#
# ## A table of reference ranges
#
# `predict` gives the same centiles as numbers. They come from one density, so they never cross.

# %%
ages = pd.DataFrame({"age": [0.25, 1, 2, 5, 10, 15]})
print(ages.join(fit.predict(ages, "quantile", q=[0.03, 0.5, 0.97])).round(2))

# %% [markdown]
# ## Where does one child stand?
#
# A child's centile is the cdf at her result. Her z-score is the same thing on the normal scale, and
# is what `residuals` returns. A value of 14 is low for a baby and very high at ten.

# %%
patients = pd.DataFrame({"age": [0.25, 2, 10], "gag": 14})
centiles = 100 * fit.distribution(patients).cdf(patients["gag"])
print(patients.assign(centile=centiles, z=fit.residuals(patients)).round(2))

# %% [markdown]
# ## Can the chart be trusted?
#
# If the chart is right, the z-scores of children whom it has not seen are standard normal at every
# age. With no data, `residuals` scores each child by a fit that left her out.

# %%
z = fit.residuals()
print(z.groupby(pd.qcut(children["age"], 4)).agg(["mean", "std", "size"]).round(2))

# %% [markdown]
# A worm plot is a normal Q-Q plot with the diagonal taken out. The points should stay inside the
# band. A shift means that the centre is off, a slope that the spread is, and a bend that the skew
# is.

# %%
fit.plot(kind="worm", by="age")

# %% [markdown]
# With 314 children, the outer centiles rest on a few of them. After `bootstrap`, each curve has a
# 95% interval.

# %%
fit.bootstrap(30).plot(kind="centiles", q=[0.1, 0.5, 0.9])
