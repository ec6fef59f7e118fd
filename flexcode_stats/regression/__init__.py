"""Regressions that estimate the coefficients of the series."""
