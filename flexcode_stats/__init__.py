"""Conditional density estimation from a formula and a data frame."""
