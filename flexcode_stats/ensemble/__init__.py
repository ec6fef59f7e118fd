"""Several models as one: the members that a fit tries, their weights, and the post-processing.

Start at `Plan.fit` in `_plan.py`. The lists that it is given are in `fitting/_plans.py`.
"""

__all__: list[str] = []
