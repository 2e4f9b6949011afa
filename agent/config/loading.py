"""From TOML text and `--set` words to a checked `Config`.

Any value may be a secret, so no message repeats one.
"""

import re
import tomllib
from collections.abc import Iterator, Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

import msgspec

from agent.config.keys import Key, keys, nearest_key, sections
from agent.config.schema import FORMAT_VERSION, Config
from agent.errors import UsageError
from drivers.errors import InputError
from drivers.text import read_text

Values = dict[str, object]  # by full key, as in `receiver.port`

_MAX_CHARACTERS = 1_000_000
_KEY_NAME = re.compile(r"[\w.-]{1,80}")
_URL_LOGIN = re.compile(r"(?<=://)\S*@")


def without_logins(text: str) -> str:
    """The text without the `user:password@` of any URL in it."""
    return _URL_LOGIN.sub("", text)


def values_from_file(path: Path) -> Values:
    try:
        text = read_text(path, _MAX_CHARACTERS)
    except OSError as error:
        raise UsageError(f"can't read the configuration {path}: {error.strerror}") from None
    except InputError as error:
        raise UsageError(str(error)) from None
    return values_from_toml(text, str(path))


def values_from_toml(text: str, source: str) -> Values:
    try:
        return values_from_table(tomllib.loads(text), source)
    except RecursionError:
        raise UsageError(f"{source}: lists or tables are nested too deeply") from None
    except ValueError as error:
        from agent.config.syntax import syntax_fault

        raise UsageError(f"{source}: {syntax_fault(text, error)}") from None


def values_from_table(table: Mapping[str, object], source: str) -> Values:
    """Reports every fault at once: on a board without a screen, each try costs a boot."""
    table = dict(table)
    version = table.pop("version", FORMAT_VERSION)
    values: Values = {}
    faults = []
    if version != FORMAT_VERSION or version is True:
        fault = f"{source}: version must be the number {FORMAT_VERSION}"
        if isinstance(version, int | float) and version > FORMAT_VERSION:
            raise UsageError(f"{fault}; a higher one needs a newer phasefix")
        faults.append(fault + (", without quotes" if isinstance(version, str) else ""))
    for name, value in _flatten(table):
        try:
            values[name] = _accept(_key(name), [value])
        except ValueError as error:
            faults.append(f"{source}: {error}")
    if faults:
        raise UsageError("\n".join(faults[:20]))
    return values


def value_from_word(word: str) -> Values:
    """One `KEY=VALUE`. The value is TOML, or else plain text, or else a list without quotes."""
    name, equals, text = (part.strip() for part in word.partition("="))
    if not equals:
        raise UsageError("--set takes KEY=VALUE, as in --set receiver.port=/dev/ttyACM0")
    if name == "version":
        return values_from_table({name: _toml_value(text)}, "--set")
    items = [item.strip() for item in text.removeprefix("[").removesuffix("]").split(",")]
    readings = [_toml_value(text), text, [_toml_value(item) for item in items if item]]
    try:
        return {name: _accept(_key(name), readings)}
    except ValueError as error:
        raise UsageError(f"--set: {error}") from None


def config_from_values(values: Values) -> Config:
    """Each value is sound by now; this runs the checks that span several."""
    tables: dict[str, Any] = {}
    for name, value in values.items():
        *parents, last = name.split(".")
        table = tables
        for parent in parents:
            table = table.setdefault(parent, {})
        table[last] = value
    try:
        return msgspec.convert(tables, Config)
    except msgspec.ValidationError as error:
        reason, _, place = str(error).partition(" - at `$.")
        section = place.rstrip("`")
        named = reason if f"{section}." in reason else f"[{section}] {reason}"
        raise UsageError(without_logins(named)) from None


def values_of(config: Config) -> Values:
    """Every key that is set, and no login of any URL."""
    values = {name: attrgetter(name)(config) for name in keys()}
    return {
        name: without_logins(value) if isinstance(value, str) else value
        for name, value in values.items()
        if value is not None
    }


def _flatten(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    for part, value in table.items():
        name = prefix + part
        if isinstance(value, dict) and name not in keys() and (value or name in sections()):
            yield from _flatten(value, f"{name}.")
        else:
            yield name, value


def _key(name: str) -> Key:
    if name in keys():
        return keys()[name]
    if name in ("mqtt.password", "rtk.password"):
        raise ValueError(f"{name} is no key: put it in a file, named by {name}_file")
    if name.partition(".")[2] == "version":
        raise ValueError(f"{name} is no key: put version above the first section")
    if name in sections():
        raise ValueError(
            f"{name} is a section, written [{name}], with keys such as {nearest_key(name + '.')}"
        )
    if not _KEY_NAME.fullmatch(name):
        raise ValueError(f"a key is misspelt; the nearest valid one is {nearest_key(name[:80])}")
    raise ValueError(f"unknown key {name}; the nearest valid one is {nearest_key(name)}")


def _accept(key: Key, readings: list[object]) -> object:
    faults = []
    for reading in readings:
        try:
            return key.accept(reading)
        except ValueError as error:
            faults.append(f"{key.name} {error}")
    raise ValueError(faults[0])


def _toml_value(text: str) -> object:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text
