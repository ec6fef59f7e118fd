"""The most rows that a step may use. Past its budget, a step takes a random sample.

Estimating k numbers on n rows costs about k / 2n in log loss, and a mean from n rows is good to
1 / sqrt(n) of its standard deviation. Each step takes the smallest budget that makes this slight.
"""

GLANCE = 100  # for a typical value that only sets a scale or a word, to 10%
FEW = 400  # where each row is dear, or a check need only see what is plain
SMALL = 1_200  # for a choice among a few models, which then differ by over 0.03 in log loss
MEDIUM = 2_500  # for a handful of numbers, at a cost of 0.001
LARGE = 5_000  # for a few dozen, at a cost of 0.005
HUGE = 10_000  # for the settings of a method whose best settings change with the rows
AMPLE = 20_000  # for a whole parametric model, or for knots and cuts
