"""Growing, tuning and walking trees, for forests and boosting."""

__all__: list[str] = []
