"""A short listen to the whole bus, to tell what is wrong with it."""

import time
from contextlib import closing
from dataclasses import dataclass

from drivers.errors import InputError
from drivers.wheels.bus import open_bus
from drivers.wheels.faults import bus_fault
from drivers.wheels.odometer import Odometer
from drivers.wheels.profiles import bitrate, wheel_layout
from drivers.wheels.settings import WheelSettings
from drivers.wheels.survey import Guess, Survey, ids_text

_RECEIVE_S = 0.1  # an adapter that has booted is set up between two calls


@dataclass(frozen=True, slots=True)
class BusReport:
    frames: int = 0
    error_frames: int = 0
    guesses: tuple[Guess, ...] = ()
    problem: str | None = None  # the cause and the mend; None if the settings' signals came


def check_bus(settings: WheelSettings, listen_s: float = 2.0) -> BusReport:
    """Blocks while it opens the bus and listens. The profile must not be `none`."""
    try:
        odometer = Odometer(wheel_layout(settings), settings)
    except InputError as error:
        return BusReport(problem=str(error))
    survey = Survey()
    try:
        with closing(open_bus(settings)) as bus:
            end_s = time.monotonic() + bus.boot_s + listen_s
            while (left_s := end_s - time.monotonic()) > 0:
                for frame, _ in bus.receive(min(left_s, _RECEIVE_S)):
                    end_s = min(end_s, time.monotonic() + listen_s)
                    survey.add(frame)
                    odometer.feed(frame)
    except Exception as error:  # each of python-can's interfaces has its own
        return BusReport(problem=bus_fault(error, settings))

    problem, errors = None, bus.errors
    if not survey.frames:
        problem = (
            f"{settings.channel} {'has only error frames' if errors else 'is silent'}: switch the"
            f" robot on; check CAN-H, CAN-L, the termination and the {bitrate(settings)} bit/s"
        )
    elif unheard := odometer.unheard():
        problem = f"no measurement in {ids_text(unheard)}: {survey.advice()}"
    else:
        problem = odometer.warning or survey.objection(settings)
    return BusReport(survey.frames, errors, tuple(survey.guesses()), problem)
