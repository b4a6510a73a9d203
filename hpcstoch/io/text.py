"""Users' text files, in the encodings and line endings that programs save them with."""

import codecs
import re
from pathlib import Path

from hpcstoch.errors import InputError, did_you_mean

MAX_FILE_BYTES = 2_000_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path) -> None:
    if not path.is_file():
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(f"there is no file {path}.{did_you_mean(path.name, beside)}")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path} is larger than 2 GB, the limit for an input file. Give a part of it.")


def read_lines(path: Path, encoding: str | None = None) -> tuple[list[str], str | None]:
    """The lines of a file, and a note if its encoding had to be assumed."""
    require_file(path)
    raw, note = path.read_bytes(), None
    known = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if known is None and raw[:200].count(0) > len(raw[:200]) // 4:
        known = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"{path}: encoding = '{encoding}' is unknown. Try cp1252, cp1251 or utf-16.") from None
    except UnicodeError:
        if known:
            raise InputError(f"{path} is not {known} text. Save it as UTF-8, or set `encoding`.") from None
        text = raw.decode("cp1252", errors="replace")
        note = "it is not UTF-8 and is read as Windows-1252; if names look wrong, set `encoding`"
    text = text.removeprefix("\ufeff").rstrip("\x1a\0")
    if re.search("[\0-\x08]", text[:10_000]):
        raise InputError(f"{path} is not a text file. Save it as CSV, .xlsx, .npy, .npz, .mat or HDF5.")
    return re.sub("\r+\n?", "\n", text).split("\n") if "\r" in text else text.split("\n"), note
