"""The keys as a flat table, read from the schema: what each takes, and in which words."""

import contextlib
import difflib
import functools
import math
import re
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, get_type_hints

import msgspec
from msgspec import inspect

from agent.config.schema import Config

_UNDECODED = re.compile(r"[\ud800-\udfff]")  # how Python holds an argument's stray bytes
_OTHER_NAMES = {  # as other programs call it; by its letters, each is nearest to an unrelated key
    "receiver.port": r"receiver\.(device|dev|serial|tty|path|url|host)",
    "wheels.profile": r"wheels\.(enabled?|type|kind|model)",
    "wheels.channel": r"wheels\.(port|device|dev|bus)",
    "wheels.bitrate": r"wheels\.baud(rate)?",
    "odometry.port": r"odometry\.enabled?",
    "rtk.corrections": r"rtk\.(url|host|port|server|caster|ntrip|mount(point)?|user(name)?)",
    "nmea.outputs": r"nmea\.(enabled?|url|host|port|device|path|baud(rate)?)",
    "mqtt.url": r"mqtt\.(enabled?|host(name)?|port|broker|server|tls)",
    "state.directory": r"(state|recorder)\.(path|dir(ectory)?|folder)",
}


@dataclass(frozen=True, slots=True)
class Key:
    name: str  # with its section, as in `receiver.port`
    annotation: Any
    default: Any

    @property
    def notes(self) -> dict[str, Any]:
        """The `description` and `examples` of the field."""
        kind = inspect.type_info(self.annotation)
        return (kind.extra_json_schema or {}) if isinstance(kind, inspect.Metadata) else {}

    @property
    def takes(self) -> str:
        return _words(inspect.type_info(self.annotation))

    @property
    def choices(self) -> list[str]:
        parts = _parts(inspect.type_info(self.annotation))
        values = (v for part in parts if isinstance(part, inspect.LiteralType) for v in part.values)
        return [value for value in values if isinstance(value, str)]

    def accept(self, value: object) -> object:
        """The value in the key's own type. Raises `ValueError`, which never repeats the value."""
        value = _tidy(value, self._folded_choices)
        try:
            return msgspec.convert(value, self.annotation)
        except (msgspec.ValidationError, OverflowError):
            raise ValueError(f"must be {self.takes}{self._hint(value)}") from None

    def _hint(self, value: object) -> str:
        """Only a mend that works is advised."""
        for mended, advice in _respellings(value):
            with contextlib.suppress(msgspec.ValidationError, OverflowError, ValueError):
                msgspec.convert(_tidy(mended, self._folded_choices), self.annotation)
                return advice
        for word in value if isinstance(value, list) else [value]:
            if not isinstance(word, str) or word in self.choices:
                continue
            if near := difflib.get_close_matches(word.casefold(), self.choices, 1):
                return f' (did you mean "{near[0]}"?)'
        return ""

    @property
    def _folded_choices(self) -> dict[str, str]:
        return {choice.casefold(): choice for choice in self.choices}


def _respellings(value: object) -> Iterator[tuple[object, str]]:
    if isinstance(value, list):
        yield [_unquoted(item) for item in value], ", without quotes"
        if len(value) == 1:
            yield value[0], ", without square brackets"
        return
    yield _unquoted(value), ", without quotes"
    if isinstance(value, float) and value.is_integer():
        yield int(value), ", without a decimal point"
    if not isinstance(value, str):
        yield str(value), ": put it in quotes"
    elif "," in value:
        yield _unquoted(value.replace(",", ".")), ", with a decimal point and without quotes"
        items = [item.strip() for item in value.strip("[]").split(",")]
        yield items, ': write it as ["first", "second"]'
        yield [_unquoted(item) for item in items], ": write it as [1, 2, 3], without quotes"
    yield [value], ": put it in square brackets, even if there is only one"


def _unquoted(value: object) -> object:
    if isinstance(value, str):
        with contextlib.suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {value}")["value"]
    return value


@functools.cache
def sections() -> dict[str, type[msgspec.Struct]]:
    return {name: kind for name, kind in get_type_hints(Config).items() if name != "version"}


@functools.cache
def keys() -> dict[str, Key]:
    return {key.name: key for name, kind in sections().items() for key in _keys_of(name, kind)}


def _keys_of(prefix: str, section: type[msgspec.Struct]) -> Iterator[Key]:
    for field in msgspec.structs.fields(section):
        name = f"{prefix}.{field.encode_name}"
        kind = _bare(inspect.type_info(field.type))
        if isinstance(kind, inspect.StructType):
            yield from _keys_of(name, kind.cls)
        else:
            made = field.default is msgspec.NODEFAULT
            yield Key(name, field.type, field.default_factory() if made else field.default)


def nearest_key(wrong: str) -> str:
    """Also finds a key that is right but for its section."""
    wrong = wrong.casefold()
    if meant := next((key for key, fit in _OTHER_NAMES.items() if re.fullmatch(fit, wrong)), None):
        return meant

    def likeness(name: str) -> float:
        whole = difflib.SequenceMatcher(None, wrong, name).ratio()
        last = difflib.SequenceMatcher(None, wrong.rpartition(".")[2], name.rpartition(".")[2])
        return whole + last.ratio() ** 2

    return max([*keys(), "version"], key=likeness)


def _tidy(value: object, choices: dict[str, str]) -> object:
    if isinstance(value, list | tuple):
        return [_tidy(item, choices) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError("must be a finite number")
    if isinstance(value, str):
        if "\0" in value:
            raise ValueError("must not hold a NUL character")
        if _UNDECODED.search(value):
            raise ValueError("must be UTF-8 text")
        return choices.get(value.strip().casefold(), value.strip())
    return value


def _bare(kind: inspect.Type) -> inspect.Type:
    return _bare(kind.type) if isinstance(kind, inspect.Metadata) else kind


def _parts(kind: inspect.Type) -> Iterator[inspect.Type]:
    yield (kind := _bare(kind))
    if isinstance(kind, inspect.UnionType):
        for option in kind.types:
            yield from _parts(option)
    elif isinstance(kind, inspect.CollectionType):
        yield from _parts(kind.item_type)


def _words(kind: inspect.Type) -> str:
    match kind := _bare(kind):
        case inspect.BoolType():
            return "true or false"
        case inspect.IntType():
            return "a whole number" + _range(kind)
        case inspect.FloatType():
            return "a number" + _range(kind)
        case inspect.StrType():
            return "text" + (f" of at most {kind.max_length} characters" if kind.max_length else "")
        case inspect.LiteralType():
            return "one of " + ", ".join(msgspec.json.encode(v).decode() for v in kind.values)
        case inspect.TupleType():
            return f"a list of {len(kind.item_types)}, each {_words(kind.item_types[0])}"
        case inspect.CollectionType():
            most = f" of at most {kind.max_length}" if kind.max_length else ""
            return f"a list{most}, each {_words(kind.item_type)}"
        case inspect.UnionType():
            options = (one for one in kind.types if not isinstance(one, inspect.NoneType))
            return ", or ".join(map(_words, options))
    return "a table"


def _range(kind: inspect.IntType | inspect.FloatType) -> str:
    limits = {"from": kind.ge, "above": kind.gt, "up to": kind.le, "below": kind.lt}
    return "".join(f" {word} {limit:.10g}" for word, limit in limits.items() if limit is not None)
