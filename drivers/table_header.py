"""The lines above a table's rows, and which of them names the columns."""

import itertools
import re
from collections.abc import Callable, Collection

Names = tuple[str, ...]  # in lower case
Knows = Callable[[Names], bool]  # whether these name all the columns that a reader needs

_MOST_WORDS_BEFORE = 20
_UNIT = re.compile(  # or what stands for none
    r"[\[(].*|-*|1|%|[cm]?m|met(er|re)s?|ft|feet|[munµ]?s|sec(ond)?s?|weeks?|wk|rad|m/s|km/h"
    r"|(°|(decimal )?deg|yyyy|hh:mm|iso).*|utc|gpst|nan|n/a|null|none|units?|text"
)


class Heading:
    """Titles, remarks, the header and its units, from the top down."""

    def __init__(self, knows: Knows) -> None:
        self.lines: list[Names] = []
        self._known: dict[Names, bool] = {}  # the lines that it knows, and whether spaces part them
        self._knows = knows

    def add(self, words: Names, is_known: bool, is_spaced: bool) -> None:
        self.lines.append(words)
        if is_known:
            self._known[words] = is_spaced

    def header(self, columns: int) -> Names:
        """The nearest line that names about as many columns, with any units below it.

        One that the reader knows comes first, since a remark may have as many words.
        """
        units: Names = ()
        nearest: Names = ()
        for words, before in zip(self.lines[::-1], [*self.lines[-2::-1], ()], strict=False):
            repeats = len(words) == len(before) == len(set(before)) > len(set(words))  # names don't
            if repeats or sum(1 for word in words if _UNIT.fullmatch(word)) > 0.7 * len(words):
                units = words
            elif len(words) >= max(2, columns - 1):
                names = self._names(words, columns) if self._known.get(words) else words
                pairs = itertools.zip_longest(names, units[: len(names)], fillvalue="")
                names = tuple(f"{n} [{u.strip('[]()')}]" if u.strip("-") else n for n, u in pairs)
                if words in self._known or not self._known:
                    return names
                nearest = nearest or names
        return nearest

    def _names(self, words: Names, columns: int) -> Names:
        """Between spaces, not each word is a column: `Format: time [s] x [m]` names two."""
        if len(words) <= columns:
            return words
        names = tuple(re.findall(r"\S+(?: [\[(][^\])]*[\])])?", " ".join(words)))
        starts = range(min(len(names) - columns, _MOST_WORDS_BEFORE) + 1)
        return next((names[n:] for n in starts if self._knows(names[n : n + columns])), names)


def name_and_unit(column: str, units: Collection[str]) -> tuple[str, str]:
    """`x [mm]`, `x (mm)` and `x_mm` are `x` in `mm`. The unit is empty if it is none of these."""
    name, *notes = map(str.strip, re.split(r"[\[(]", column))
    if found := re.fullmatch(rf"(.+)[_ ]({'|'.join(units)})", name):
        return found[1], found[2]
    stated = (note.strip(" ])") for note in notes)
    return name, next((unit for unit in stated if unit in units), "")
