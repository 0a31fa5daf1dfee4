"""Reading users' files as text, and the spelling of labels."""

import codecs
import logging
import re
from pathlib import Path

from fitsweep.errors import InputError, suggest

log = logging.getLogger(__name__)

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, most_bytes: int) -> str:
    """The file's text, with every line ending turned into a newline."""
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except FileNotFoundError:
        folder = path.parent
        beside = sorted(entry.name for entry in folder.iterdir() if entry.is_file()) if folder.is_dir() else []
        raise InputError(f"there is no file {path}. {suggest(path.name, beside, 'files there')}") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    if len(raw) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes >> 20} MB.")
    text = _decode(raw, path)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Save a spreadsheet as CSV first.")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def _decode(raw: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw[:2].count(0) == 1:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path} is not valid {encoding.upper()}. Save it again as UTF-8.") from None
    if b"\0" not in raw:
        log.warning(f"{path} is not UTF-8, so it was read as Windows-1252. If names look wrong, save it as UTF-8.")
    return raw.decode("cp1252", errors="replace")


def as_label(value: object) -> str:
    """One spelling for a label, so that 1, 1.0 and " 1" name the same experiment; 1.10 and 1.1 stay apart."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", str(value).strip())


def count_of(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
