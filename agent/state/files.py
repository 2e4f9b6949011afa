"""Small versioned JSON files that a power cut leaves whole, old or new."""

import os
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Protocol, TypeVar

import msgspec
import numpy as np

from drivers.text import decode_text

_MAX_BYTES = 4_000_000


class UnreadableError(Exception):
    """A state file is there, but damaged or from another release."""


class _Checked(Protocol):
    def check(self) -> None: ...


T = TypeVar("T", bound=_Checked)


class _Versioned(msgspec.Struct):
    version: int


def _plain(number: np.generic) -> object:
    return number.item()


encode = msgspec.json.Encoder(enc_hook=_plain).encode


def write_atomically(path: Path, data: bytes, keep_old: bool = False) -> Path | None:
    """Returns where the old file is kept."""
    draft = path.with_name(path.name + ".new")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())  # else the new name can reach the card before the data
        kept = _set_aside(path) if keep_old else None
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()
        raise
    return kept


def sync_directory(directory: Path) -> None:
    """Until this is done, a power cut can undo a renaming."""
    descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _set_aside(path: Path) -> Path:
    """Gives the file the first free one of NAME.1, NAME.2 and so on."""
    names = (path.with_name(f"{path.name}.{number}") for number in count(1))
    aside = next(name for name in names if not os.path.lexists(name))
    try:
        os.link(path, aside, follow_symlinks=False)  # so that a power cut leaves it in place too
    except OSError:  # FAT has no links
        path.rename(aside)
    return aside


def read_bounded(path: Path) -> bytes | None:
    """None if there is no such file."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise UnreadableError(f"{path.name} can't be read: {error.strerror}") from error
    if len(data) > _MAX_BYTES:
        raise UnreadableError(f"{path.name} has over {_MAX_BYTES:,} bytes: is it the right file?")
    return data


def read_versioned(path: Path, kind: type[T], version: int) -> T | None:
    """None if there is no such file."""
    if (data := read_bounded(path)) is None:
        return None
    return decode_versioned(decode_text(data).encode(), path.name, kind, version)


def decode_versioned(data: bytes, name: str, kind: type[T], version: int) -> T:
    try:
        found = msgspec.json.decode(data, type=_Versioned).version
        if found != version:
            raise UnreadableError(f"{name} has version {found}, and this release reads {version}")
        content = msgspec.json.decode(data, type=kind)
        content.check()
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        raise UnreadableError(f"{name} is damaged: {error}") from error
    return content
