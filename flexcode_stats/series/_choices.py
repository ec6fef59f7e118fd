"""The arguments of flexcode() that say which estimator to fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias, get_args

from flexcode_stats.basis._base import Basis
from flexcode_stats.common._errors import FlexCodeError, check_choice, check_count
from flexcode_stats.common._typing import Postprocess, TransformName
from flexcode_stats.regression._names import RegressionOption

BasisOption: TypeAlias = str | Basis | Sequence[str | Basis]

RESIDUAL_TRANSFORMS = ("center", "location-scale")


def is_auto(option: object) -> bool:
    return isinstance(option, str) and option == "auto"


@dataclass(frozen=True)
class Choices:
    basis: BasisOption = "auto"
    regression: RegressionOption = "auto"
    transform: TransformName | None = None
    n_terms: int | None = None
    max_terms: int | None = None
    postprocess: Postprocess = "auto"

    def __post_init__(self) -> None:
        check_choice("transform", self.transform, (None, *get_args(TransformName)))
        check_choice("postprocess", self.postprocess, get_args(Postprocess))
        check_count("n_terms", self.n_terms, optional=True)
        check_count("max_terms", self.max_terms, optional=True)
        if self.n_terms and self.max_terms:
            raise FlexCodeError(
                "n_terms fixes the cutoff and max_terms caps the search for it. Give only one."
            )

    @property
    def leaves_the_form_open(self) -> bool:
        """Whether the density need not be a series of any one form."""
        return is_auto(self.basis) and not (self.transform or self.n_terms or self.paper)

    @property
    def paper(self) -> bool:
        return self.postprocess == "paper"
