"""The location and scale of a response, about which a series expands the residual."""

__all__: list[str] = []
