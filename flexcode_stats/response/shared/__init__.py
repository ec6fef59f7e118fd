"""What several kinds of response share: axes, grids, and what is inferred from values."""

__all__: list[str] = []
