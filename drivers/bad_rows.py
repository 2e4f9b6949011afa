"""The one rule for flaws in a user's file: skip and count a bad row, refuse a mostly bad file."""

import logging
from types import TracebackType

from drivers.errors import InputError

MAX_BAD_ROWS = 10_000  # more than the good ones so far, past which the rest is not waited for
_MAX_CAUSE_CHARS = 300

log = logging.getLogger(__name__)


class BadRows:
    """Read a file inside it, adding to `good` or calling `skip` for each row that matters.

    On leaving, it gives one warning for all that were skipped, or raises `InputError` if they
    outnumber the good ones. `mend` ends that error.
    """

    def __init__(self, name: str, mend: str = "is it the right file?", row: str = "row") -> None:
        self.good = 0
        self.skipped = 0
        self._name, self._mend, self._row = name, mend, row
        self._first = ""

    def skip(self, line_number: int, cause: str) -> None:
        self.skipped += 1
        self._first = self._first or f"line {line_number}: {cause[:_MAX_CAUSE_CHARS]}"
        if self.skipped > self.good + MAX_BAD_ROWS:
            raise self._refusal()

    def __enter__(self) -> "BadRows":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        if kind is None and self.skipped > self.good:
            raise self._refusal()
        # A reader that is closed before its file ends has still skipped what it skipped.
        if self.skipped and kind in (None, GeneratorExit):
            others = f"{self.skipped:,} bad {self._row}s, of which this is the first"
            what = f"this {self._row}" if self.skipped == 1 else others
            log.warning("%s, %s; skipped %s", self._name, self._first, what)

    def _refusal(self) -> InputError:
        return InputError(
            f"{self._name}, {self._first}; {self.skipped:,} of {self.skipped + self.good:,}"
            f" {self._row}s can't be read: {self._mend}"
        )
