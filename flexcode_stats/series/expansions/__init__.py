"""A basis laid over the space in which a response lives."""

__all__: list[str] = []
