"""A serial port."""

import termios
from collections.abc import Sequence
from contextlib import suppress

import serial

from drivers.nmea.sinks.base import Tally
from drivers.nmea.sinks.channel import Channel, TwoWaySink

_BITS_PER_BYTE = 10  # with the start and stop bits
_MOST_BEHIND_S = 0.1
_MOST_STUCK_BYTES = 2048  # more than a working line leaves in the kernel


class SerialSink(TwoWaySink):
    """A line too slow for every fix carries fewer, each whole and on time."""

    def __init__(self, device: str, baud: int, tally: Tally, keeps_input: bool = False) -> None:
        try:
            self._port = serial.Serial(device, baud, timeout=0, exclusive=True)
        except ValueError as error:  # the hardware refuses the baud rate
            raise OSError(str(error)) from error
        except serial.SerialException as error:
            if isinstance(error.__context__, termios.error):  # pyserial has put it into words
                raise OSError(*error.__context__.args) from error
            raise
        # pyserial opens it non-blocking.
        self._channel = Channel(self._port.fileno(), tally, keeps_input)
        self._tally = tally
        self._byte_s = _BITS_PER_BYTE / baud
        self._free_mono_s = 0.0
        self.slow_words = (
            f"{baud} baud does not carry every fix: raise it, or lower nmea.rate_hz,"
            " or choose fewer nmea.sentences"
        )

    def send(self, sentences: Sequence[bytes], now_mono_s: float) -> None:
        if self._free_mono_s - now_mono_s > _MOST_BEHIND_S:
            self._tally.dropped += len(sentences)
            return
        if self._port.out_waiting > _MOST_STUCK_BYTES:  # a USB link whose far end is not reading
            self._port.reset_output_buffer()
            self._tally.dropped += len(sentences)
        busy_s = sum(map(len, sentences)) * self._byte_s
        self._free_mono_s = max(self._free_mono_s, now_mono_s) + busy_s
        self._channel.send(sentences, now_mono_s)

    def poll(self, now_mono_s: float) -> None:
        self._channel.drain()
        self._channel.flush(now_mono_s)

    def channels(self) -> list[Channel]:
        return [self._channel]

    def close(self) -> None:
        with suppress(OSError, termios.error):
            if self._port.out_waiting:
                self._port.reset_output_buffer()  # or closing waits up to 30 s for a stuck line
        self._port.close()
