"""Lifetimes, learnt from the rows at risk.

Time is cut into short periods. A period's *hazard* is its integrated rate of events, so a row that
reaches it lasts through it with probability exp(-hazard). Start at `_fit.py`.
"""

__all__: list[str] = []
