"""Input files as streams of bytes, unpacked by content whatever their names."""

import bz2
import contextlib
import gzip
import io
import itertools
import logging
import lzma
import os
import subprocess
import sys
import threading
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from drivers.errors import InputError

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

STANDARD_INPUT = "-"
CHUNK_BYTES = 1 << 16
MAX_PACKINGS = 3  # one inside the other; a gzip file in a zip file has two
MAX_MEMBERS = 1000
_ZIP_MAGIC = b"PK\x03\x04"
_COMPRESS_MAGIC = b"\x1f\x9d"  # Unix .Z, as in older RINEX archives
_OPENERS: dict[bytes, Callable[[io.BufferedReader], io.BufferedIOBase]] = {
    b"\x1f\x8b\x08": lambda packed: gzip.GzipFile(fileobj=packed),
    b"\xfd7zXZ\x00": lzma.LZMAFile,
    **{b"BZh%d1AY&SY" % level: bz2.BZ2File for level in range(1, 10)},
}
_MAGIC_BYTES = max(map(len, _OPENERS))

log = logging.getLogger(__name__)


class InputFile:
    """A file, a member of a zip file, or standard input if the path is `-`."""

    def __init__(self, path: str | os.PathLike[str], member: str | None = None) -> None:
        self.path = Path(path)
        self.is_standard_input = os.fspath(path) == STANDARD_INPUT
        self.name = "standard input" if self.is_standard_input else os.fspath(path)
        self._member = member
        if member is not None:
            self.name += f" ({member!r})"
        self.read_bytes = 0  # of `size_bytes`, for showing progress
        self.size_bytes: int | None = None

    @property
    def can_be_reread(self) -> bool:
        return not self.is_standard_input and self.path.is_file()

    def members(self) -> list["InputFile"]:
        """The files in a zip file; for any other file, itself."""
        if self._member is not None or not self.can_be_reread:
            return [self]
        with self._explained(), self.path.open("rb") as file:
            if file.read(len(_ZIP_MAGIC)) != _ZIP_MAGIC:
                return [self]
            names = [name for name in zipfile.ZipFile(file).namelist() if _is_users_file(name)]
        if {"xl/workbook.xml", "content.xml"} & {*names}:
            raise InputError(f"{self.name} is a spreadsheet: save it as CSV")
        if not 1 <= len(names) <= MAX_MEMBERS:
            raise InputError(f"{self.name} holds {len(names)} files; 1 to {MAX_MEMBERS} are read")
        return [InputFile(self.path, name) for name in names]

    def chunks(self) -> Generator[bytes, None, None]:
        """The unpacked content, in pieces of bounded size."""
        with self._explained(), self._open() as file:
            chunks = self._counted(file)
            for _ in range(MAX_PACKINGS):
                magic, chunks = peek(chunks, _MAGIC_BYTES)
                if (unpacked := self._unpacked(magic, chunks)) is None:
                    yield from chunks
                    return
                chunks = unpacked
            raise InputError(f"{self.name} is packed {MAX_PACKINGS} times over: unpack it first")

    @contextlib.contextmanager
    def _open(self) -> Iterator[io.BufferedIOBase]:
        first, *others = self.members()
        if others:
            raise InputError(
                f"{self.name} holds {len(others) + 1} files: unpack it and name the one to read"
            )
        with contextlib.ExitStack() as stack:
            file: object
            if self.is_standard_input:
                file = sys.stdin.buffer
            elif first._member is None:
                file = stack.enter_context(self.path.open("rb"))
                self.size_bytes = self.path.stat().st_size or None
            else:
                archive = stack.enter_context(zipfile.ZipFile(self.path))
                entry = archive.getinfo(first._member)
                if entry.flag_bits & 1:
                    raise InputError(f"{self.name} needs a password: unpack it first")
                file = stack.enter_context(archive.open(entry))
                self.size_bytes = entry.file_size
            assert isinstance(file, io.BufferedIOBase)
            yield file

    def _counted(self, file: io.BufferedIOBase) -> Iterator[bytes]:
        self.read_bytes = 0
        for chunk in _pieces(file):
            self.read_bytes += len(chunk)
            yield chunk

    def _unpacked(self, magic: bytes, chunks: Iterator[bytes]) -> Iterator[bytes] | None:
        if magic.startswith(_ZIP_MAGIC):
            raise InputError(f"{self.name}: a zip file can't be read from a stream; unpack it")
        if magic.startswith(_COMPRESS_MAGIC):
            return piped(["gzip", "-dc"], chunks, self.name)
        for start, opener in _OPENERS.items():
            if magic.startswith(start):
                return _pieces(opener(io.BufferedReader(_Stream(chunks))))
        return None

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except EOFError:
            log.warning("%s is cut short; what comes before the cut was read", self.name)
        except (zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError) as error:
            raise InputError(f"{self.name} can't be unpacked ({error}): copy it again") from None
        except (OSError, UnicodeDecodeError) as error:
            raise InputError(
                f"{self.name} can't be read: {getattr(error, 'strerror', None) or error}"
            ) from None


def peek(chunks: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """The first `size` bytes, and the whole stream again."""
    head = b""
    while len(head) < size and (chunk := next(chunks, None)) is not None:
        head += chunk
    return head[:size], itertools.chain([head], chunks)


def piped(command: Sequence[str], chunks: Iterator[bytes], name: str) -> Iterator[bytes]:
    """What an unpacking program makes of a stream."""
    failures: list[Exception] = []
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as process:

        def feed() -> None:
            assert process.stdin is not None
            try:
                with contextlib.suppress(BrokenPipeError), process.stdin:
                    process.stdin.writelines(chunks)
            except Exception as error:
                failures.append(error)

        feeder = threading.Thread(target=feed, daemon=True)
        feeder.start()
        try:
            assert isinstance(process.stdout, io.BufferedIOBase)
            yield from _pieces(process.stdout)
            feeder.join()
            process.wait()
        finally:
            process.kill()
            process.stdin = None  # the feeder closes it
    if failures:
        raise failures[0]
    if process.returncode not in (0, 2):  # 2 is a warning, for gzip and crx2rnx alike
        raise InputError(f"{name} is damaged or cut short: {Path(command[0]).name} gave up on it")


def _pieces(file: io.BufferedIOBase) -> Iterator[bytes]:
    return iter(lambda: file.read1(CHUNK_BYTES), b"")


def _is_users_file(member: str) -> bool:
    """Not a folder, nor what a Mac adds to an archive."""
    return not member.endswith("/") and not Path(member).name.startswith(".")


class _Stream(io.RawIOBase):
    """Chunks as a file, which the standard unpackers want."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        target = memoryview(buffer)
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(target), len(self._rest))
        target[:size], self._rest = self._rest[:size], self._rest[size:]
        return size
