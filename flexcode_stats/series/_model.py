"""What a fitted conditional density offers, whether it is one series or is built from several."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from flexcode_stats.common._covariates import Covariates
from flexcode_stats.common._stored import without_caches
from flexcode_stats.common._typing import Array, Indices
from flexcode_stats.distribution._base import Density

_NUMBERS_PER_CHUNK = 2**20  # fewer would reread the trees more often, and more overflow the cache
_CHUNK_ROWS = (32, 512)  # fewer would be all overhead, and more need fresh pages of memory


class DensityModel(ABC):
    """Subclasses are frozen, stored dataclasses."""

    sees_location = False  # as its last covariate, which a stack supplies
    expands: str | None = None  # what its parts are series of, if not of the responses

    if TYPE_CHECKING:

        @property
        def method(self) -> str:
            """What summaries call a simple model."""

    @abstractmethod
    def density(self, x: Covariates, leave_out: Indices | None = None) -> Density:
        """With `leave_out`, each row's comes from a fit that did not see that training row."""

    @property
    @abstractmethod
    def nodes(self) -> int:
        """How many numbers one row's density takes."""

    @property
    def chunk(self) -> int:
        """How many rows to predict at once."""
        return int(np.clip(_NUMBERS_PER_CHUNK // self.nodes, *_CHUNK_ROWS))

    @property
    def is_chained(self) -> bool:
        """If so, its height at one point is far cheaper than anything about its whole shape."""
        return any(part.is_chained for part, _ in self.parts())

    @property
    def uses_covariates(self) -> bool:
        return not self.parts() or any(part.uses_covariates for part, _ in self.parts())

    def parts(self) -> list[tuple[DensityModel, float]]:
        """The models that it is built from, if any, each with its share."""
        return []

    def components(self, weight: float = 1.0) -> Iterator[tuple[DensityModel, float]]:
        """The simple models that it is made of in the end, each with its share of the whole."""
        if not self.parts():
            yield self, weight
        for part, share in self.parts():
            yield from part.components(weight * share)

    @property
    def importance(self) -> Array | None:
        """A simple model's own measure, (features, targets), if it has one."""
        return None

    @property
    def can_be_checked(self) -> bool:
        """Whether held-out rows say anything of it. They do not if each has its own parameter."""
        return all(part.can_be_checked for part, _ in self.parts())

    @property
    def mean_regressions(self) -> tuple[str, ...]:
        """The names of those that are blended in its location or its rate, if it has one."""
        return ()

    @property
    def remarks(self) -> list[str]:
        """What a summary should say of it, and of its parts."""
        return [remark for part, _ in self.parts() for remark in part.remarks]

    def __reduce__(self) -> tuple[object, ...]:
        return without_caches(self)


class Wrapper(DensityModel):
    """A model whose densities are made from those of one other."""

    if TYPE_CHECKING:

        @property
        def model(self) -> DensityModel: ...

    @property
    def nodes(self) -> int:
        return self.model.nodes

    def parts(self) -> list[tuple[DensityModel, float]]:
        return [(self.model, 1.0)]
