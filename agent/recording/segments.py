"""The recorder's files. Everything here may block, and runs on the disk's thread."""

import errno
import os
import shutil
from contextlib import suppress
from io import FileIO
from pathlib import Path

import msgspec

from agent.recording.events import SUFFIXES, Header, segment_path, segment_sizes
from agent.recording.layouts import Batch, Layout
from agent.state.files import encode

_RESERVE_BYTES = 16_000_000  # left for the frame and the known points


class Segments:
    def __init__(self, folder: Path, keep_bytes: int, layout: Layout) -> None:
        """`keep_bytes` of older segments are kept when one is opened."""
        self._folder = folder
        self._keep_bytes = keep_bytes
        self._layout = layout
        self._files: list[FileIO] = []
        self.writes = 0
        self.problem: str | None = None
        self.is_elsewhere = False  # as in memory or on a stick, which the next start may not find

    def open(self, header: Header) -> None:
        header = msgspec.structs.replace(header, continues=header.continues and bool(self._files))
        self.close()
        start = self._layout.begin(encode(header) + b"\n")
        try:
            self._folder.mkdir(exist_ok=True)
            self.is_elsewhere = self._folder.stat().st_dev != self._folder.parent.stat().st_dev
            number = self._make_room(sum(map(len, start)))
            self._check_reserve()
            for suffix in self._layout.suffixes:
                self._files.append(FileIO(segment_path(self._folder, number, suffix), "w"))
            self._append(start)
            self.problem = None
        except OSError as error:
            for file in self._files:
                with suppress(OSError):
                    Path(file.name).unlink()
            self._fail(error)

    def write(self, batch: Batch) -> None:
        """Does nothing between a fault and the next `open`."""
        self.writes += 1
        if not self._files:
            return
        syncs = self.writes % self._layout.writes_per_sync == 0
        try:
            self._append(self._layout.add(batch, syncs))
            if syncs:
                self._sync()
        except OSError as error:
            self._fail(error)

    def close(self) -> None:
        files, self._files = self._files, []
        for file in files:
            with suppress(OSError), file:
                os.fsync(file.fileno())

    def _append(self, pieces: list[bytes]) -> None:
        for file, data in zip(self._files, pieces, strict=True):
            while data:
                data = data[file.write(data) :]

    def _sync(self) -> None:
        for file in self._files:
            os.fsync(file.fileno())
            path = Path(file.name)
            if not (path.exists() and os.path.samestat(path.stat(), os.fstat(file.fileno()))):
                raise OSError(errno.ENOENT, "the open segment was taken away; another follows")
        self._check_reserve()

    def _make_room(self, header_bytes: int) -> int:
        """Returns the next segment's number."""
        sizes = segment_sizes(self._folder)
        total_bytes = sum(sizes.values()) + header_bytes
        for number, size in sizes.items():
            if total_bytes <= self._keep_bytes:
                break
            for suffix in SUFFIXES:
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
