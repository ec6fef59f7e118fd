"""Small neural networks in NumPy and Numba: their inputs, losses, layers and training."""

__all__: list[str] = []
