"""What only files of earlier formats need. It predicts as they did, and never fits.

Only `results/_saving.py` imports it.
"""

__all__: list[str] = []
