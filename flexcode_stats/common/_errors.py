"""The package's error and warning, and the checks that many arguments share."""

from __future__ import annotations

import difflib
import functools
import inspect
import math
import numbers
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

MEMORY_LIMIT = 4 * 2**30
_PACKAGE = str(Path(__file__).parents[1])
_quiet = ContextVar("quiet", default=False)


class FlexCodeError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class FlexCodeWarning(UserWarning):
    """Input that can be used, but probably not in the way that was meant."""


@contextmanager
def quietly(quiet: bool = True) -> Iterator[None]:
    """Issue no FlexCodeWarning from this thread, or from the work that it hands out.

    `warnings.catch_warnings` would change the filters of every thread, and can leave them changed.
    """
    token = _quiet.set(quiet)
    try:
        yield
    finally:
        _quiet.reset(token)


def is_quiet() -> bool:
    return _quiet.get()


def is_watched() -> bool:
    """Whether this is a terminal or a notebook."""
    is_terminal = getattr(sys.stderr, "isatty", bool)  # a stand-in for it may have only write()
    return "ipykernel" in sys.modules or is_terminal()


def warn(message: str) -> None:
    """Issue a FlexCodeWarning that points at the caller's line, however deep we are."""
    if is_quiet():
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FlexCodeWarning, stacklevel=level)


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" for the known name closest to `name`, or nothing."""
    folded = {str(item).strip().casefold(): item for item in known}
    close = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def check_choice(argument: str, value: object, allowed: Collection[object]) -> None:
    """Refuse a value that is not among the allowed ones, and list them."""
    if not any(isinstance(value, type(option)) and value == option for option in allowed):
        listed = ", ".join(map(repr, allowed))
        raise FlexCodeError(
            f"{argument}={value!r} is not known.{suggestion(value, allowed)} Choose from {listed}."
        )


def check_count(argument: str, value: object, least: int = 1, *, optional: bool = False) -> None:
    """Refuse anything but a whole number of at least `least` (or None, if optional)."""
    if value is None and optional:
        return
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise FlexCodeError(f"{argument}={value!r} must be a whole number of at least {least}.")


def check_positive(
    argument: str, value: object, most: float = math.inf, *, optional: bool = False
) -> None:
    """Refuse anything but a finite number in (0, most] (or None, if optional)."""
    if value is None and optional:
        return
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    number = float(value) if real else math.nan  # type: ignore[arg-type]
    if not (0 < number <= most and math.isfinite(number)):
        limit = "" if math.isinf(most) else f" and at most {most:g}"
        raise FlexCodeError(f"{argument}={value!r} must be a number above 0{limit}.")


def check_size(what: str, shape: tuple[int, ...], remedy: str) -> None:
    """Refuse, before it is allocated, an array of doubles that is over the memory limit."""
    size = 8 * math.prod(map(int, shape))
    if size > MEMORY_LIMIT:
        dimensions = " by ".join(f"{side:,}" for side in shape)
        raise FlexCodeError(
            f"{what} would hold {dimensions} numbers ({size / 2**30:,.1f} GB), over the limit "
            f"of {MEMORY_LIMIT / 2**30:.0f} GB. {remedy}"
        )


def check_keywords(function: str, given: Iterable[str], allowed: Collection[str]) -> None:
    for name in given:
        if name not in allowed:
            raise FlexCodeError(
                f"{function}() has no argument {name!r}.{suggestion(name, allowed)} "
                f"It takes {', '.join(allowed) or 'none'}."
            )


def listing_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function answer an unknown keyword with the list of those that it takes."""
    allowed = [name for name in inspect.signature(function).parameters if name != "self"]

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        check_keywords(function.__name__, kwargs, allowed)
        return function(*args, **kwargs)

    return checked
