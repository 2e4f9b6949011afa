"""A receiver's bytes in; epochs, navigation data and, if asked for, its own solutions out."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from drivers.navigation.assembler import Assembler
from drivers.navigation.pages import Page
from drivers.ubx import solutions
from drivers.ubx.frames import Frame, Framer, Kind
from drivers.ubx.rawx import read_epoch, read_header
from drivers.ubx.sfrbx import read_page
from drivers.ubx.signals import SignalChooser
from estimator.measurements import Epoch, RtkPosition
from estimator.navigation import Navigation

Message = Epoch | Navigation | RtkPosition

_MAX_WAITING_PAGES = 1_024  # a few minutes of a full sky
_MAX_STEP_S = 1_800.0  # after a longer gap, or one back in time, a new log has begun


@dataclass(frozen=True, slots=True)
class UbxCounts:
    frames: int  # with a good checksum, of any kind
    damaged_frames: int
    other_bytes: int  # NMEA, RTCM, noise and damage
    nmea_sentences: int
    rawx: int
    undated_rawx: int  # sent before the receiver knew the date, and skipped
    old_raw: int  # RXM-RAW, from a u-blox 7 or older
    sfrbx: int
    ephemerides: int
    refused_ephemerides: int  # complete, but out of date or no possible orbit
    repeated_signals: int = 0  # that came twice in one RAWX; the first is kept

    def lack(self) -> str | None:
        """What a stream with these counts lacks for positioning, and the mend."""
        if self.rawx == 0:
            if self.old_raw:
                return (
                    "it holds the old RXM-RAW messages of a u-blox 7 or earlier, not RXM-RAWX; "
                    "convert it to RINEX with RTKLIB's convbin"
                )
            found = "UBX messages" if self.frames else "NMEA" if self.nmea_sentences else "no UBX"
            return (
                f"it holds {found} but no raw measurements (RXM-RAWX); "
                "turn on RXM-RAWX and RXM-SFRBX in the receiver and record again"
            )
        if self.rawx == self.undated_rawx:
            return "the receiver never learned the date; record for longer, under open sky"
        if self.sfrbx == 0:
            return (
                "it holds no ephemerides (RXM-SFRBX); "
                "give a RINEX navigation file with --nav, or record RXM-SFRBX too"
            )
        if self.ephemerides == 0:
            return (
                "its RXM-SFRBX messages complete no ephemeris; "
                "give a RINEX navigation file with --nav, or record for a minute or more"
            )
        return None


class UbxDecoder:
    """Decodes RAWX and SFRBX, and hands any other frame to `on_other`.

    An ephemeris comes out once, and again only if it changes. An `RtkPosition` comes out only
    with `rtk`.
    """

    def __init__(self, on_other: Callable[[Frame], None] | None = None, rtk: bool = False) -> None:
        self._on_other = on_other
        self._framer = Framer(with_gga=rtk)
        self._solutions = solutions.SolutionReader() if rtk else None
        self._chooser = SignalChooser()
        self._assembler = Assembler()
        self._waiting: deque[Page] = deque(maxlen=_MAX_WAITING_PAGES)
        self._time_gps_s: float | None = None
        self._last_dated_gps_s = 0.0
        self._leap_s: int | None = None
        self._rawx = self._undated_rawx = self._old_raw = self._sfrbx = self._repeats = 0

    def feed(self, data: bytes) -> list[Message]:
        return self._decode(self._framer.feed(data))

    def finish(self) -> list[Message]:
        """At the stream's end: what lay behind a frame that was never completed."""
        return self._decode(self._framer.finish())

    @property
    def counts(self) -> UbxCounts:
        return UbxCounts(
            frames=self._framer.frames,
            damaged_frames=self._framer.damaged_frames,
            other_bytes=self._framer.other_bytes,
            nmea_sentences=self._framer.nmea_sentences,
            rawx=self._rawx,
            undated_rawx=self._undated_rawx,
            old_raw=self._old_raw,
            sfrbx=self._sfrbx,
            ephemerides=self._assembler.ephemerides,
            refused_ephemerides=self._assembler.refused,
            repeated_signals=self._repeats + self._chooser.repeats,
        )

    def _decode(self, frames: list[Frame]) -> list[Message]:
        messages: list[Message] = []
        for frame in frames:
            if frame.kind == Kind.RXM_RAWX:
                self._rawx += 1
                messages += self._measurements(frame.payload)
            elif frame.kind == Kind.RXM_SFRBX:
                self._sfrbx += 1
                if (page := read_page(frame.payload)) is not None:
                    self._waiting.append(page)
                    messages += self._navigation()
            elif frame.kind == Kind.RXM_RAW:
                self._old_raw += 1
            elif self._solutions and frame.kind in solutions.KINDS:
                if self._time_gps_s is not None:
                    messages += self._solutions.read(frame, self._time_gps_s, self._leap_s)
            elif self._on_other is not None:
                self._on_other(frame)
        return messages

    def _measurements(self, payload: bytes) -> list[Message]:
        header = read_header(payload)
        self._time_gps_s, self._leap_s = header.time_gps_s, header.leap_s
        if header.time_gps_s is None:
            self._undated_rawx += 1
            return []
        if not -1.0 < header.time_gps_s - self._last_dated_gps_s < _MAX_STEP_S:
            self._repeats += self._chooser.repeats
            self._chooser = SignalChooser()
            self._assembler.forget()
        self._last_dated_gps_s = header.time_gps_s
        return [*self._navigation(), read_epoch(payload, header, self._chooser)]

    def _navigation(self) -> list[Navigation]:
        """Pages bear no full date, so they wait until a RAWX has told it."""
        found: list[Navigation] = []
        while self._waiting and self._time_gps_s is not None:
            found += self._assembler.add(self._waiting.popleft(), self._time_gps_s, self._leap_s)
        return found
