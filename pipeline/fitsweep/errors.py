"""The errors that users are meant to read."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

Key = tuple[str | int, ...]


class FitsweepError(Exception):
    """The work could not be done; the message says why."""


class InputError(FitsweepError, ValueError):
    """A config, table, archive or argument is wrong. `key` is the place in the config, if that is at fault."""

    def __init__(self, message: str, key: Key = (), place: str = "") -> None:
        super().__init__(message, key, place)
        self.message, self.key, self.place = message, key, place

    def __str__(self) -> str:
        return ": ".join(part for part in (self.place, ".".join(map(str, self.key)), self.message) if part)


@contextmanager
def within(*key: str | int) -> Iterator[None]:
    """Prefix the config key of any InputError raised inside that does not already name a file."""
    try:
        yield
    except InputError as error:
        if not error.place:
            error.key = (*key, *error.key)
        raise


def suggest(word: str, known: Iterable[str], noun: str = "names") -> str:
    """A sentence that offers the nearest known word, or else lists them."""
    choices = list(dict.fromkeys(known))
    nearest = [choice for choice in choices if choice.casefold() == word.casefold()]
    nearest = nearest or difflib.get_close_matches(word, choices, n=1)
    if nearest:
        return f"Did you mean {nearest[0]!r}?"
    return f"Known {noun}: {listing(choices, 30)}." if choices else f"There are no {noun}."


def listing(items: Iterable[object], most: int = 8) -> str:
    words = [str(item) for item in items]
    return ", ".join(words[:most]) + (f" and {len(words) - most} more" if len(words) > most else "")
