"""Cutting a polygon where longitudes wrap round (RFC 7946, section 3.1.9)."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from flexcode_stats.common._typing import Floats
from flexcode_stats.distribution._circle import Circle

Rings: TypeAlias = list[Floats]  # closed rings of (longitude, latitude): the outer one, and holes


def within_one_turn(shape: Rings, circle: Circle) -> list[Rings]:
    """The shape's parts, each moved to between the circle's start and its end."""
    shape = [np.c_[_snapped(ring[:, 0], circle), ring[:, 1]] for ring in shape]
    longitudes = shape[0][:, 0]
    turn = np.floor((longitudes.min() - circle.start) / circle.period)
    shape = [ring - [turn * circle.period, 0] for ring in shape]
    seam = circle.start + circle.period
    if shape[0][:, 0].max() <= seam:
        return [shape]
    past: list[Rings] = [
        [ring - [circle.period, 0] for ring in part] for part in _side(shape, seam, 1)
    ]
    return _side(shape, seam, -1) + past


def _snapped(longitudes: Floats, circle: Circle) -> Floats:
    """A point that is past the seam only by rounding must not be cut off as a sliver."""
    seams = circle.start + circle.period * np.round((longitudes - circle.start) / circle.period)
    return np.where(np.abs(longitudes - seams) < 1e-12 * circle.period, seams, longitudes)


def _side(shape: Rings, seam: float, side: int) -> list[Rings]:
    """What lies strictly east of the seam if `side` is 1, or west if it is -1."""
    arcs, holes = [], []
    for ring in shape:
        inside = side * (ring[:-1, 0] - seam) > 0
        if inside.all():
            holes.append(ring)
        elif inside.any():
            arcs += _arcs(np.roll(ring[:-1], -inside.argmin(), axis=0), seam, side)
    if not arcs:  # it only touches the seam
        return [holes] if holes else []
    # Along the seam the shape is entered and left in turn, so its crossings pair off in order.
    ends = np.array([[arc[0, 1], arc[-1, 1]] for arc in arcs]).ravel()
    order, partner = np.argsort(ends, kind="stable"), np.empty(len(ends), int)
    partner[order] = order.reshape(-1, 2)[:, ::-1].ravel()
    shapes, left = [], set(range(len(arcs)))
    while left:
        k, joined = min(left), []
        while k in left:
            left.remove(k)
            joined.append(arcs[k])
            k = int(partner[2 * k + 1]) // 2
        outer = np.vstack([*joined, joined[0][:1]])
        shapes.append([outer, *(hole for hole in holes if _encloses(outer, hole[0]))])
    return shapes


def _arcs(points: Floats, seam: float, side: int) -> list[Floats]:
    """The stretches of a ring on one side, from seam to seam. Its first point is not there."""
    points = np.vstack([points, points[:1]])
    changes = np.flatnonzero(np.diff(side * (points[:, 0] - seam) > 0))
    before, after = points[changes], points[changes + 1]
    share = (seam - before[:, :1]) / (after[:, :1] - before[:, :1])
    crossings = np.c_[np.full(len(changes), seam), (before + share * (after - before))[:, 1]]
    return [
        np.vstack([crossings[k], points[changes[k] + 1 : changes[k + 1] + 1], crossings[k + 1]])
        for k in range(0, len(changes), 2)
    ]


def _encloses(ring: Floats, point: Floats) -> bool:
    """Whether the ring winds round the point."""
    angles = np.unwrap(np.arctan2(*(ring - point).T))
    return bool(abs(angles[-1] - angles[0]) > np.pi)
