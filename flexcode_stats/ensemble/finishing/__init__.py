"""The arithmetic of the finishing steps, which `ensemble/_steps.py` tunes and lists."""

__all__: list[str] = []
