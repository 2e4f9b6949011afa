"""The recorder's files. Everything here may block, and runs on the disk's thread."""

import errno
import os
import shutil
from contextlib import suppress
from io import FileIO
from pathlib import Path

import msgspec

from agent.recording.events import Header, segment_path, segment_sizes
from agent.state.files import encode

_SUFFIXES = (".ubx", ".jsonl")  # bytes first, so that no event tells of an epoch that is not there
_WRITES_PER_SYNC = 5
_RESERVE_BYTES = 16_000_000  # left for the frame and the known points


class Segments:
    def __init__(self, folder: Path, keep_bytes: int) -> None:
        """`keep_bytes` of older segments are kept when one is opened."""
        self._folder = folder
        self._keep_bytes = keep_bytes
        self._files: list[FileIO] = []
        self._writes = 0
        self.problem: str | None = None

    def open(self, header: Header) -> None:
        header = msgspec.structs.replace(header, continues=header.continues and bool(self._files))
        line = encode(header) + b"\n"
        self.close()
        try:
            self._folder.mkdir(exist_ok=True)
            number = self._make_room(len(line))
            self._check_reserve()
            for suffix in _SUFFIXES:
                self._files.append(FileIO(segment_path(self._folder, number, suffix), "w"))
            _write_all(self._files[1], line)
            self.problem = None
        except OSError as error:
            for file in self._files:
                with suppress(OSError):
                    Path(file.name).unlink()
            self._fail(error)

    def write(self, raw: bytes, events: bytes) -> None:
        """Does nothing between a fault and the next `open`."""
        self._writes += 1
        try:
            for file, data in zip(self._files, (raw, events), strict=False):
                _write_all(file, data)
                if self._writes % _WRITES_PER_SYNC == 0:
                    os.fsync(file.fileno())
                    self._check_reserve()
        except OSError as error:
            self._fail(error)

    def close(self) -> None:
        files, self._files = self._files, []
        for file in files:
            with suppress(OSError), file:
                os.fsync(file.fileno())

    def _make_room(self, header_bytes: int) -> int:
        """Returns the next segment's number."""
        sizes = segment_sizes(self._folder)
        total_bytes = sum(sizes.values()) + header_bytes
        for number, size in sizes.items():
            if total_bytes <= self._keep_bytes:
                break
            for suffix in reversed(_SUFFIXES):
                segment_path(self._folder, number, suffix).unlink(missing_ok=True)
            total_bytes -= size
        return max(sizes, default=0) + 1

    def _check_reserve(self) -> None:
        disk = shutil.disk_usage(self._folder)
        if disk.free < min(_RESERVE_BYTES, disk.total // 20):
            raise OSError(errno.ENOSPC, "the disk is nearly full; free it or lower recorder.max_mb")

    def _fail(self, error: OSError) -> None:
        self.close()
        self.problem = f"can't record in {self._folder}: {error.strerror}"


def _write_all(file: FileIO, data: bytes) -> None:
    while data:
        data = data[file.write(data) :]
