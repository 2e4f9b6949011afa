"""One agent to a state directory."""

import fcntl
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from drivers.errors import InputError

_log = logging.getLogger(__name__)


@contextmanager
def claimed(directory: Path) -> Iterator[None]:
    """Locks the directory itself, which works on a full disk and ends with the process."""
    try:
        directory.mkdir(mode=0o750, parents=True, exist_ok=True)
        descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        # Positions matter more than state. Health goes on saying that nothing is saved.
        _log.warning("can't use the state directory %s: %s", directory, error.strerror)
        descriptor = None
    if descriptor is None:
        yield
        return
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another agent is running on {directory}: stop it, or set another state.directory"
            ) from None
        yield
    finally:
        os.close(descriptor)
