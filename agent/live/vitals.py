"""Memory, temperature and free space. Reading them may block."""

import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True, slots=True)
class Vitals:
    memory_mb: float | None = None
    temperature_c: float | None = None
    disk_free_mb: float | None = None


def read_vitals(state_directory: Path) -> Vitals:
    return Vitals(
        _or_none(lambda: _number("/proc/self/statm", 1) * os.sysconf("SC_PAGE_SIZE") / 1e6),
        _or_none(lambda: _number("/sys/class/thermal/thermal_zone0/temp", 0) / 1e3),
        _or_none(lambda: shutil.disk_usage(state_directory).free / 1e6),
    )


def _number(path: str, column: int) -> int:
    return int(Path(path).read_bytes().split()[column])


def _or_none(read: Callable[[], float]) -> float | None:
    try:
        return round(read(), 1)
    except (OSError, ValueError, IndexError, TypeError):  # a sensor not yet ready reads as None
        return None
