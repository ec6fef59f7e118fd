"""Counts and amounts with a size: events in an exposure, or successes in a number of trials.

The mean is fitted first, as a GLM would have it: exposure * exp(eta(x)), or trials * expit(eta(x)).
Two members then give the law about that mean. Start at `_members.py`.
"""

__all__: list[str] = []
