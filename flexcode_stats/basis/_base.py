"""What the series asks of a basis."""

from __future__ import annotations

from abc import ABC, abstractmethod

from flexcode_stats.common._typing import Floats


class Basis(ABC):
    """An orthonormal system on [0, 1] whose first function is the constant 1.

    A subclass defines `evaluate`, ordering its functions from smooth to rough. It is checked for
    orthonormality when it is first used.

    Examples
    --------
    >>> import numpy as np
    >>> class Legendre(Basis):
    ...     def evaluate(self, u, n_terms):
    ...         scale = np.sqrt(2 * np.arange(n_terms) + 1)
    ...         return np.polynomial.legendre.legvander(2 * u - 1, n_terms - 1) * scale
    >>> Legendre().evaluate(np.array([1.0]), 3).round(3)
    array([[1.   , 1.732, 2.236]])
    """

    @property
    def name(self) -> str:
        """What summaries call it."""
        return type(self).__name__.lower()

    @abstractmethod
    def evaluate(self, u: Floats, n_terms: int) -> Floats:
        """Evaluate the first functions.

        Parameters
        ----------
        u : ndarray of shape (n,)
            Points in [0, 1].
        n_terms : int
            How many functions. Function i must not depend on this number.

        Returns
        -------
        ndarray of shape (n, n_terms)
        """
