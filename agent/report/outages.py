"""The outages of a track that may be cut from one replay, or joined from several."""

from msgspec import UNSET

from agent.payloads import FixPayload


class OutageTally:
    """Each line has the counts since its replay began, so this adds up their changes."""

    def __init__(self) -> None:
        self._healed = self._unhealed = 0
        self._previous: tuple[int, int, int] | None = None  # seq, healed and unhealed

    def add(self, fix: FixPayload) -> None:
        healed, unhealed = fix.outages_healed, fix.outages_unhealed
        if healed is UNSET or unhealed is UNSET:
            return
        seq, was_healed, was_unhealed = self._previous or (fix.seq, 0, 0)
        if fix.seq <= seq or healed + unhealed < was_healed + was_unhealed:
            # Another replay. If its start is cut off, so are the outages until here.
            was_healed, was_unhealed = (healed, unhealed) if fix.seq else (0, 0)
        self._healed += healed - was_healed
        self._unhealed += unhealed - was_unhealed
        self._previous = fix.seq, healed, unhealed

    def figures(self) -> dict[str, int]:
        """Empty if no line had the counts, as from MQTT or release 0.1.0."""
        if self._previous is None:
            return {}
        # An outage from before a cut may change sides after it.
        return {"outages_healed": max(self._healed, 0), "outages_unhealed": max(self._unhealed, 0)}
