"""offset() and trials(): the size of a count, which is given and is no covariate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from flexcode_stats.common._covariates import Block
from flexcode_stats.common._errors import FlexCodeError
from flexcode_stats.common._sizes import NO_EXPOSURE
from flexcode_stats.common._stored import stored
from flexcode_stats.common._typing import Mask
from flexcode_stats.formula.terms._encoders import Cells


@stored("size")
@dataclass(frozen=True)
class Size:
    code: str  # the term as it was written
    is_trials: bool

    @classmethod
    def offset(cls, cells: Cells) -> Size:
        return cls(cells.name, False)

    @classmethod
    def trials(cls, cells: Cells) -> Size:
        return cls(cells.name, True)

    def encode(self, cells: Cells) -> Block:
        values = cells.numbers(log_of_zero=None if self.is_trials else NO_EXPOSURE)
        if values.shape[1] != 1:
            raise FlexCodeError(f"{self.code} must have one number in each row. Check that term.")
        if self.is_trials:
            bad, rule = (values < 0) | (values % 1 != 0), "whole numbers, and none negative"
        else:  # no exposure is so large or small in any unit, so this one has not been logged
            bad, rule = abs(values) > -NO_EXPOSURE, "the log of an exposure, as in offset(log(t))"
        if bad.any():
            raise FlexCodeError(
                f"{self.code} is {values[bad][0]:g} in row {cells.row(int(bad.argmax()))!r}. "
                f"Give it {rule}."
            )
        return Block("size", cells.filled(values, np.zeros(1)))

    def is_nothing(self, cells: Cells) -> Mask:
        """For every row, whether it has no trials or no exposure."""
        values = self.encode(cells).values[:, 0]
        return cells.present & (values == (0 if self.is_trials else NO_EXPOSURE))

    def refusal(self, reason: str) -> FlexCodeError:
        inner = self.code.partition("(")[2][:-1]
        return FlexCodeError(
            f"{self.code} {reason}. Write + {inner} instead, and its effect is learnt as any "
            "covariate's is."
        )
