"""The distribution of the response over a set of rows.

Its cdf is the doubly robust score of `results/inference/`, for the outcome 1[z <= t]:

    F(t) = mean over the target rows of F(t | x) + sum over fitted rows of a (1[z <= t] - F(t | x))

| module | has |
|---|---|
| `_catalogue.py` | a user's rows, read a chunk at a time |
| `_curves.py` | F for one population, and its error |
| `_cohorts.py` | the populations that a call asks for. Start there. |
| `_readings.py` | a statistic of F, with its interval |
| `_gaps.py` | differences between populations, for contrast() and decompose() |
| `_population.py`, `_table.py`, `_figures.py`, `_map.py` | what the user gets |
"""

__all__: list[str] = []
