"""The models of several responses together: the chain, and the series of residuals."""

__all__: list[str] = []
