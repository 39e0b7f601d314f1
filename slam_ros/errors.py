"""The errors that a user can cause and mend."""

import difflib
from collections.abc import Iterable


class SlamError(Exception):
    """Bad input or a bad option. The message is one line: the cause, then the remedy."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return a suggestion to append to a message about `name`, or nothing."""
    close = difflib.get_close_matches(name.lower(), sorted(known), n=1)
    return f"; did you mean '{close[0]}'?" if close else ""
