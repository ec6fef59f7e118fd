"""Counts with a size: events in an exposure, or successes in a number of trials."""

from __future__ import annotations
