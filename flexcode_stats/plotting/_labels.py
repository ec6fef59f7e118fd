"""Names for legends and tables. This module does not import matplotlib."""

from __future__ import annotations

import pandas as pd


def brief(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) and abs(value) < 1e4 else str(value)


def population_names(labels: pd.DataFrame) -> list[str]:
    """A name for each row. If a column is both set and grouped by, the group's ends in _."""

    def part(name: str, value: object) -> str:
        is_group = name.endswith("_") and name[:-1] in labels
        return f"among {name[:-1]} = {brief(value)}" if is_group else f"{name} = {brief(value)}"

    columns = [[part(str(name), value) for value in own] for name, own in labels.items()]
    return [", ".join(own[k] for own in columns) for k in range(len(labels))]
