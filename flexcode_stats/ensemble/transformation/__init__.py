"""A transformation model: P(Z <= z | x) = G(g(z) - eta(x)).

g is a smooth increasing function, eta is additive in the covariates, and G is a fixed cdf. Least
squares, Box-Cox, the Tobit, ordinal regression and Cox's model are all special cases (Hothorn, Möst
and Bühlmann, 2018). It is fitted by the likelihood of intervals, so it takes counts and censored
rows as they are. Where it holds it needs far fewer rows than a series, and the default stacks both.
"""

__all__: list[str] = []
