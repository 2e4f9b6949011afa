"""Small versioned JSON files that a power cut leaves whole, old or new."""

import os
from pathlib import Path
from typing import TypeVar

import msgspec

T = TypeVar("T")

_MAX_BYTES = 4_000_000


class UnreadableError(Exception):
    """A state file is there, but damaged or from another release."""


class _Versioned(msgspec.Struct):
    version: int


def write_atomically(path: Path, data: bytes) -> None:
    draft = path.with_name(path.name + ".new")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())  # else the new name can reach the card before the data
        draft.replace(path)
    except OSError:
        draft.unlink(missing_ok=True)
        raise


def read_versioned(path: Path, kind: type[T], version: int) -> T | None:
    """None if there is no such file."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES)
        found = msgspec.json.decode(data, type=_Versioned).version
        if found != version:
            raise UnreadableError(f"{path.name} has version {found}, and {version} is needed")
        return msgspec.json.decode(data, type=kind)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise UnreadableError(f"{path.name} can't be read: {error.strerror}") from error
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        raise UnreadableError(f"{path.name} is damaged: {error}") from error
