# %% [markdown]
# # Where on the map
#
# Two responses on the left of the formula give a density over the plane. Where are Atlantic storms
# early in the season, and where at its height?

# %%
import pandas as pd

from flexcode_stats import datasets, flexcode

storms = datasets.load_storms().query("year >= 1995")
storms["storm"] = storms["name"] + storms["year"].astype(str)
fit = flexcode("lat + long ~ month + wind", data=storms, regression="rf", groups="storm")
print(fit.summary())

# %% [markdown]
# A storm is recorded every six hours, so its rows are nearly copies of each other. `groups` holds
# out whole storms. Without it the fit would learn single tracks, and report a loss that no new
# storm could match.
#
# The shaded regions hold 50, 80 and 95% of the probability, and grey dots are the training rows.
# The density is per square degree. Pass `ax=` to draw over a basemap.

# %%
seasons = pd.DataFrame({"month": [6, 8, 9, 11], "wind": [40, 40, 110, 50]})
fit.plot(seasons)

# %% [markdown]
# `hpd` gives the same regions as polygons, an island to a row, and `distribution` each coordinate's
# own distribution: here the chance that such a storm is west of 80°W, in or near the Gulf.

# %%
print(fit.hpd(seasons[:1], level=0.5).round(2))
print(seasons.assign(west=fit.distribution(seasons).marginal("long").cdf(-80)).round(2))

# %% [markdown]
# ## Place names as text
#
# The FlexCode paper locates tweets by their words. Its tweets are not public, so US place names
# stand in. `text()` turns a column into counts of its commonest words and pairs of words.

# %%
places = datasets.load_us_places()
names = flexcode(
    "lat + lon ~ text(name, max_features=150)", data=places.sample(8000, random_state=0)
)
names.plot(pd.DataFrame({"name": ["Long Beach", "San Miguel", "Lake City", "Forest Park"]}))

# %% [markdown]
# "Long Beach" lights up several coasts, and its mean would lie far inland. The regions are ragged
# because towns are: the default starts from a sharp map of all places, and lets the words tilt it.
#
# Which words say most about where a place is? A word's importance is the rise in loss when it is
# taken out, so it grows with how common the word is as well as how telling.

# %%
print(names.importance(by_word=True).head(8).round(5))
