"""From what a user passes as `basis=` to a basis."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from flexcode_stats.basis._base import Basis
from flexcode_stats.basis._cosine import Cosine
from flexcode_stats.basis._fourier import Fourier
from flexcode_stats.basis._wavelet import Wavelet, orthogonal_families
from flexcode_stats.common._errors import FlexCodeError, suggestion

NAMES: dict[str, Callable[[], Basis]] = {
    "cosine": Cosine,
    "fourier": Fourier,
    "wavelet": Wavelet,
}
# A quick check of a user's basis, with room for the error of the midpoint rule.
_CHECKED_POINTS, _CHECKED_TERMS, _TOLERANCE = 2**14, 8, 1e-3


def resolve(basis: object, periodic: bool) -> Basis:
    """The basis for one numeric axis."""
    if isinstance(basis, Basis):
        _check_orthonormal(basis)
    elif isinstance(basis, str) and basis == "auto":
        basis = Fourier() if periodic else Cosine()
    elif isinstance(basis, str) and basis in NAMES:
        basis = NAMES[basis]()
    elif isinstance(basis, str) and basis in orthogonal_families():
        basis = Wavelet(basis)
    else:
        known = ["auto", *NAMES, "spectral", "haar", "db3", "sym4"]
        raise FlexCodeError(
            f"basis={basis!r} is not a basis for a numeric response.{suggestion(basis, known)} "
            f"Choose from {', '.join(map(repr, known))}, another orthogonal PyWavelets name, or an "
            "instance of basis.Basis. For 'indicator', write the response as C(name)."
        )
    return basis


def _check_orthonormal(basis: Basis) -> None:
    points, terms = _CHECKED_POINTS, _CHECKED_TERMS
    values = np.asarray(basis.evaluate((np.arange(points) + 0.5) / points, terms))
    if not (
        values.shape == (points, terms)
        and np.allclose(values[:, 0], 1)
        and np.allclose(values.T @ values / points, np.eye(terms), atol=_TOLERANCE)
    ):
        raise FlexCodeError(
            f"The basis {basis.name!r} is not orthonormal on [0, 1]. evaluate(u, n_terms) must "
            "give a column for each function, the first equal to 1, each with mean square 1."
        )
