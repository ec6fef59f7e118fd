"""`text()`: a bag of words."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from flexcode_stats.common._covariates import Block
from flexcode_stats.common._errors import FlexCodeError, check_count
from flexcode_stats.common._stored import stored
from flexcode_stats.formula.terms._encoders import Cells

if TYPE_CHECKING:
    from sklearn.feature_extraction.text import CountVectorizer


def _counter(ngrams: int, vocabulary: Sequence[str] | None = None) -> CountVectorizer:
    from sklearn.feature_extraction.text import CountVectorizer

    return CountVectorizer(token_pattern=r"\w+", ngram_range=(1, ngrams), vocabulary=vocabulary)


@stored("words")
@dataclass(frozen=True, eq=False)
class Words:
    """Counts of the words and phrases that are in most rows, ignoring case."""

    vocabulary: tuple[str, ...]
    ngrams: int

    @classmethod
    def learn(cls, cells: Cells, max_features: int = 500, ngrams: int = 2) -> Words:
        check_count("max_features", max_features)
        check_count("ngrams", ngrams)
        counter = _counter(ngrams)
        try:
            rows = counter.fit_transform(map(str, cells.values)).getnnz(axis=0)
        except ValueError as error:
            raise FlexCodeError(f"{cells.name} holds no words. Leave it out.") from error
        commonest = np.argsort(-rows, kind="stable")[:max_features]
        return cls(tuple(counter.get_feature_names_out()[commonest].tolist()), ngrams)

    def encode(self, cells: Cells) -> Block:
        texts = np.full(len(cells.present), "", object)
        texts[cells.present] = list(map(str, cells.values))
        counts = _counter(self.ngrams, self.vocabulary).transform(texts)
        return Block("text", sparse.csr_matrix(counts, dtype=float))
