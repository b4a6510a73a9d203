"""A stored job, or one of its values, written as TOML again."""

import json
import re
from typing import Any


def job_text(job: dict[str, Any]) -> str:
    """The job as TOML, without the keys that are unset."""
    tables = {key: value for key, value in job.items() if isinstance(value, dict)}
    top_level = {key: value for key, value in job.items() if key not in tables}
    lines = _pairs({"method": job.get("method")} | top_level)  # the method comes first
    for key, table in tables.items():
        lines += ["", f"[{key}]", *_pairs(table)]
    return "\n".join(lines)


def _pairs(table: dict[str, Any]) -> list[str]:
    return [f"{_toml_key(key)} = {toml_text(value)}" for key, value in table.items() if value is not None]


def _toml_key(key: str) -> str:
    needs_no_quotes = re.fullmatch(r"[A-Za-z0-9_-]+", key)
    return key if needs_no_quotes else toml_text(key)


def toml_text(value: Any) -> str:
    """``value`` as it would stand on the right of a key."""
    if isinstance(value, dict):
        return f"{{ {', '.join(_pairs(value))} }}" if value else "{}"
    if isinstance(value, list | tuple):
        if len(value) > 1 and all(isinstance(item, dict) for item in value):
            return "[\n" + "".join(f"  {toml_text(item)},\n" for item in value) + "]"
        return f"[{', '.join(map(toml_text, value))}]"
    if value in ("inf", "-inf", "nan"):  # numbers that the stored job spells as text
        return value
    return json.dumps(value, ensure_ascii=False)
