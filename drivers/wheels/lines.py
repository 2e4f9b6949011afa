"""What the text formats of CAN logs share."""

import re
from collections.abc import Callable, Iterable, Iterator

from drivers.bad_rows import BadRows
from drivers.text import check_idle_lines
from drivers.wheels.signals import EXTENDED, Frame

_EVENT = re.compile(r"\W*\d")  # a line with a stamp or a number tells of something, if no frame


def line_frames(
    lines: Iterable[str], name: str, parse: Callable[[str], Frame | None]
) -> Iterator[Frame]:
    """`parse` gives None for a line with no data frame, and raises `ValueError` for a bad one."""
    idle = 0
    with BadRows(name, "export it again", "line") as bad:
        for number, line in enumerate(lines, 1):
            try:
                frame = parse(line)
            except ValueError as error:
                bad.skip(number, str(error))
                continue
            if frame:
                bad.good += 1
                yield frame
            elif not _EVENT.match(line):
                idle += 1
                check_idle_lines(name, idle, number - idle)


def frame_id(number: int, is_extended: bool) -> int:
    """An id too large for 11 bits is an extended one, whether it is marked so or not."""
    if not 0 <= number < 1 << 29:
        raise ValueError("its id has more than 29 bits")
    return number | EXTENDED * (is_extended or number > 0x7FF)


def data_bytes(words: list[str], size: int, base: int = 16) -> bytes:
    if len(words) < size:
        raise ValueError(f"it has {len(words)} of its {size} bytes")
    try:
        return bytes([int(word, base) for word in words[:size]])
    except ValueError:
        raise ValueError(f"{' '.join(words[:size])[:40]!r} is not {size} bytes") from None
