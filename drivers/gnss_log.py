"""A receiver's log, UBX or RINEX, with its navigation files, as one stream in causal order."""

import logging
import os
from collections.abc import Iterable, Iterator
from enum import Enum, auto

from drivers.chronology import Chronology
from drivers.errors import InputError
from drivers.files import InputFile, peek
from drivers.rinex.coverage import Coverage
from drivers.rinex.ephemerides import Broadcast
from drivers.rinex.hatanaka import COMPACT_LABEL, expanded
from drivers.rinex.header import FIRST_LABEL, first_record
from drivers.rinex.schedule import Schedule
from drivers.text import decode_lines, encoding_of
from drivers.ubx.decoder import Message, UbxDecoder
from estimator.measurements import Epoch
from estimator.navigation import Ephemeris

MAX_BARREN_BYTES = 32 << 20  # of UBX without an epoch
_SNIFFED_BYTES = 8192
_NAMING_BYTES = 1 << 16
_RAWX_START = b"\xb5\x62\x02\x15"

log = logging.getLogger(__name__)


class _Kind(Enum):
    OBSERVATIONS = auto()
    COMPACT_OBSERVATIONS = auto()
    NAVIGATION = auto()
    UBX = auto()
    UNKNOWN = auto()  # may be UBX after all, behind other output


class GnssLog:
    """Iterate it for `Epoch`s in time order, each after the `Navigation` that was known by then."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        nav_paths: Iterable[str | os.PathLike[str]] = (),
        rtk: bool = False,
    ) -> None:
        """With `rtk`, a UBX log also gives the receiver's own solutions, as they came."""
        self._rtk = rtk
        self.file, self.nav_files = _sorted_members(InputFile(path))
        for nav_path in nav_paths:
            self.nav_files += _navigation_members(InputFile(nav_path))
        self.decoder: UbxDecoder | None = None  # once it is known to be UBX
        self.schedule = Schedule(())
        self.ubx_bytes = 0
        self._start = b""

    @property
    def foreign_kind(self) -> str | None:
        """What it is and what to do with it, if it is known to be no log that we read."""
        if self.decoder is None or self.decoder.counts.rawx or self.decoder.counts.old_raw:
            return None
        from drivers.foreign import foreign_kind

        return foreign_kind(self._start)

    def __iter__(self) -> Iterator[Message]:
        head, chunks = peek(self.file.chunks(), _SNIFFED_BYTES)
        kind = _kind_of(head)
        if not head:
            raise InputError(f"{self.file.name} is empty")
        if kind is _Kind.NAVIGATION:
            raise InputError(
                f"{self.file.name} is a navigation file: name the observation file first, and "
                "this one after --nav; are the arguments swapped?"
            )
        self.schedule = Schedule(each for file in self.nav_files for each in _broadcasts(file))
        messages = Chronology(self.file.name).ordered(self._messages(kind, chunks))
        yield from self._with_schedule(messages) if self.nav_files else messages

    def _with_schedule(self, messages: Iterable[Message]) -> Iterator[Message]:
        coverage = Coverage(self.schedule)
        healthy: dict[int, bool] = {}  # by the log's own word: files don't hold the alert flag
        for message in messages:
            if isinstance(message, Epoch):
                time_gps_s, heard = message.time_gps_s, message.satellite.tolist()
                yield from self.schedule.release(
                    time_gps_s, [s for s in heard if healthy.get(s, True)]
                )
                in_need = [satellite for satellite in heard if satellite not in healthy]
                coverage.see(time_gps_s, in_need, others=len(heard) - len(in_need))
            elif isinstance(message, Ephemeris):
                healthy[message.satellite] = message.healthy
            yield message
        coverage.report(self.file.name)

    def _messages(self, kind: _Kind, chunks: Iterator[bytes]) -> Iterator[Message]:
        if kind in (_Kind.UBX, _Kind.UNKNOWN):
            return self._ubx_messages(chunks)
        from drivers.rinex.observations import read_observations  # a UBX log needs none of it

        decode = expanded if kind is _Kind.COMPACT_OBSERVATIONS else decode_lines
        lines = decode(chunks, self.file.name)
        return read_observations(lines, self.file.name, self.schedule.glonass_channel)

    def _ubx_messages(self, chunks: Iterator[bytes]) -> Iterator[Message]:
        self.decoder = UbxDecoder(rtk=self._rtk)
        barren_bytes = 0
        for chunk in chunks:
            self._start += chunk[: _NAMING_BYTES - len(self._start)]
            self.ubx_bytes += len(chunk)
            messages = self.decoder.feed(chunk)
            yield from messages
            has_epoch = any(isinstance(message, Epoch) for message in messages)
            barren_bytes = 0 if has_epoch else barren_bytes + len(chunk)
            if barren_bytes > MAX_BARREN_BYTES:
                if kind := self.foreign_kind:
                    raise InputError(f"{self.file.name} is {kind}")
                raise InputError(
                    f"{self.file.name} has no UBX-RXM-RAWX in {MAX_BARREN_BYTES >> 20} MiB on end, "
                    "and is not RINEX: is it the right file?"
                )
        yield from self.decoder.finish()
        if repeats := self.decoder.counts.repeated_signals:
            words = "%s: signals come twice in an epoch, so the later ones were skipped: %d"
            log.warning(words, self.file.name, repeats)


def _kind_of(head: bytes) -> _Kind:
    text = head.decode(encoding_of(head) or "latin-1", "replace")
    if COMPACT_LABEL in text:
        return _Kind.COMPACT_OBSERVATIONS
    if FIRST_LABEL in text:
        from drivers.rinex.navigation import NAVIGATION_KINDS

        header = first_record(text)
        is_navigation = header is not None and header.kind in NAVIGATION_KINDS
        return _Kind.NAVIGATION if is_navigation else _Kind.OBSERVATIONS
    return _Kind.UBX if _RAWX_START in head else _Kind.UNKNOWN


def _member_kind(member: InputFile) -> _Kind:
    return _kind_of(peek(member.chunks(), 16 * _SNIFFED_BYTES)[0])


def _sorted_members(file: InputFile) -> tuple[InputFile, list[InputFile]]:
    """The log and the navigation files, which a zip file may hold together."""
    members = file.members()
    if len(members) == 1:
        return members[0], []
    kinds = {member: _member_kind(member) for member in members}
    logs = [m for m, kind in kinds.items() if kind not in (_Kind.NAVIGATION, _Kind.UNKNOWN)]
    if len(logs) != 1:
        raise InputError(
            f"{file.name} holds {len(logs)} receiver logs: unpack it and name the one to read"
        )
    return logs[0], [member for member, kind in kinds.items() if kind is _Kind.NAVIGATION]


def _navigation_members(file: InputFile) -> list[InputFile]:
    members = file.members()
    if len(members) == 1:
        return members
    return [member for member in members if _member_kind(member) is _Kind.NAVIGATION]


def _broadcasts(file: InputFile) -> Iterator[Broadcast]:
    from drivers.rinex.navigation import read_navigation

    head, chunks = peek(file.chunks(), _SNIFFED_BYTES)
    if _kind_of(head) is _Kind.UBX:
        raise InputError(
            f"{file.name} is a UBX log, and --nav takes RINEX: are the arguments swapped?"
        )
    return read_navigation(decode_lines(chunks, file.name), file.name)
