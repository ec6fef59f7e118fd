"""The members for a number with point masses, and for one that is known only within intervals."""

__all__: list[str] = []
