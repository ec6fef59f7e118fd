# %% [markdown]
# # Forecasts of the whole distribution
#
# ## A seasonal series
#
# These are the airline passengers of Box and Jenkins (1976). We fit the first ten years, and keep
# the last two to check on. `past()` stands for all that the series has shown so far.

# %%
import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.tsa.statespace.exponential_smoothing import ExponentialSmoothing

from flexcode_stats import datasets, flexcode

air = datasets.load_air_passengers()
early, later = air[:120], air[120:]
fit = flexcode("passengers ~ past(passengers)", early, time="month")
print(fit.forecast(6).round())
fit.plot(later, kind="forecast")

# %% [markdown]
# The months of a forecast depend on each other, so a total needs whole paths.

# %%
totals = fit.forecast(12, draws=2000).sum()
low, high = totals.quantile([0.05, 0.95])
print(f"1959: {low:,.0f} to {high:,.0f}. It was {later['passengers'][:12].sum():,}.")

# %% [markdown]
# The year's total came out just above that interval. Growth seldom goes on compounding, so `past()`
# works on logs only if the evidence is strong. If you know that it will, pass `transform="log"`.
#
# ## A backtest, beside exponential smoothing
#
# Each later month is forecast from the months that came at least one, or six, before it. The peer
# has a damped trend and a season, on logs. Both are judged by the CRPS of the same 99 quantiles, in
# thousands of passengers. Lower is better.

# %%
levels, logs = np.arange(1, 100) / 100, np.log(air["passengers"].to_numpy())
options = {
    "trend": True,
    "damped_trend": True,
    "seasonal": 12,
    "initialization_method": "heuristic",
}
smoother = ExponentialSmoothing(logs[:120], **options).fit(disp=False).append(logs[120:])


def smoothed(month, steps):
    ahead = smoother.get_prediction(month - steps + 1, month, dynamic=True)
    return np.exp(stats.norm.ppf(levels, ahead.predicted_mean[-1], ahead.se_mean[-1]))


def crps(quantiles):
    errors = later[["passengers"]].to_numpy() - np.asarray(quantiles)
    return 2 * np.maximum(levels * errors, (levels - 1) * errors).mean()


for steps in (1, 6):
    ours = crps(fit.ahead(steps).predict(later, "quantile", q=levels))
    theirs = crps([smoothed(month, steps) for month in later.index])
    print(f"{steps} ahead: flexcode {ours:.1f}, exponential smoothing {theirs:.1f}")

# %% [markdown]
# Two years of one series decide little. The benchmarks have more.
#
# ## Daily returns
#
# Tomorrow's change in the S&P 500 cannot be foreseen, but its size can. The same formula finds that
# calm days follow calm ones. We fit 1990 to 1996, and forecast each day of the next three years.

# %%
returns = datasets.load_stock_returns()
early, later = returns[:1770], returns[1770:]
risk = flexcode("change ~ past(change)", early, time="day")
limits = risk.predict(later, "quantile", q=[0.01, 0.99]).set_axis(["1%", "99%"], axis=1)

ax = later.plot.scatter("day", "change", s=4, color="grey", figsize=(8, 3.5))
ax.plot(later["day"], limits, color="#0072B2", linewidth=1)
ax.set(xlabel="trading day", ylabel="change, %", title="Each day's 1% and 99% quantiles")
ax.figure.tight_layout()

# %% [markdown]
# The lower line is the value at risk, which a loss should pass on one day in a hundred. Those years
# were stormier than the ones before, so a fixed limit is passed far too often.

# %%
lower = pd.DataFrame({"past()": limits["1%"], "fixed": early["change"].quantile(0.01)})
print(lower.gt(later["change"], axis=0).mean().map("{:.1%} of days".format).to_string())
