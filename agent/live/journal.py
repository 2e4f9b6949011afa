"""Logs on standard error, with the journal's priorities, few repeats and no waiting."""

import logging
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial

from agent.config.loading import without_logins
from agent.worker import Worker

_FIRST_PAUSE_S = 10.0
_LONGEST_PAUSE_S = 3600.0
_CLOSE_S = 0.2
_MOST_KINDS = 100  # past this, all new kinds of message share one allowance
_MOST_CHARACTERS = 4000
_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}
_NUMBERS = re.compile(r"\d+")


@dataclass(slots=True)
class _Quiet:
    pause_s: float
    until_mono_s: float
    held: int = 0
    newest: tuple[int, str] = (0, "")  # its level and text


class Journal(logging.Handler):
    """The first message of a kind goes out at once; repeats are counted, at growing pauses."""

    def __init__(
        self, write: Callable[[int, str], object], clock: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__(logging.INFO)
        self._write = write
        self._clock = clock
        self._quiet: dict[str, _Quiet] = {}

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()[:_MOST_CHARACTERS]
        kind = _NUMBERS.sub("", text)
        if kind not in self._quiet and len(self._quiet) >= _MOST_KINDS:
            kind = ""
        if quiet := self._quiet.get(kind):
            quiet.held += 1
            quiet.newest = record.levelno, text
        else:
            self._quiet[kind] = _Quiet(_FIRST_PAUSE_S, self._clock() + _FIRST_PAUSE_S)
            self._write(record.levelno, self.format(record)[:_MOST_CHARACTERS])

    def poll(self, *, last: bool = False) -> None:
        now_mono_s = self._clock()
        self.acquire()
        try:
            for kind, quiet in list(self._quiet.items()):
                if now_mono_s < quiet.until_mono_s and not last:
                    continue
                del self._quiet[kind]
                if quiet.held:
                    level, text = quiet.newest
                    self._write(level, f"{text} ({quiet.held} more in {quiet.pause_s:.0f} s)")
                    pause_s = min(2 * quiet.pause_s, _LONGEST_PAUSE_S)
                    self._quiet[kind] = _Quiet(pause_s, now_mono_s + pause_s)
        finally:
            self.release()


@contextmanager
def journal_on_stderr() -> Iterator[Journal]:
    worker = Worker("journal", most_waiting=200)
    to_journal = _stderr_is_journal()
    journal = Journal(lambda level, text: worker.submit(partial(_print, to_journal, level, text)))
    root = logging.getLogger()
    root.addHandler(journal)
    for package in ("agent", "drivers"):
        logging.getLogger(package).setLevel(logging.INFO)
    logging.captureWarnings(True)
    try:
        yield journal
    finally:
        root.removeHandler(journal)
        journal.poll(last=True)
        worker.close(_CLOSE_S)


def _stderr_is_journal() -> bool:
    with suppress(OSError):
        stream = os.fstat(2)
        return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
    return False


def _print(to_journal: bool, level: int, text: str) -> None:
    name = logging.getLevelName(level).lower()
    prefix = f"<{_PRIORITIES.get(level, 7)}>" if to_journal else f"phasefix: {name}: "
    lines = "".join(f"{prefix}{line}\n" for line in without_logins(text).splitlines())
    with suppress(OSError):
        os.write(2, lines.encode(errors="replace"))  # sys.stderr's lock could hold up the exit
