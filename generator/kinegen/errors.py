"""How kinegen refuses and warns."""

import difflib
import warnings
from collections.abc import Iterable


class KinegenError(Exception):
    """A refusal. The message names the cause and, where there is one, the mend."""


class ShapeError(KinegenError, ValueError):
    """An array of the wrong shape or type."""


class KinegenWarning(UserWarning):
    """Something the user should know about a result that was still produced."""


def warn(message: str) -> None:
    warnings.warn(message, KinegenWarning, stacklevel=3)


def listing(names: Iterable[str], most: int = 30) -> str:
    """Names for a message, cut short where there are too many to read."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def unknown(what: str, name: str, known: Iterable[str]) -> KinegenError:
    """The error for a name that is not among the known ones."""
    known = list(known)
    close = difflib.get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return KinegenError(f"unknown {what} {name!r}.{hint} Choose from: {listing(known) or '(none)'}.")
