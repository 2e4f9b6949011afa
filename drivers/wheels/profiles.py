"""The built-in profiles: each maps the settings to a `Layout`."""

from collections.abc import Callable

from drivers.wheels.settings import READINGS, Reading, WheelSettings
from drivers.wheels.signals import (
    EXTENDED,
    Field,
    Layout,
    Quantity,
    Signal,
    Telltale,
    parameter_group,
)

DEFAULT_NODES = {"odrive": (0, 1), "vesc": (0, 1), "canopen": (1, 2)}
_SLOW_BUSES = ("odrive", "isobus", "j1939")

# SAE J1939-71 and ISO 11783-7: higher values mean "error" or "not available".
_VALID_16 = (0, 0xFAFF)
_VALID_32 = (0, 0xFAFF_FFFF)

_IS_RANGER = (
    "the robot sends a steering mode (0x291), as an AgileX Ranger does, whose turns are misread:"
    ' set wheels.steering = "four_wheel"'
)
_IS_STEERED = (
    "the robot sends a steering angle, which is not read: set wheels.steering ="
    ' "ackermann" for an AgileX Hunter, or "four_wheel" for a Ranger'
)


def wheel_layout(settings: WheelSettings) -> Layout:
    """Raises `InputError` if a DBC file does not give what the settings name."""
    if settings.profile == "dbc":
        from drivers.wheels.dbc import dbc_layout  # only those who use it pay its memory

        return dbc_layout(settings)
    reading = READINGS[settings.profile][0] if settings.reading == "auto" else settings.reading
    return _PROFILES[settings.profile](settings, reading)


def bitrate(settings: WheelSettings) -> int:
    return settings.bitrate or (250_000 if settings.profile in _SLOW_BUSES else 500_000)


def _agilex(settings: WheelSettings, reading: Reading) -> Layout:
    """Protocol v2, from ugv_sdk's agilex_protocol_v2.h."""
    if reading == "counters":
        left, right = (Signal(Quantity.COUNTER, 0x311, Field(at, 4, "big"), 1e-3) for at in (0, 4))
        return Layout((left, right))

    def motion(quantity: Quantity, byte: int) -> Signal:
        return Signal(quantity, 0x221, Field(byte, 2, "big"), 1e-3)

    speed, turn_rate = motion(Quantity.SPEED, 0), motion(Quantity.TURN_RATE, 2)
    angle = motion(Quantity.INNER_STEERING, 6)
    mode = Signal(Quantity.MODE, 0x291, Field(0, 1, "big", "unsigned"), valid=(0, 4))
    if settings.steering == "four_wheel":
        return Layout((speed,), angle, mode=mode, spin=turn_rate)
    if settings.steering == "ackermann":
        return Layout((speed,), angle, telltale=Telltale(mode, _IS_RANGER))
    telltale = Telltale(angle, _IS_STEERED, unless=0)
    return Layout((speed,), turn_rate, sideways=motion(Quantity.SPEED, 4), telltale=telltale)


def _odrive(settings: WheelSettings, reading: Reading) -> Layout:
    """CANSimple's encoder estimates, in turns and turns a second."""
    field = Field(0 if reading == "counters" else 4, 4, "little", "float")
    return _motors(settings, reading, lambda node: node << 5 | 0x09, field, per_turn=1)


def _vesc(settings: WheelSettings, reading: Reading) -> Layout:
    """Status 5 counts six to an electrical turn; status 1 has electrical turns a minute."""
    command, per_pole_pair = (27, 6) if reading == "counters" else (9, 60)
    per_turn = per_pole_pair * settings.motor_poles / 2
    field = Field(0, 4, "big")
    return _motors(settings, reading, lambda node: EXTENDED | command << 8 | node, field, per_turn)


def _canopen(settings: WheelSettings, reading: Reading) -> Layout:
    """A position in counts, or a velocity in counts a second, in one PDO of each node."""
    is_range = reading == "counters" and settings.counter_modulus > 0
    size = settings.pdo_bits // 8
    field = Field(settings.pdo_byte, size, "little", "unsigned" if is_range else "signed")
    base = settings.pdo_base
    return _motors(settings, reading, lambda node: base + node, field, settings.counts_per_turn)


def _motors(
    settings: WheelSettings,
    reading: Reading,
    can_id: Callable[[int], int],
    field: Field,
    per_turn: float,
) -> Layout:
    quantity = Quantity.COUNTER if reading == "counters" else Quantity.SPEED
    scale = settings.motor_turn_m / per_turn
    nodes = settings.nodes or DEFAULT_NODES[settings.profile]
    modulus = settings.counter_modulus
    return Layout(tuple(Signal(quantity, can_id(n), field, scale, modulus=modulus) for n in nodes))


def _isobus(settings: WheelSettings, reading: Reading) -> Layout:
    number = {"ground_speed": 0xFE49, "selected_speed": 0xF022}.get(reading, 0xFE48)
    can_id, mask = parameter_group(number, settings.nodes)
    word = Field(0, 2, "little", "unsigned")
    if reading == "counters":
        field, modulus = Field(2, 4, "little", "unsigned"), _VALID_32[1] + 1
        travel = Signal(Quantity.COUNTER, can_id, field, 1e-3, 0, mask, _VALID_32, modulus)
    else:
        # The selected speed may itself come from GNSS. Only wheels (0) and radar (1) will do.
        source = Field(7, 1, "little", "unsigned", shift=2, bits=3), frozenset((0, 1))
        only_if = (source,) if reading == "selected_speed" else ()
        travel = Signal(Quantity.SPEED, can_id, word, 1e-3, 0, mask, _VALID_16, only_if=only_if)
    direction = Field(7, 1, "little", "unsigned", bits=2)
    gear = Signal(Quantity.GEAR, can_id, direction, id_mask=mask, valid=(0, 1))
    # Guidance counts curvature to the right, in quarters per kilometre from -8032.
    guidance_id, guidance_mask = parameter_group(0xAC00)
    turn = Signal(Quantity.CURVATURE, guidance_id, word, -0.25e-3, 8.032, guidance_mask, _VALID_16)
    return Layout((travel,), turn, gear=gear, reverse_gear=0, signed=False)


def _j1939(settings: WheelSettings, reading: Reading) -> Layout:
    """CCVS's wheel-based speed or EBC2's front axle speed, in 1/256 km/h."""
    number, byte = (0xFEBF, 0) if reading == "axle_speed" else (0xFEF1, 1)
    can_id, mask = parameter_group(number, settings.nodes)
    field = Field(byte, 2, "little", "unsigned")
    speed = Signal(Quantity.SPEED, can_id, field, 1 / 256 / 3.6, id_mask=mask, valid=_VALID_16)
    return Layout((speed,), signed=False)


_PROFILES: dict[str, Callable[[WheelSettings, Reading], Layout]] = {
    "agilex": _agilex,
    "odrive": _odrive,
    "vesc": _vesc,
    "canopen": _canopen,
    "isobus": _isobus,
    "j1939": _j1939,
}
