"""summary(): what it says, and how it is laid out."""

__all__: list[str] = []
