"""Users' files as lines of text, in whatever encoding and with whatever line ending they were saved."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hpcstoch.errors import InputError

MOST_TEXT_BYTES = 1 << 30

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = {"\N{MINUS SIGN}": "-"} | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060", "")
_PLAIN |= {chr(ord(letter) + 0xFEE0): letter for letter in "0123456789.+-()"}
_LOOK_ALIKE = re.compile(f"[{''.join(_PLAIN)}]")


@contextmanager
def about(path: Path) -> Iterator[None]:
    """Put the file's name in front of each complaint that the body raises."""
    if not path.is_file():
        raise InputError(f"{path}: {'this is a folder, not a file' if path.is_dir() else 'there is no such file'}.")
    try:
        yield
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from error


def quoted(text: str, width: int = 40) -> str:
    """A user's text for a message: short, and with no control character that a terminal would obey."""
    return repr(text if len(text) <= width else f"{text[: width - 3]}...")


def read_lines(path: Path, encoding: str | None, notes: list[str]) -> list[str]:
    text = _decode(_contents(path), encoding, notes)
    if re.search(r"[\x01-\x08\x0e-\x19]", text[:4096]):
        raise InputError("this is not text, nor a binary format that hpcstoch reads. Save it as CSV.")
    if "\0" in text:  # fixed-width exports pad with it; amid a number it is damage, and stays to be refused
        text = re.sub(r"(?<![0-9.\0])\0+", "", text)
    text = plain_letters(text)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a\n").split("\n")


def plain_letters(text: str) -> str:
    """Without invisible marks, and with the minus sign and full-width forms as in ASCII."""
    return text if text.isascii() else _LOOK_ALIKE.sub(lambda found: _PLAIN[found[0]], text)


def _contents(path: Path) -> bytes:
    too_large = InputError(f"text files are limited to {MOST_TEXT_BYTES >> 30} GB. Save the numbers as .npy or HDF5.")
    if path.stat().st_size > MOST_TEXT_BYTES:
        raise too_large
    data = path.read_bytes()
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.open(path) as file:
            data = file.read(MOST_TEXT_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"the gzip file is damaged ({error}). Copy it again.") from error
    if len(data) > MOST_TEXT_BYTES:
        raise too_large
    return data


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if encoding is None and abs(even - odd) > len(data[:2000]) / 4:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise InputError(f"the text is not valid {encoding} ({error}). Save it again as UTF-8.") from error
    notes.append(
        'the text is not UTF-8 and is read as Windows-1252; if names look wrong, set e.g. encoding = "cp1251".'
    )
    return data.decode("cp1252", errors="replace")
