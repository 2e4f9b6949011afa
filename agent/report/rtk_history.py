"""RTK over a track: its states, and what a trial adds."""

from array import array

import numpy as np
from msgspec import UNSET

from agent.payloads import RTK_STATES
from agent.replay.rtk import RtkTally
from agent.replay.trial.fields import GAP_LENGTHS_S, SCORED, TrackLine, TrialFields
from agent.replay.trial.table import TrialTable
from drivers.tracks.reference import Reference
from estimator.arrays import Floats
from estimator.fix import RtkState

STATES: tuple[RtkState | None, ...] = (*reversed(RtkState), None)  # the best first


class RtkHistory:
    def __init__(self) -> None:
        self.tally = RtkTally()
        self.trial: TrialTable | None = None
        self.has_base_frame = False
        self._states, self._references = array("d"), array("d")
        self._gaps = {length_s: array("d") for length_s in GAP_LENGTHS_S}

    def add(self, line: TrackLine) -> None:
        self.has_base_frame |= line.frame_rtk is True
        if line.rtk_trial is not UNSET:
            self.trial = self.trial or TrialTable()
            self.trial.add(line)
            self._add_trial(line.time_gps_s, line.rtk_trial)
        elif line.rtk is not UNSET:
            self._add_state(line.time_gps_s, line.rtk, line.rtk_false_fixes or 0)

    def states(self) -> Floats:
        """Columns of time, and of the index in `STATES`."""
        return _columns(self._states, 2)

    def gaps(self, length_s: int) -> Floats:
        """Columns of time, error, stated error, and 1 at a scored end."""
        return _columns(self._gaps[length_s], 4)

    def reference(self) -> Reference:
        """The trial's."""
        time_gps_s, lat_deg, lon_deg, height_m = _columns(self._references, 4)
        return Reference(time_gps_s, lat_deg, lon_deg, height_m, fixed=True, left_out=0)

    def _add_state(self, time_gps_s: float, name: str, false_fixes: int) -> None:
        self.tally.add(time_gps_s, name, false_fixes)
        self._states.extend((time_gps_s, STATES.index(RTK_STATES.get(name))))

    def _add_trial(self, time_gps_s: float, trial: TrialFields) -> None:
        self._add_state(time_gps_s, trial.rtk, trial.rtk_false_fixes)
        if trial.reference:
            self._references.extend((time_gps_s, *trial.reference))
        for gap in trial.gaps:
            values = self._gaps.get(gap.length_s)
            if values is not None and gap.error_m is not None and gap.sigma_m is not None:
                values.extend((time_gps_s, gap.error_m, gap.sigma_m, gap.end == SCORED))


def _columns(values: "array[float]", count: int) -> Floats:
    return np.frombuffer(values).reshape(-1, count).T
