"""How each kind of term becomes a block of numbers."""

__all__: list[str] = []
