"""The arithmetic of the post-processing steps, which `ensemble/_steps.py` tunes and lists."""

__all__: list[str] = []
