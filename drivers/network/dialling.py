"""Connecting in the background, with back-off."""

import random
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

_FIRST_PAUSE_S = 0.5
_LONGEST_PAUSE_S = 15.0

T = TypeVar("T")


class Backoff:
    """Doubling pauses, scattered so that a fleet does not return in one instant."""

    def __init__(self, longest_s: float = _LONGEST_PAUSE_S) -> None:
        self._longest_s = longest_s
        self._pause_s = _FIRST_PAUSE_S

    def reset(self) -> None:
        self._pause_s = _FIRST_PAUSE_S

    def next_s(self) -> float:
        pause_s, self._pause_s = self._pause_s, min(2 * self._pause_s, self._longest_s)
        return pause_s * random.uniform(0.5, 1.0)


def dial_aside(dial: Callable[[], T]) -> Future[T]:
    """A look-up can block for half a minute. An executor's thread would hold up the exit."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(dial())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=work, name="dial", daemon=True).start()
    return future
