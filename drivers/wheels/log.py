"""Wheel motion from a CAN log."""

import logging
import math
import os
from collections.abc import Iterator

from drivers.errors import InputError
from drivers.wheels.bus_choice import BusChoice
from drivers.wheels.dates import DATED_S
from drivers.wheels.formats import read_frames
from drivers.wheels.odometer import Odometer
from drivers.wheels.profiles import wheel_layout
from drivers.wheels.settings import WheelSettings
from drivers.wheels.signals import Frame
from drivers.wheels.survey import Survey, ids_text
from estimator.gpstime import gps_from_unix
from estimator.measurements import Motion

_SURVEYED_FRAMES = 200_000

log = logging.getLogger(__name__)


def read_wheels(path: str | os.PathLike[str], settings: WheelSettings) -> Iterator[Motion]:
    """The motions of a log stamped in UTC. Raises `InputError` if it holds none."""
    if settings.profile == "none":
        raise InputError(f'wheels.profile is "none": set the profile that {path} needs')
    layout = wheel_layout(settings)
    odometer, survey = Odometer(layout, settings), Survey()
    frames = read_frames(path, start_is_given=settings.time_offset_s >= DATED_S)
    buses = BusChoice(layout.signals, settings.channel)
    moved, is_canopen = False, settings.profile == "canopen"
    try:
        for frame in buses.chosen(frames):
            if (is_canopen or not moved) and survey.frames < _SURVEYED_FRAMES:
                survey.add(frame)
            time_gps_s = gps_from_unix(frame.stamp_s + settings.time_offset_s)
            if motion := odometer.feed(Frame(time_gps_s, frame.can_id, frame.data, frame.bus)):
                moved = True
                yield motion
        if motion := odometer.flush(math.inf):
            moved = True
            yield motion
    finally:  # a replay stops reading where its GNSS log ends
        jumps = f"a wheel counter jumped {odometer.jumps} times" if odometer.jumps else None
        for warning in (buses.warning, odometer.warning, survey.objection(settings), jumps):
            if warning and moved:
                log.warning("%s: %s", path, warning)
    if not moved:
        cause = buses.warning or survey.objection(settings)  # or the encoders get the blame
        if cause and not odometer.unheard():
            raise InputError(f"{path} gives no motion: {cause}")
        raise InputError(f"{path} {_why_no_motion(odometer, survey, settings)}")


def _why_no_motion(odometer: Odometer, survey: Survey, settings: WheelSettings) -> str:
    if not survey.frames:
        return "holds no CAN frames: give a candump, ASC, BLF, CSV, MF4, SQLite or TRC log"
    if unheard := odometer.unheard():
        missing = f"has no measurement in {ids_text(unheard)}"
        return f"{missing}, which wheels.profile {settings.profile} reads: {survey.advice()}"
    if odometer.jumps:
        return "has wheel counters that jump at every frame: check the wheel size and gearing"
    return "has too few wheel frames, or stamps that are not times: record with `candump -L can0`"
