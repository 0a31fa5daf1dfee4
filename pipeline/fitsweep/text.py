"""Reading users' files as text, and the spelling of labels."""

import codecs
import logging
import re
import shlex
import sys
import unicodedata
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

_UNDECODED = re.compile("[\udc80-\udcff]")
_AS_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")


def read_bytes(path: Path, most_bytes: int) -> bytes:
    try:
        is_too_large = path.stat().st_size > most_bytes
        with path.open("rb") as file:
            raw = b"" if is_too_large else file.read(most_bytes + 1)
    except FileNotFoundError:
        folder = path.parent
        beside = sorted(entry.name for entry in folder.iterdir() if entry.is_file()) if folder.is_dir() else []
        advice = suggest(path.name, beside, "files there") if folder.is_dir() else f"There is no folder {folder}."
        raise InputError(f"there is no file {path}. {advice}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}.") from None
    if is_too_large or len(raw) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes >> 20} MB.")
    return raw


def read_text(path: Path, most_bytes: int) -> str:
    return decode(read_bytes(path, most_bytes), str(path))


def decode(raw: bytes, source: str, code_page: str | None = None, growing: bool = False) -> str:
    """The text, with every line ending turned into a newline. `code_page` serves a file that is not Unicode.

    A `growing` file loses a last line that has no ending.
    """
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and len(raw) > 1 and raw[:2].count(0) == 1:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"

    def decoded(encoding: str, errors: str = "strict") -> str:
        try:
            return codecs.getincrementaldecoder(encoding)(errors).decode(raw, final=not growing)
        except UnicodeError:
            raise InputError(f"this is not valid {encoding.upper()}. Save it again as UTF-8.", place=source) from None

    text = decoded(encoding, "surrogateescape" if encoding.startswith("utf-8") else "strict")
    if code_page and _UNDECODED.search(text):
        text = decoded(code_page)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text[: text.rfind("\n") + 1] if growing else text.rstrip("\x1a")

    def place(position: int) -> str:
        return source + ":" + str(text.count("\n", 0, position) + 1)

    if "\0" in text:
        raise InputError("there is a NUL byte, so this is not text. Save it as UTF-8.", place=place(text.index("\0")))
    if undecoded := _UNDECODED.search(text):
        cure = "If names look wrong, save it as UTF-8, or name its code page in data.encoding."
        log.warning(f"{place(undecoded.start())}: this is not UTF-8, so it was read as Windows-1252. {cure}")
        text = text.translate(_AS_WINDOWS_1252)
    return text if text.isascii() else _INVISIBLE.sub("", text)


def as_label(value: object) -> str:
    """One spelling for a label, so that 1, 1.0, 1.0e+00 and " 1" name the same experiment; 1.10 and 1.1 stay apart."""
    label = " ".join(unicodedata.normalize("NFC", str(value)).split())
    if re.fullmatch(r"-?[0-9]\.[0-9]+[eEdD][-+]?[0-9]{1,2}", label):
        label = repr(float(label.lower().replace("d", "e")))
    return re.sub(r"^(-?\d+)\.0*$", r"\1", label)


def count_of(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def shell_word(word: str) -> str:
    """As it must be typed in a command on this system. Windows' cmd knows only double quotes."""
    if sys.platform != "win32":
        return shlex.quote(word)
    return word if re.fullmatch(r"[\w.:\\/=+-]+", word) else '"' + word.replace('"', '\\"') + '"'


def label_text(label: object) -> str:
    """A swept value as it was typed. A computed one gets six digits, or four decimals if that is more."""
    if not isinstance(label, float):
        return str(label)
    if not 1e-4 <= abs(label) < 1e15 or (abs(label) >= 1e10 and float(f"{label:g}") == label):
        return f"{label:g}"
    digits = len(f"{abs(label):.0f}") + 4
    is_typed = f"{label:.14g}" == f"{label:.10g}"
    return f"{label:.{max(digits, 10 if is_typed else 6)}g}"
