"""One FlexCode series. `_fit.py` is Algorithm 1 of Izbicki and Lee (2017)."""

__all__: list[str] = []
