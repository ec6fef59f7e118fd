"""importance(): which covariates the density depends on."""

__all__: list[str] = []
