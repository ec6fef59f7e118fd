"""Shapley values: the mean gain from each player, over the orders in which they could join.

With v(S) the worth of a coalition S among p players, player j gets the sum over the S that lack j
of |S|! (p - |S| - 1)! / p! times v(S and j) - v(S) (Shapley, 1953).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from flexcode_stats.common._typing import Floats, Mask

MOST_EXACT = 6  # players, whose 62 coalitions cost as much as six sampled pairs of orders


class Coalitions(NamedTuple):
    """For each of some games, the coalitions to evaluate and what their worths count for.

    The empty one comes first and the whole one last. The values add up to their difference.
    """

    members: Mask  # (games, coalitions, players)
    shares: Floats  # the same shape: each player's value is the sum of these times the worths

    @staticmethod
    def count(players: int) -> int:
        return 2**players if players <= MOST_EXACT else 2 * players

    @classmethod
    def of(cls, games: int, players: int, rng: np.random.Generator) -> Coalitions:
        return (
            cls._every(games, players) if players <= MOST_EXACT else cls._drawn(games, players, rng)
        )

    @classmethod
    def _every(cls, games: int, players: int) -> Coalitions:
        members = np.arange(2**players)[:, None] >> np.arange(players) & 1 == 1
        others = members.sum(axis=1, keepdims=True) - members
        shares = np.where(members, 1, -1) / (players * special.comb(players - 1, others))
        shape = (games, *members.shape)
        return cls(np.broadcast_to(members, shape), np.broadcast_to(shares, shape))

    @classmethod
    def _drawn(cls, games: int, players: int, rng: np.random.Generator) -> Coalitions:
        """Each game has one random order and its reverse.

        The two together are exact if no more than two players interact (Mitchell and others, 2022).
        """
        places = rng.permuted(np.tile(np.arange(players), (games, 1)), axis=1)[:, None]
        sizes = np.arange(1, players)[:, None]
        members = places < sizes
        shares = ((places == sizes - 1) * 1.0 - (places == sizes)) / 2
        at_an_end = ((places == 0) * 1.0 + (places == players - 1)) / 2
        nobody = np.zeros(places.shape, bool)
        return cls(
            np.hstack([nobody, members, ~members, ~nobody]),
            np.hstack([-at_an_end, shares, -shares, at_an_end]),
        )
