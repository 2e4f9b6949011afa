"""The `wheels` section of the configuration."""

import math
from typing import Annotated, Literal

from msgspec import Meta, Struct

Profile = Literal["agilex", "odrive", "vesc", "canopen", "isobus", "j1939", "dbc", "none"]
Reading = Literal["auto", "speeds", "counters", "ground_speed", "selected_speed", "axle_speed"]

# The first of each is what `auto` reads.
READINGS: dict[str, tuple[Reading, ...]] = {
    "agilex": ("speeds", "counters"),
    "odrive": ("counters", "speeds"),
    "vesc": ("counters", "speeds"),
    "canopen": ("counters", "speeds"),
    "isobus": ("speeds", "counters", "ground_speed", "selected_speed"),
    "j1939": ("speeds", "axle_speed"),
}
_HIGHEST_NODE = {"odrive": 63, "vesc": 255, "canopen": 127, "isobus": 253, "j1939": 253}


class WheelSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """Wheel odometry over CAN."""

    profile: Annotated[Profile, Meta(description="What sends the wheels' motion.")] = "agilex"
    interface: Annotated[
        str, Meta(description="The adapter, as python-can names it: `socketcan`, `slcan`, ...")
    ] = "socketcan"
    channel: Annotated[
        str, Meta(description="The bus, as python-can names it: `can0`, `/dev/ttyACM1`, ...")
    ] = "can0"
    bitrate: Annotated[
        int,
        Meta(
            ge=0,
            le=1_000_000,
            description="Bits a second; 0 is the profile's usual rate. SocketCAN ignores it.",
        ),
    ] = 0
    reading: Annotated[
        Reading, Meta(description="Which of the profile's measurements to read.")
    ] = "auto"
    steering: Annotated[
        Literal["differential", "skid", "ackermann", "four_wheel"],
        Meta(
            description="How an AgileX robot turns: `ackermann` for a Hunter, `four_wheel` for a"
            " Ranger."
        ),
    ] = "differential"
    nodes: Annotated[
        tuple[int, ...],
        Meta(
            max_length=2,
            description="Controller ids, left then right, or one for speed alone. For `isobus`"
            " and `j1939`, the speed's sender. Empty is the profile's default.",
        ),
    ] = ()

    track_m: Annotated[
        float, Meta(ge=0.01, le=100, description="Distance between the left and right wheels.")
    ] = 0.583
    wheelbase_m: Annotated[
        float, Meta(ge=0.01, le=100, description="Distance between the axles, for Ackermann.")
    ] = 0.65
    wheel_diameter_m: Annotated[
        float, Meta(ge=0.001, le=10, description="For signals in turns, rpm or counts.")
    ] = 0.33
    gear_ratio: Annotated[
        float, Meta(ge=1e-3, le=1e6, description="Motor or encoder turns in one wheel turn.")
    ] = 1.0
    counts_per_turn: Annotated[
        float, Meta(ge=1, le=1e10, description="Counts in one encoder turn (`canopen`, `dbc`).")
    ] = 4096.0
    motor_poles: Annotated[
        int, Meta(ge=2, le=1000, description="Magnet poles of a motor, not pairs (`vesc`).")
    ] = 14
    counter_modulus: Annotated[
        int,
        Meta(ge=0, description="The count at which a counter wraps; 0 if it uses all its bits."),
    ] = 0

    left_sign: Annotated[
        Literal[1, -1], Meta(description="-1 if the left wheel counts down going forward.")
    ] = 1
    right_sign: Annotated[
        Literal[1, -1], Meta(description="-1 if the right wheel counts down going forward.")
    ] = 1
    distance_scale: Annotated[
        float, Meta(description="Multiplies the wheels' travel; negative if it runs backwards.")
    ] = 1.0
    turn_scale: Annotated[
        float, Meta(description="Multiplies the turn; negative if left and right are swapped.")
    ] = 1.0
    time_offset_s: Annotated[
        float, Meta(description="Added to the CAN frames' times; negative if they come late.")
    ] = 0.0

    pdo_base: Annotated[
        int, Meta(ge=0, le=0x7FF, description="`canopen`: the PDO's id less the node id.")
    ] = 0x180
    pdo_byte: Annotated[
        int, Meta(ge=0, le=7, description="`canopen`: where the value starts, from 0.")
    ] = 0
    pdo_bits: Annotated[Literal[16, 24, 32], Meta(description="`canopen`: its width.")] = 32

    dbc: Annotated[str, Meta(description="`dbc`: the path of the DBC file.")] = ""
    left_signal: Annotated[
        str,
        Meta(
            description="`dbc`: the left wheel's speed or counter, as `MESSAGE.SIGNAL`."
            " `MESSAGE.SIGNAL [km/h]` overrides the file's unit."
        ),
    ] = ""
    right_signal: Annotated[str, Meta(description="`dbc`: the same for the right wheel.")] = ""
    speed_signal: Annotated[
        str, Meta(description="`dbc`: the vehicle's speed or counter, in place of those two.")
    ] = ""
    turn_signal: Annotated[
        str, Meta(description="`dbc`: a turn rate, curvature or steering angle, left positive.")
    ] = ""
    reverse_signal: Annotated[
        str, Meta(description="`dbc`: what shows reverse, as `MESSAGE.SIGNAL = VALUE`.")
    ] = ""
    signed: Annotated[
        bool,
        Meta(description="`dbc`: signals of an unsigned type do run backwards in reverse."),
    ] = False
    steering_ratio: Annotated[
        float,
        Meta(ge=0.01, le=1000, description="`dbc`: the steering signal over the wheels' angle."),
    ] = 1.0

    def __post_init__(self) -> None:
        for key in ("distance_scale", "turn_scale"):
            if not 1e-6 <= abs(getattr(self, key)) <= 1e6:
                raise ValueError(f"wheels.{key} must be a factor such as 1.02 or -1, and not 0")
        if not math.isfinite(self.time_offset_s):
            raise ValueError("wheels.time_offset_s must be a number of seconds")
        if self.profile == "none":
            return
        readings = ("auto", *READINGS.get(self.profile, ()))
        if self.reading not in readings:
            raise ValueError(f"wheels.reading must be {' or '.join(readings)} for {self.profile}")
        if self.profile == "agilex" and (self.steering, self.reading) == ("four_wheel", "counters"):
            raise ValueError('wheels.steering "four_wheel" needs wheels.reading = "speeds"')
        if self.pdo_byte + self.pdo_bits // 8 > 8:
            raise ValueError("wheels.pdo_byte and pdo_bits reach past the frame's 8 bytes")
        self._check_nodes()
        self._check_signals()

    @property
    def motor_turn_m(self) -> float:
        """Travel in one turn of the motor or encoder."""
        return math.pi * self.wheel_diameter_m / self.gear_ratio

    def _check_nodes(self) -> None:
        if not self.nodes:
            return
        if self.profile not in _HIGHEST_NODE:
            raise ValueError(f"wheels.nodes has no meaning for {self.profile}: remove it")
        highest = _HIGHEST_NODE[self.profile]
        if not all(0 <= node <= highest for node in self.nodes):
            raise ValueError(f"wheels.nodes must be from 0 to {highest} for {self.profile}")
        if len(set(self.nodes)) < len(self.nodes):
            raise ValueError("wheels.nodes must differ; for a single motor, give one")
        if self.profile in ("isobus", "j1939") and len(self.nodes) > 1:
            raise ValueError(
                f"wheels.nodes takes one address for {self.profile}: the speed's sender"
            )

    def _check_signals(self) -> None:
        travel = (bool(self.left_signal), bool(self.right_signal), bool(self.speed_signal))
        if self.profile != "dbc":
            if self.dbc or any(travel) or self.turn_signal or self.reverse_signal:
                raise ValueError('wheels.dbc and the signal keys need wheels.profile = "dbc"')
        elif not self.dbc:
            raise ValueError('wheels.profile "dbc" needs wheels.dbc, the path of the DBC file')
        elif travel not in ((True, True, False), (False, False, True)):
            raise ValueError(
                "wheels.dbc needs wheels.left_signal and right_signal, or wheels.speed_signal"
            )
