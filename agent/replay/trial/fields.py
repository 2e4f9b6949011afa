"""What a trial adds to a line of `--jsonl`. None of it is sent over MQTT."""

from typing import Annotated, TypeAlias

from msgspec import UNSET, Meta, Struct, UnsetType, structs

from agent.payloads import FixPayload

GAP_LENGTHS_S = (60, 300, 900)
LEAD_IN_S = 20.0  # of good fixes before a gap; a real gap mostly has more
SCORED, UNSCORED = "scored", "unscored"

_Size: TypeAlias = Annotated[float, Meta(ge=0, le=1e8)]
_Count: TypeAlias = Annotated[int, Meta(ge=0, le=10**9)]
_Place: TypeAlias = tuple[
    Annotated[float, Meta(ge=-90, le=90)],
    Annotated[float, Meta(ge=-180, le=180)],
    Annotated[float, Meta(ge=-1e8, le=1e8)],
]


class GapFields(Struct, frozen=True, omit_defaults=True, gc=False):
    """An estimator from which RTK has been withheld for `age_s`."""

    length_s: int
    age_s: _Size
    error_m: _Size | None = None  # horizontal; it needs a position and a reference
    sigma_m: _Size | None = None  # the stated horizontal RMS
    end: str | None = None  # on the gap's last line


class TrialFields(Struct, frozen=True, omit_defaults=True, gc=False):
    rtk: str  # these two as `rtk.enabled` would have given them
    rtk_false_fixes: _Count
    reference: _Place | None = None  # the receiver's fix: lat_deg, lon_deg and height_m
    reference_shifts: bool = False  # here, fixes that were refused have outlasted the frame
    gaps: tuple[GapFields, ...] = ()


class TrackLine(FixPayload, frozen=True, kw_only=True, gc=False):
    rtk_trial: TrialFields | UnsetType = UNSET


def with_trial(payload: FixPayload, trial: TrialFields) -> TrackLine:
    return TrackLine(**structs.asdict(payload), rtk_trial=trial)
