"""What a prediction is: a density for each row, and everything that follows from it."""

__all__: list[str] = []
