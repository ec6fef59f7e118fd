"""What a covariate does to the distribution, and how sure that is."""

__all__: list[str] = []
