"""What health says about RTK."""

from estimator.fix import Fix, RtkState
from estimator.settings import SHIFT_LIMIT_M

_BRIEF_S = 10.0  # a shorter gap is part of RTK's usual day, and costs nothing
_MENDS = {
    RtkState.SILENT: ": turn on NAV-PVT in it, or set receiver.configure = true",
    RtkState.NONE: ": check that corrections reach it",
    RtkState.OLD: ": check the corrections' link",
}


def rtk_warning(fix: Fix | None) -> str | None:
    """Only the figures vary while a cause lasts, so that the journal tells of it once."""
    if fix is None or fix.rtk is None or fix.solution is None:
        return None
    rtk = fix.rtk
    if rtk.state is RtkState.REFUSED and rtk.miss_m > SHIFT_LIMIT_M:
        return (
            f"the receiver's RTK fix is {rtk.miss_m:.0f} m from where the satellites put it, and is"
            " refused: check the base's coordinates"
        )
    if rtk.state is RtkState.REFUSED:
        return (
            f"the receiver's RTK fix is {rtk.miss_m:.2f} m from the carrier phase's track, and is"
            " refused: if it lasts, it wins, in a new frame"
        )
    is_brief = fix.frame_rtk and rtk.fix_age_s is not None and rtk.fix_age_s < _BRIEF_S
    if rtk.state in (RtkState.FIXED, RtkState.JOINING) or is_brief:
        return None
    why = rtk.state.value + _MENDS.get(rtk.state, "")
    if not fix.frame_rtk:
        return f"positions are not in the RTK base's frame ({why})"
    since = "" if rtk.fix_age_s is None else f" for {rtk.fix_age_s:.0f} s"
    return f"no RTK fix{since}, so the carrier phase carries its frame on ({why})"
