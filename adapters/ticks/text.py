"""Text as people save it, and text that is safe to open in a spreadsheet."""

import codecs
from pathlib import Path
from typing import Final

from fivezone.engine.errors import InputError

# Each byte that UTF-8 refuses, as Windows-1252 has it.
_LEGACY: Final = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_MAX_TEXT_BYTES: Final = 16 * 2**20
# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_FORMULA_STARTS: Final = ("=", "+", "-", "@", "\t", "\r", "\n", "＝", "＋", "－", "＠")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes give away, if any."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:256:2], head[1:256:2]
    if 2 * odd.count(0) > len(odd) and not even.count(0):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and not odd.count(0):
        return "utf-16-be"
    return None


def leniently_decoded(content: bytes) -> str:
    """UTF-8 where it is that, and Windows-1252 where it is not."""
    return content.decode(errors="surrogateescape").translate(_LEGACY)


def read_text(path: Path, notes: list[str] | None = None) -> str:
    """A small text file, in UTF-8, UTF-16 or Windows-1252, with every line ending made a line feed."""
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    if len(content) > _MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is larger than {_MAX_TEXT_BYTES >> 20} MiB; check that it is the right file"
        )
    encoding = marked_encoding(content)
    try:
        text = content.decode(encoding) if encoding else leniently_decoded(content)
    except UnicodeError:
        raise InputError(f"{path} is not valid {encoding}; save it again as UTF-8") from None
    if notes is not None and not encoding and text.encode() != content:
        notes.append(
            f"{path.name} is not UTF-8, and is taken as Windows-1252; if it is not, save it as UTF-8"
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")


def spreadsheet_safe(text: str) -> str:
    """Puts an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if _looks_like_formula(text) else text


def undo_spreadsheet_safe(text: str) -> str:
    return text[1:] if text.startswith("'") and _looks_like_formula(text) else text


def _looks_like_formula(text: str) -> bool:
    # Looking past apostrophes makes the escape reversible for text that already starts with one.
    return text.lstrip("' ").startswith(_FORMULA_STARTS)
