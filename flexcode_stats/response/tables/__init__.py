"""How the predictions of each kind of response are laid out and labelled."""

__all__: list[str] = []
