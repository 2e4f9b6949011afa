"""What the readers of files warn of, kept for a command to tell in its own place."""

import contextlib
import logging
from collections.abc import Iterator

_MAX_KEPT = 20


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            # The estimator's faults are counted, and told once.
            if record.name != "agent.tracker" and len(messages) < _MAX_KEPT:
                messages.append(record.getMessage())

    collector = Collector(logging.WARNING)
    logging.getLogger().addHandler(collector)
    try:
        yield messages
    finally:
        logging.getLogger().removeHandler(collector)
