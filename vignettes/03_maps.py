# %% [markdown]
# # Where on the map
#
# Two responses on the left of the formula give a density over the plane. Where are Atlantic storms
# early in the season, and where at its height?

# %%
import matplotlib.pyplot as plt
import pandas as pd

from flexcode_stats import datasets, flexcode

storms = datasets.load_storms().query("year >= 1995")
storms["storm"] = storms["name"] + storms["year"].astype(str)
fit = flexcode(
    "lat + long ~ month + wind", data=storms, basis="fourier", regression="rf", groups="storm"
)
print(fit.summary())

# %% [markdown]
# A forest estimates the coefficients of Fourier series. Here held-out rows preferred one series for
# the latitude, and another for the longitude given that. Where the map has more detail than the
# covariates explain, as for the place names below, the series is a tensor product over the plane.
#
# A storm is recorded every six hours, so its rows are nearly copies of each other. `groups` holds
# out whole storms. Without it the fit would learn single tracks, and report a loss that no new
# storm could match.
#
# The shaded regions hold 50, 80 and 95% of the probability, and grey dots are the training rows.
# The density is per square degree. `coastlines=False` leaves the coasts out.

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
# ## A forecast
#
# Where will a storm be in a day, in two and in three? Each row gets the storm's later position as
# its response, and its motion over the last six hours as covariates. The default follows each row
# with a density of its own size, so a small region on a large map is still smooth. Hurricane Irma's
# year is left out of the fit.

# %%
track = storms[storms["hour"] % 6 == 0].copy()
each = track.groupby("storm")
track = track.assign(north=each["lat"].diff(), east=each["long"].diff())
leads = [
    track.assign(days=d, next_lat=each["lat"].shift(-4 * d), next_long=each["long"].shift(-4 * d))
    for d in (1, 2, 3)
]
rows = pd.concat(leads, ignore_index=True).dropna()
forecast = flexcode(
    "next_lat + next_long ~ days + lat + long + north + east + I(days * north) + I(days * east)",
    data=rows.query("year != 2017").sample(5000, random_state=0),
    groups="storm",
)
irma = track.query("storm == 'Irma2017'")
issued = rows.query("storm == 'Irma2017' and day == 7 and hour == 0")
print(issued[["days"]].assign(inside_80=forecast.covers(issued, 0.8)))

# %% [markdown]
# The cones below were issued at midnight on 7 September, north of Puerto Rico, and hold 50 and 80%
# of the probability. They know only how past storms moved, and nothing of the weather.

# %%
_, ax = plt.subplots(figsize=(6.4, 5), layout="constrained")
ax.set(xlim=(-88, -58), ylim=(14, 37))
for row in issued.index[::-1]:
    forecast.plot(issued.loc[[row]], ax=ax, level=[0.5, 0.8])
ax.plot(irma["long"], irma["lat"], "k.-", markersize=3, linewidth=1)
ax.set(title="Irma's track, and forecasts for 1, 2 and 3 days", xlabel="long", ylabel="lat")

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
print(names.importance(by_word=True).head(8).to_string(float_format="%.2g"))

# %% [markdown]
# The paper asks that of a tensor series with a sparse additive model, which selects words. Its
# measure is the share of the coefficients whose regression uses the word, which is
# `method="native"`. The shares are small, since most of the coefficients describe fine detail.

# %%
sparse = names.update(basis="fourier", regression="sam")
print(sparse.importance(method="native", by_word=True)[["importance"]].head(8).round(3))
