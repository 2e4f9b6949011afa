"""What happens to the demo's robot, and the words that tell it."""

from dataclasses import replace

from drivers.simulated.route import field
from drivers.simulated.scenario import Outage, RtkErrors, RtkGap, Scenario

DURATION_S = 66.0
ANTENNA_OFFSET_M = (0.3, 0.0, 0.8)
_SHED = Outage(start_s=18.0, duration_s=3.0)
_FIRST_CORRECTIONS_S = 30.0
_GAP = RtkGap(start_s=42.0, duration_s=18.0, hold_s=0.0)  # a real minute's hold would not fit
_CHAPTERS = {
    0.0: "No base and no corrections: the carrier phase alone tracks the robot.",
    _SHED.start_s: f"No sky for {_SHED.duration_s:.0f} s: the wheels carry the position.",
    _SHED.start_s + _SHED.duration_s: "The sky is back.",
}
_RTK_CHAPTERS = {
    _FIRST_CORRECTIONS_S: "RTK corrections come. With their fix, the track takes the base's frame.",
    _GAP.start_s: "The corrections stop. Compare our error with the receiver's own.",
    _GAP.start_s + _GAP.duration_s: "The corrections are back.",
}


def scenario_of(duration_s: float, seed: int, with_rtk: bool) -> Scenario:
    still = Scenario(duration_s, seed, heading_deg=90.0, antenna_offset_m=ANTENNA_OFFSET_M)
    return replace(
        still,
        route=list(field(duration_s, row_m=14.0, speed_m_s=2.0)),
        events=[_SHED, RtkGap(0.0, _FIRST_CORRECTIONS_S), _GAP],
        rtk=RtkErrors(refix_s=2.0) if with_rtk else None,
    )


def caption(scenario: Scenario, elapsed_s: float) -> str:
    chapters = _CHAPTERS | (_RTK_CHAPTERS if scenario.rtk else {})
    return chapters[max(start_s for start_s in chapters if start_s <= max(elapsed_s, 0.0))]
