"""Sets up a process that fitsweep owns."""

import atexit
import codecs
import gc
import sys

# The signs in fitsweep's own output. Anything else that a stream cannot hold is escaped, as in \u03b1.
_PLAIN_SPELLINGS = {"±": "+/-", "χ": "chi", "²": "^2", "×": "x", "≤": "<=", "≥": ">=", "…": "...", "−": "-", "–": "-"}


def collect_garbage_rarely() -> None:
    """Imports make a million objects that live to the end, and searching them for cycles takes a fifth of the start."""
    gc.set_threshold(100_000, 20, 100)
    atexit.register(gc.freeze)


def tolerate_any_encoding() -> None:
    """Printing never fails for want of a character, as it would in a pipe on Windows or under an ASCII locale."""
    codecs.register_error("fitsweep.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="fitsweep.spell")


def _spell(error: UnicodeError) -> tuple[str | bytes, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    # A byte of a file's name that the locale could not decode goes out as it came, so that the name can be used.
    if "\udc80" <= character <= "\udcff" and error.encoding in ("ascii", "utf-8"):
        return character.encode(error.encoding, "surrogateescape"), error.start + 1
    return _PLAIN_SPELLINGS.get(character, ascii(character)[1:-1]), error.start + 1
