"""What the data show of a covariate's effect, with intervals and p-values.

Every answer is one doubly robust score (Chernozhukov, Newey and Singh, 2022):

    estimate = mean over the target rows of m(v, x)  +  sum over the rows of a (y - m(t, x))

Here t is the covariate that is being changed, v its new value, and x the others. y is what a row
shows of the statistic, m is the fit's held-out prediction of that, and a is the Riesz representer.

| module | has |
|---|---|
| `_outcome.py` | y and m |
| `_treatment.py`, `_controls.py` | the columns of t and of x |
| `_representer.py` | a |
| `_score.py` | the score itself. Start there. |
| `_regression.py`, `_least_squares.py`, `_glm.py` | its regression |
| `_sandwich.py` | its standard error |
| `_target.py`, `_overlap.py` | the rows that it is for, and whether the data can speak for them |
| `_findings.py` | intervals, and the words that name them |
| `_contrast.py`, `_slopes.py`, `_anova.py` | the three questions |
| `_serial.py` | the warning about dependent rows |
"""

__all__: list[str] = []
