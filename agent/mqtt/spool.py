"""The track that still has to reach the broker: a queue on disk, under a cap.

Format 1 is a folder of files `NUMBER.v1.jsonl`, with one fix payload on each line. Each start
opens a new file, so a line that a power cut tore is never added to. A file that was sent N
times without proof is named `NUMBER-N.v1.jsonl`.
"""

import re
from collections import deque
from collections.abc import Container
from pathlib import Path

import msgspec

from agent.payloads import FixPayload

_NAME = re.compile(r"([0-9]+)(?:-([1-9]))?\.v1\.jsonl")
_FILE_BYTES = 64_000  # also the most that is sent twice after a restart
_MOST_SENDINGS = 3  # without proof, or each start would send the whole track again
_BLOCK_BYTES = 4096  # what even the smallest file takes
_DECODER = msgspec.json.Decoder(FixPayload)


class Spool:
    """A disk fault costs the fix being written, and sets `problem`; nothing raises."""

    def __init__(self, directory: Path, max_bytes: int) -> None:
        self.problem: str | None = None
        self.waiting_bytes = 0
        self.unproven: bytes | None = None  # the first that was sent but may not have been taken
        self._directory = directory
        self._max_bytes = max_bytes
        self._file_bytes = min(_FILE_BYTES, max_bytes // 8)
        self._sizes: dict[int, int] = {}  # by file number, oldest first
        self._writing: int | None = None
        self._reading: int | None = None
        self._unsent: deque[bytes] = deque()  # of the file being read
        self._held: set[int] = set()  # files with an unproven payload, and unreadable ones
        self._sendings: dict[int, int] = {}  # by file number, as in its name
        self._proven: dict[int, set[int]] = {}  # hashes of payloads, which need not go again
        self._scan()

    def append(self, payload: bytes) -> None:
        line = payload + b"\n"
        if self._writing is None or self._sizes[self._writing] + len(line) > self._file_bytes:
            self._make_room()
            self._writing = max(self._sizes, default=0) + 1
            self._sizes[self._writing] = 0
        path = self._path(self._writing)
        try:
            self._directory.mkdir(mode=0o750, parents=True, exist_ok=True)
            with path.open("ab") as file:
                file.write(line)
        except OSError as error:
            self.problem = f"can't keep the track in {self._directory}: {error.strerror}"
            if not self._sizes[self._writing]:
                self._remove(self._writing)
            self._writing = None
            return
        self.problem = None
        self._sizes[self._writing] += len(line)
        self.waiting_bytes += len(line)

    def oldest(self, count: int) -> list[bytes]:
        """Up to `count` payloads. They stay until `discard` is told of them."""
        while not self._unsent and self.has_unsent():
            self._load(next(number for number in self._sizes if number not in self._held))
        return [self._unsent[i] for i in range(min(count, len(self._unsent)))]

    def discard(self, payloads: list[bytes], unproven: Container[bytes] = ()) -> None:
        """A file with an `unproven` payload stays, and is passed over until `rewind`."""
        if (number := self._reading) is None:
            return
        for payload in payloads:
            if self._unsent and self._unsent[0] is payload:  # unless the cap took it meanwhile
                self._unsent.popleft()
                if payload in unproven:
                    self._held.add(number)
                    self.unproven = self.unproven or payload
                else:
                    self._proven.setdefault(number, set()).add(hash(payload))
        if self._unsent:
            return
        if number in self._held:
            self._count_sending(number)
        else:
            self._remove(number)

    def rewind(self) -> None:
        self.unproven = self._reading = None
        self._held.clear()
        self._unsent.clear()

    def has_unsent(self) -> bool:
        return bool(self._unsent) or len(self._sizes) > len(self._held)

    def _scan(self) -> None:
        try:
            names = map(_NAME.fullmatch, (path.name for path in self._directory.iterdir()))
            found = sorted((int(name[1]), int(name[2] or 0)) for name in names if name)
            for number, sendings in self._told_apart(found):
                self._sendings[number] = sendings
                self._sizes[number] = self._path(number).stat().st_size
                if sendings >= _MOST_SENDINGS:
                    self.unproven = self.unproven or next(iter(self._read(number)), None)
                    if self.unproven is not None:
                        self._held.add(number)
        except FileNotFoundError:
            pass
        except OSError as error:
            self.problem = f"can't read the track in {self._directory}: {error.strerror}"
        self.waiting_bytes = sum(self._sizes.values())

    def _told_apart(self, files: list[tuple[int, int]]) -> list[tuple[int, int]]:
        """Release 0.1.0 sees no file with a tally in its name, and may use its number again."""
        tallies = dict(files)
        for number, sendings in files:
            if tallies[number] != sendings:
                tallies[free := max(tallies) + 1] = sendings
                path = self._directory / _name(number, sendings)
                path.rename(path.with_name(_name(free, sendings)))
        return list(tallies.items())

    def _load(self, number: int) -> None:
        if number == self._writing:
            self._writing = None
        self._reading, proven = number, self._proven.get(number, ())
        self._unsent = deque(fix for fix in self._read(number) if hash(fix) not in proven)
        if not self._unsent and number not in self._held:
            self._remove(number)

    def _read(self, number: int) -> list[bytes]:
        try:
            with self._path(number).open("rb") as file:
                return list(filter(_is_fix, file.read(_FILE_BYTES).split(b"\n")))
        except FileNotFoundError:
            pass
        except OSError as error:
            self.problem = f"can't read the track in {self._directory}: {error.strerror}"
            self._held.add(number)  # the fault may pass
        return []

    def _count_sending(self, number: int) -> None:
        path, sendings = self._path(number), self._sendings.get(number, 0)
        self._sendings[number] = min(sendings + 1, _MOST_SENDINGS)
        try:
            path.rename(self._path(number))
        except OSError:
            self._sendings[number] = sendings

    def _make_room(self) -> None:
        """For one more full file, at the cost of the oldest."""
        used = sum(max(size, _BLOCK_BYTES) for size in self._sizes.values())
        while self._sizes and used + self._file_bytes > self._max_bytes:
            number = next(iter(self._sizes))
            used -= max(self._sizes[number], _BLOCK_BYTES)
            self._remove(number)

    def _remove(self, number: int) -> None:
        self.waiting_bytes -= self._sizes.pop(number)
        self._held.discard(number)
        self._proven.pop(number, None)
        if not self._held:
            self.unproven = None
        if number == self._reading:
            self._reading = None
            self._unsent.clear()
        try:
            self._path(number).unlink(missing_ok=True)
        except OSError as error:
            self.problem = f"can't keep the track in {self._directory}: {error.strerror}"
        self._sendings.pop(number, None)

    def _path(self, number: int) -> Path:
        return self._directory / _name(number, self._sendings.get(number, 0))


def _name(number: int, sendings: int) -> str:
    return f"{number:08d}-{sendings}.v1.jsonl" if sendings else f"{number:08d}.v1.jsonl"


def _is_fix(line: bytes) -> bool:
    try:
        _DECODER.decode(line)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return False
    return True
