"""A study file's TOML, and changes to it by dotted key."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from essplan.io.files import checked_size, unicode_encoding
from essplan.model import checks
from essplan.model.errors import InputError

MAX_STUDY_BYTES = 20 * 10**6

_SOURCES = tuple(f"prosumption.{key}" for key in ("forecast", "profiles", "scenarios", "history"))

# Setting a key removes those of the file that cannot stand beside it.
_DISPLACES = {
    "reduction.count": ("reduction.tolerance",),
    "reduction.tolerance": ("reduction.count",),
    "economics.imbalance_per_mwh": ("economics.max_dispatch_error_mwh_per_year",),
    "economics.max_dispatch_error_mwh_per_year": ("economics.imbalance_per_mwh",),
    "grid.file": ("grid.simbench",),
    "grid.simbench": ("grid.file",),
    "prosumption.forecast": (*_SOURCES, "history"),
    "prosumption.profiles": (*_SOURCES, "history"),
    "prosumption.scenarios": (*_SOURCES, "history", "uncertainty"),
    "prosumption.history": (*_SOURCES, "uncertainty"),
}
_WITHOUT_REDUCTION = ("reduction.count", "reduction.tolerance", "reduction.match_variance")

# In a dotted key, the part after one of these is the name of an entry. Each stands with the key above it.
_NAMED_LISTS = (("", "futures"), ("growth", "additions"))

_KEY_PART = r"""\s*(?:"[^"]*"|'[^']*'|[^."'=]+)\s*"""
_KEY = rf"{_KEY_PART}(?:\.{_KEY_PART})*"


def read_toml(path: Path) -> dict[str, Any]:
    checked_size(path, most_bytes=MAX_STUDY_BYTES)
    encoding = unicode_encoding(path)
    text = path.read_text(encoding or "utf-8", errors="replace")
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not a valid TOML study file: {error}.{_hint(text, str(error))}"
        ) from None
    if "\ufffd" in str(tables):  # A code page does no harm in comments.
        lines = enumerate(text.split("\n"), 1)
        place = next((f", line {number}" for number, line in lines if "\ufffd" in line.partition("#")[0]), "")
        raise InputError(f"{path}{place} holds characters of an unknown code page. Save the file as UTF-8.")
    return tables


def _hint(text: str, message: str) -> str:
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    if "\\" in line:
        remedy = "Write paths with /, or put them in single quotes."
    elif re.search("[\xa0\u202f\u200b]", line):
        remedy = "It holds a no-break or invisible space. Type an ordinary one."
    elif re.search("[“”‘’]", line):
        remedy = "Use straight quotes."
    elif re.search(r"= *[-+]?\d+[, ']\d", line):
        remedy = "Write numbers with a decimal point and no thousands separator."
    elif re.search(r"= *[^\W\d]", line) and "Invalid value" in message:
        remedy = "Put text in quotes, and write true and false in lower case."
    else:
        remedy = ""
    return f" The line is {checks.shown(line)}. {remedy}".rstrip() if line else ""


def split_setting(text: str) -> tuple[str, str]:
    """The two sides of KEY=VALUE."""
    match = re.fullmatch(rf"({_KEY})=(.*)", text, re.DOTALL)
    if not match:
        raise InputError(f"{text!r} is not of the form KEY=VALUE, such as economics.years=15.")
    return match[1].strip(), match[2].strip()


def parse_value(text: str) -> Any:
    """A TOML value. Bare words are text, since shells strip quotes; nothing at all is None."""
    if not text:
        return None
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        if re.fullmatch(r"\[[^\[\]{}\"']*\]", text):
            return [word.strip() for word in text[1:-1].split(",") if word.strip()]
        if text[0] in "[{\"'":
            raise InputError(f'{text} is not a TOML value, such as 700, "all" or ["4", "27"].') from None
        return text
    return value


def with_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `tables` with a value set at each dotted key. None removes the key."""
    changed: dict[str, Any] = _copied(tables)
    for key, value in overrides.items():
        off = key == "reduction.method" and value == "none"
        for displaced in () if value is None else _WITHOUT_REDUCTION if off else _DISPLACES.get(key, ()):
            _remove(changed, displaced.split("."))
    for key, value in overrides.items():
        if value is not None:
            _assign(changed, key_parts(key), _copied(value))
        elif not _remove(changed, key_parts(key)) and not _remove(_copied(tables), key_parts(key)):
            raise InputError(f"{key} cannot be removed: the study does not have it.")
    return changed


def key_parts(key: str) -> list[str]:
    if not isinstance(key, str) or not re.fullmatch(_KEY, key):
        raise InputError(f"{key!r} is not a dotted study key, such as economics.years.")
    return [part.strip().strip("\"'") for part in re.findall(_KEY_PART, key)]


def _copied(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_copied, value))
    return {key: _copied(item) for key, item in value.items()} if isinstance(value, Mapping) else value


def _assign(table: dict[str, Any], parts: list[str], value: Any, above: str = "") -> None:
    key, *rest = parts
    if not rest:
        table[key] = value
        return
    inner = table.setdefault(key, {})
    if (above, key) in _NAMED_LISTS:
        if len(rest) < 2:
            raise InputError(f"{key}.{rest[0]} is no key. Write {key}.NAME.KEY for one entry's value.")
        for entry in _entries_named(inner, key, rest[0]):
            _assign(entry, rest[1:], value, key)
        return
    if not isinstance(inner, dict):  # One value for all becomes the default beside the new exception.
        table[key] = {"default": inner}
    _assign(table[key], rest, value, key)


def _remove(table: Any, parts: list[str], above: str = "") -> bool:
    key, *rest = parts
    if not isinstance(table, dict):
        return False
    if not rest:
        return table.pop(key, None) is not None
    if (above, key) not in _NAMED_LISTS:
        return _remove(table.get(key), rest, key)
    entries = _entries_named(table.get(key), key, rest[0])
    if len(rest) == 1:
        table[key] = [entry for entry in table[key] if entry not in entries]
    return len(rest) == 1 or sum(_remove(entry, rest[1:], key) for entry in entries) > 0


def _entries_named(entries: Any, key: str, name: str) -> list[dict[str, Any]]:
    if isinstance(entries, str):
        raise InputError(
            f"{key}.{name} cannot be changed: {key} names the file {entries}. List the entries in the "
            "study, or set another file."
        )
    tables = [entry for entry in entries if isinstance(entry, dict)] if isinstance(entries, list) else []
    names = [str(entry.get("name")) for entry in tables]
    if name not in names:
        remedy = checks.suggestion(name, names) if names else "The study lists none."
        raise InputError(f"{key} has no entry named {name!r}. {remedy}")
    return [entry for entry, own in zip(tables, names, strict=True) if own == name]
