"""One attempt to find a receiver's baud rate, identify it and set it up. There is no I/O here."""

import logging
import struct
from dataclasses import dataclass

from drivers.corrections.settings import RtkSettings
from drivers.receiver import bands
from drivers.receiver.exchange import Exchange, Outcome, Reply, Request, Script
from drivers.receiver.identity import Identity, read_identity
from drivers.receiver.plan import (
    SOLUTION_RATE,
    Interface,
    Rates,
    Setting,
    baud_setting,
    key_poll,
    key_setting,
    key_value,
    keys_write,
    poll,
    settings_for,
)
from drivers.receiver.rtk import added_bytes_s, rates_for, wishes
from drivers.receiver.settings import ReceiverSettings
from drivers.ubx.frames import Kind

log = logging.getLogger(__name__)

_FACTORY_BAUD = 38_400
_OTHER_BAUDS = (115_200, 9_600, 230_400, 460_800, 921_600, 57_600, 19_200, 4_800)
_TRIES = 3  # a full link drops answers
_BAUD_CHANGE_S = 0.3  # for the request to leave at the old rate
_RESTART_S = 0.5  # after the ACK of a change of signals (interface description, CFG-SIGNAL)
_UARTS = (Interface.UART1, Interface.UART2)
# MON-COMMS's ids, from the ZED-F9P integration manual. It also lists reserved ports that carry
# traffic, 0x0101 and 0x0200, so the high byte alone will not do. The X20's are from its interface
# description.
_F9_PORT_IDS = {0x0100: Interface.UART1, 0x0201: Interface.UART2, 0x0300: Interface.USB}
_X20_PORT_IDS = {0x0100: Interface.UART1, 0x0200: Interface.UART2, 0x0300: Interface.USB}


@dataclass(frozen=True, slots=True)
class Line:
    """What the host knows of the link."""

    is_receivers_usb: bool = False
    can_set_baud: bool = True


class _NoAnswerError(Exception):
    pass


