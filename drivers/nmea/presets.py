"""What each consumer of NMEA needs. docs/nmea.md has the reasons and the recipes."""

from dataclasses import dataclass
from typing import Literal

Sentence = Literal["gst", "gsa", "hdt", "zda", "vtg", "gga", "rmc", "gsv"]
PresetName = Literal["none", "gpsd", "ardupilot", "px4", "ros", "agopengps", "openmower"]


@dataclass(frozen=True, slots=True)
class Preset:
    sentences: tuple[Sentence, ...] = ("gst", "gsa", "hdt", "vtg", "gga", "rmc")
    rate_hz: float = 0.0  # 0 is every epoch
    dead_reckoning_as_code: bool = False  # quality 1 for 6, which the consumer misreads
    unit_hdop: bool = False  # the consumer multiplies GST's errors by HDOP
    north_deg: int = 0  # how HDT writes due north


PRESETS: dict[PresetName, Preset] = {
    "none": Preset(),
    # gpsd 3.22 turns HDT into malformed JSON, and shows no satellites without GSV.
    "gpsd": Preset(sentences=("gst", "gsa", "vtg", "gga", "rmc", "gsv")),
    "ardupilot": Preset(sentences=("hdt", "vtg", "gga", "rmc"), dead_reckoning_as_code=True),
    # PX4 publishes at GGA, with the time of the last ZDA or RMC.
    "px4": Preset(
        sentences=("gst", "gsa", "hdt", "zda", "vtg", "gga", "rmc"), dead_reckoning_as_code=True
    ),
    # nmea_navsat_driver drops a heading of 0, and at quality 1 takes velocity from RMC alone.
    "ros": Preset(
        sentences=("gst", "hdt", "vtg", "gga", "rmc"),
        dead_reckoning_as_code=True,
        unit_hdop=True,
        north_deg=360,
    ),
    # AgIO discards all that waits past 301 characters, and takes HDT for a second antenna.
    "agopengps": Preset(sentences=("vtg", "gga"), rate_hz=10.0),
    # Each sentence republishes the pose, so send only those that add to it.
    "openmower": Preset(sentences=("gst", "gsa", "gga", "rmc")),
}
