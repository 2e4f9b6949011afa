"""A thread for work that may block, so that the loop never does."""

import queue
import threading
from collections.abc import Callable


class Worker:
    """Runs jobs in order. A job handles the faults that it expects; any other ends the thread."""

    def __init__(self, name: str, most_waiting: int) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._most_waiting = most_waiting
        self._stopping = False
        self._thread = threading.Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    def submit(self, job: Callable[[], object]) -> bool:
        """False if too many jobs are waiting."""
        if self._jobs.qsize() >= self._most_waiting:
            return False
        self._jobs.put(job)
        return True

    def alive(self) -> bool:
        return self._thread.is_alive()

    def wait(self, timeout_s: float) -> bool:
        """Whether the jobs submitted so far were done in time."""
        done = threading.Event()
        self._jobs.put(done.set)
        return done.wait(timeout_s)

    def close(self, timeout_s: float) -> None:
        self._jobs.put(self._stop)
        self._thread.join(timeout_s)

    def _stop(self) -> None:
        self._stopping = True

    def _work(self) -> None:
        while not self._stopping:
            self._jobs.get()()