class Setup:
    """Call `step` until `finished`; after each call set the port to `baud`, then send."""

    def __init__(
        self, settings: ReceiverSettings, line: Line, baud: int, second_band: bool, rtk: RtkSettings
    ) -> None:
        self._settings = settings
        self._line = line
        self._second_band = second_band
        self._rtk = rtk
        self._rtk_bytes_s = added_bytes_s(rtk, settings.rate_hz)
        self._may_raise_baud = True
        self._exchange = Exchange(self._run())
        self.baud = baud
        self.has_found_baud = False
        self.identity: Identity | None = None
        self.interface: Interface | None = None
        self.changed: list[str] = []
        self.fault: str | None = None
        self.band_warning: str | None = None  # unlike a fault, trying again will not mend it
        self.rtk_warning: str | None = None  # likewise

    @property
    def finished(self) -> bool:
        return self._exchange.finished

    @property
    def is_baud_settled(self) -> bool:
        """Whether `baud` is the receiver's, and this set-up will leave it so."""
        return self.has_found_baud and (self.finished or not self._may_raise_baud)

    def step(self, data: bytes, now_mono_s: float) -> bytes:
        return self._exchange.step(data, now_mono_s)

    def _run(self) -> Script[None]:
        greeting = poll(Kind.MON_VER) if self._settings.configure else Request()
        reply = yield from self._find_baud(greeting)
        if reply.outcome is Outcome.SILENCE or not self._settings.configure:
            return
        if reply.outcome is Outcome.IGNORED:
            reply = yield from self._insist(greeting)
        if not reply.payload:
            self.fault = (
                "the receiver does not answer: check the wire to its RX pin and that its port "
                "takes and sends UBX, or set receiver.configure = false"
            )
            return
        self.identity = read_identity(reply.payload)
        try:
            yield from self._configure(self.identity)
        except _NoAnswerError as error:
            self.fault = f"the receiver gave no answer about {error}: check the cable"

    def _find_baud(self, greeting: Request) -> Script[Reply]:
        first = self.baud
        bauds = (first, _FACTORY_BAUD, self._settings.baud, *_OTHER_BAUDS)
        for baud in dict.fromkeys(bauds if self._line.can_set_baud else [first]):
            self.baud = baud
            reply = yield greeting
            if reply.outcome is not Outcome.SILENCE:
                self.has_found_baud = True
                return reply
        self.baud = first
        return reply

    def _insist(self, greeting: Request) -> Script[Reply]:
        """For a receiver that talks but has not answered, which it can't with UBX output off."""
        reply = yield greeting
        likely = Interface.USB if self._line.is_receivers_usb else Interface.UART1
        if not reply.payload:
            yield Request(key_setting(f"CFG-{likely.name}OUTPROT-UBX", 1).change(b"") or b"")
            reply = yield greeting
        return reply

    def _configure(self, identity: Identity) -> Script[None]:
        has_keys, rate_hz = identity.has_keys, self._settings.rate_hz
        self.interface = interface = yield from self._find_interface(identity)
        needed = bands.baud_needed(rate_hz, bands.full_sky(identity), self._rtk_bytes_s)
        is_slow = self.baud < min(self._settings.baud, needed)
        if interface in _UARTS and self._line.can_set_baud and is_slow:
            yield from self._raise_baud(baud_setting(has_keys, interface, self._settings.baud))
        self._may_raise_baud = False
        rates = rates_for(identity, self._rtk, rate_hz)
        refused: list[str] = []
        losses: list[str] = []
        for setting in settings_for(identity, interface, rates):
            if not (yield from self._apply(setting)):
                log.debug("the receiver refused %s", setting.name)
                refused += [setting.name] if setting.needed else []
                if setting.name == SOLUTION_RATE and (self._rtk.enabled or self._rtk.corrections):
                    most_hz = rates.each_second
                    losses.append(f"to solve less often: lower receiver.rate_hz to {most_hz}")
        lacks_raw = any("RXM" in name for name in refused)
        if refused:
            mend = "use a model with raw output" if lacks_raw else "lower receiver.rate_hz"
            self.fault = f"the receiver refused {', '.join(refused)}: {mend}"
        if losses := (yield from self._grant_wishes(has_keys, interface, rates)) + losses:
            self.rtk_warning = f"the receiver refused {losses[0]}"
        if has_keys and not lacks_raw:
            yield from self._choose_bands(identity, interface)

    def _grant_wishes(
        self, has_keys: bool, interface: Interface, rates: Rates
    ) -> Script[list[str]]:
        """What is lost by those that the receiver refuses, the worst first."""
        losses = []
        for wish in wishes(has_keys, interface, self._rtk, rates):
            for setting in wish.settings:
                if (yield from self._apply(setting)):
                    break
            else:
                losses.append(wish.loss)
        return losses

    def _choose_bands(self, identity: Identity, interface: Interface) -> Script[None]:
        """It comes last, so that measurements flow whatever becomes of it."""
        is_on = yield from _read_signals()
        if not is_on:
            return
        wanted = bands.wanted_signals(identity, is_on) if self._second_band else []
        crowding = (yield from self._crowding(identity, interface)) if wanted else None
        if self._second_band and crowding is None:
            if bands.GPS_L5 in wanted:  # first, so that the restart takes it in
                yield from self._apply(key_setting(bands.L5_HEALTH_KEY, 1))
            yield from self._turn_on([name for name in wanted if not is_on[name]])
            return
        # An F9P refuses L1 alone, and then keeps its signals and its locks.
        if (yield from self._switch([name for name in is_on if is_on[name]], on=False)):
            is_on = dict.fromkeys(is_on, False)
        if left_off := [name for name in wanted if not is_on[name]]:
            self.band_warning = f"no room for {_words(left_off)}: {crowding}"

    def _crowding(self, identity: Identity, interface: Interface) -> Script[str | None]:
        """Why the link is too slow for every band, if it is."""
        if interface not in _UARTS:
            return None
        # Behind a serial server, only the receiver knows the rate.
        baud = (yield from _read_key(f"CFG-{interface.name}-BAUDRATE")) or self.baud
        rate_hz, sky = self._settings.rate_hz, bands.full_sky(identity)
        if (room := bands.signals_that_fit(baud, rate_hz, self._rtk_bytes_s)) >= sky:
            return None
        return (
            f"{baud} baud carries {room} signals at {rate_hz} Hz, and a full sky has {sky}; "
            "use USB or a higher baud rate, lower receiver.rate_hz, "
            'or set estimator.bands = "one"'
        )

    def _turn_on(self, signals: list[str]) -> Script[None]:
        if (yield from self._switch(signals, on=True)):
            return
        # One signal that the model lacks spoils the whole write.
        refused = []
        for name in signals:
            if len(signals) == 1 or not (yield from self._switch([name], on=True)):
                refused.append(name)
        if refused:
            log.info("the receiver refused %s, and goes on without", _words(refused))

    def _switch(self, signals: list[str], on: bool) -> Script[bool]:
        """False if the receiver refuses."""
        if keys := [bands.enable_key(name) for name in signals]:
            reply = yield from _ask(Request(keys_write(keys, int(on))), keys[0])
            if reply.outcome is Outcome.REFUSED:
                return False
            self.changed += keys
            yield Request(wait_s=_RESTART_S)
        return True

    def _find_interface(self, identity: Identity) -> Script[Interface]:
        """No one way works on all firmware: CFG-PRT is gone from the newest."""
        if self._line.is_receivers_usb:
            return Interface.USB
        own_port = (yield poll(Kind.CFG_PRT)).payload
        if own_port and own_port[0] in list(Interface):
            return Interface(own_port[0])
        if not identity.has_keys:
            return Interface.UART1
        # Ours is the port whose count of received bytes rises when we ask again.
        ids = _X20_PORT_IDS if identity.is_generation_20 else _F9_PORT_IDS
        if before := _received_bytes((yield poll(Kind.MON_COMMS)).payload, ids):
            after = _received_bytes((yield poll(Kind.MON_COMMS)).payload, ids)
            risen = [port for port, count in after.items() if count != before.get(port)]
            if len(risen) == 1:
                return risen[0]
        for uart in _UARTS:
            setting = baud_setting(identity.has_keys, uart, self.baud)
            if setting.change((yield from _ask(setting.poll, setting.name)).payload) is None:
                return uart
        return Interface.USB

    def _raise_baud(self, setting: Setting) -> Script[None]:
        answer = (yield from _ask(setting.poll, setting.name)).payload
        write = setting.change(answer) if answer else None
        if (
            write is None
            or (yield Request(write, wait_s=_BAUD_CHANGE_S)).outcome is Outcome.REFUSED
        ):
            return
        before, self.baud = self.baud, self._settings.baud
        try:
            yield from _ask(setting.poll, setting.name)  # the ACK may have been lost in the change
            self.changed.append(setting.name)
        except _NoAnswerError:
            self.baud = before

    def _apply(self, setting: Setting) -> Script[bool]:
        """Reads, writes if it differs, and reads back. True if it is then right."""
        answer = (yield from _ask(setting.poll, setting.name)).payload
        if not answer:
            return False
        write = setting.change(answer)
        if write is None:
            return True
        if (yield from _ask(Request(write), setting.name)).outcome is Outcome.REFUSED:
            return False
        self.changed.append(setting.name)
        answer = (yield from _ask(setting.poll, setting.name)).payload
        return bool(answer) and setting.change(answer) is None


def _ask(request: Request, name: str) -> Script[Reply]:
    for _ in range(_TRIES):
        reply = yield request
        if reply.outcome in (Outcome.ANSWERED, Outcome.REFUSED):
            return reply
    raise _NoAnswerError(name)


def _read_key(name: str) -> Script[int | None]:
    return key_value((yield from _ask(key_poll(name), name)).payload)


def _read_signals() -> Script[dict[str, bool]]:
    """Whether each signal outside L1 is on, for the systems that are.

    One at a time, since a key that the receiver does not know spoils the whole question.
    """
    is_on = {}
    for system in bands.SYSTEMS:
        if (yield from _read_key(bands.enable_key(system))):
            for name in bands.signals_of(system):
                if (value := (yield from _read_key(bands.enable_key(name)))) is not None:
                    is_on[name] = bool(value)
    return is_on


def _words(signals: list[str]) -> str:
    return ", ".join(signals).replace("_", " ")


def _received_bytes(comms: bytes, ids: dict[int, Interface]) -> dict[Interface, int]:
    """From MON-COMMS."""
    blocks = (struct.unpack_from("<H10xI", comms, at) for at in range(8, len(comms) - 39, 40))
    return {ids[port]: count for port, count in blocks if port in ids}
