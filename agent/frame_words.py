"""Which frame a position is in, in the same words for status and the journal."""

from agent.payloads import FixPayload


def frame_words(fix: FixPayload) -> str:
    """For a fix with a position."""
    if fix.frame_rtk:
        return f"{fix.frame}, the RTK base's"
    if fix.frame_known:
        return f"{fix.frame}, tied to a known point"
    if fix.frame_earth:
        return f"{fix.frame}, follows the Earth, and has settled to {fix.sigma_abs_m:.2f} m"
    return f"{fix.frame}, kept from its start, not tied to a known point"
