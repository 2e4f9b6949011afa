"""Reads `points.json`, the one state file that people edit and copy between robots."""

import json
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from agent.state import limits
from agent.state.files import UnreadableError, read_bounded
from agent.state.formats import VERSION, KnownPoint, PointsFile
from drivers.text import decode_text

MAX_POINTS = 2000  # with the longest names, what `status` can carry
_MAX_NAME_CHARS = 64
_NAME = PointsFile.name


class StoredPoints(NamedTuple):
    points: dict[str, KnownPoint]
    problem: str | None = None  # if the file holds anything that is not among the points


class _Object(dict[str, Any]):
    """Remembers the keys that came twice, of which JSON keeps the last without a word."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        counts = Counter(key for key, _ in pairs) if len(self) < len(pairs) else {}
        self.repeated = {key for key, count in counts.items() if count > 1}


def read_points(path: Path) -> StoredPoints:
    """A bad point costs only itself."""
    try:
        data = read_bounded(path)
        entries = _Object([]) if data is None else _entries(data)
    except UnreadableError as error:
        return StoredPoints({}, str(error))
    points, faults = {}, []
    for name, entry in entries.items():
        try:
            if name in entries.repeated:
                raise ValueError("two points have this name")
            points[name] = _point(name, entry)
        except ValueError as error:
            faults.append(f"{name[:_MAX_NAME_CHARS]!r}: {error}")
    if not faults:
        return StoredPoints(points)
    left_out = f"{len(faults)} of its {len(entries)} points can't be used, first {faults[0]}"
    return StoredPoints(points, f"{_NAME} is damaged: {left_out}")


def _entries(data: bytes) -> _Object:
    try:
        content = json.loads(decode_text(data), object_pairs_hook=_Object)
    except (ValueError, RecursionError) as error:
        why = "it is empty" if not data.strip() else f"it is not plain JSON ({error})"
        if isinstance(error, json.JSONDecodeError) and data.strip():
            why += "; look there for a comment, a comma too many or too few, or a cut"
        raise UnreadableError(f"{_NAME} is damaged: {why}") from None
    version = content.get("version") if isinstance(content, _Object) else None
    if isinstance(version, int) and version != VERSION:
        raise UnreadableError(f"{_NAME} has version {version}, and this release reads {VERSION}")
    if version not in (VERSION, str(VERSION)) or not isinstance(content.get("points"), _Object):
        raise UnreadableError(
            f'{_NAME} is damaged: it should be {{"version": {VERSION}, "points": {{"NAME": ...}}}}'
        )
    entries: _Object = content["points"]
    if "points" in content.repeated:
        raise UnreadableError(f'{_NAME} is damaged: it has "points" twice; join them')
    if len(entries) > MAX_POINTS:
        raise UnreadableError(f"{_NAME} has {len(entries):,} points, and {MAX_POINTS:,} are read")
    return entries


def _point(name: str, entry: object) -> KnownPoint:
    if len(name) > _MAX_NAME_CHARS or not name.isprintable():
        raise ValueError(f"a name has up to {_MAX_NAME_CHARS} printable characters")
    try:
        point = msgspec.convert(entry, KnownPoint, strict=False)  # numbers may be in quotes
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from None
    limits.check_point(point.position, point.sigma_m)
    return point
