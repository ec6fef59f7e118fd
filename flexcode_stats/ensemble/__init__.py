"""Several models as one: the members that a fit tries, their weights, and the finishing steps.

Start at `_fit.py`. `_plan.py` has the lists that it is given.
"""

__all__: list[str] = []
