"""Rows together with the part of the user's frame that they came from."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
import pandas as pd

from flexcode_stats.common._errors import warn
from flexcode_stats.common._rows import Rows
from flexcode_stats.common._typing import Floats, Indices

# The share of rows that may match by chance. Many do if values are few and labels restart at 0.
_CHANCE_MATCHES, _CHANCE_MATCHES_IF_COARSE, _COARSE = 0.02, 0.6, 20
_HASHED_BLOCKS = 20  # of covariates: enough to tell rows apart, and quick for a wide table


@dataclass(frozen=True, eq=False, kw_only=True)
class Observed(Rows):
    frame: pd.DataFrame

    def take(self, which: Indices) -> Self:
        return replace(super().take(which), frame=self.frame.iloc[which])

    def bare(self) -> Rows:
        """Without the frame, which is slow to take rows from."""
        return Rows(**{part.name: getattr(self, part.name) for part in fields(Rows)})

    def _identities(self) -> Indices:
        """A row is known by its label and its values together."""
        blocks = self.x.blocks[:_HASHED_BLOCKS]
        sums = [np.asarray(block.values.sum(axis=1)).ravel() for block in blocks]
        table = pd.DataFrame(np.column_stack([self.z, *sums]), self.frame.index)
        return pd.util.hash_pandas_object(table).to_numpy()

    def jitter(self) -> Floats:
        """A uniform number for each row, which does not depend on the other rows.

        Only rows that are alike in every way, as the cases of one frequency are, take turns.
        """
        own = self._identities()
        turn = pd.Series(own).groupby(own).cumcount().to_numpy(np.uint64)
        return pd.util.hash_array(own + turn) / 2.0**64

    def warn_if_among(self, used: Observed, consequence: str) -> None:
        share = np.isin(self._identities(), used._identities()).mean()
        is_fine = len(np.unique(used.z)) > _COARSE and used.x.width
        if share > (_CHANCE_MATCHES if is_fine else _CHANCE_MATCHES_IF_COARSE):
            warn(
                f"{share:.0%} of these rows were fitted or tuned on, so {consequence}. Use rows "
                "that were set aside."
            )
