"""Collects each satellite's pages until they make a whole, current and possible ephemeris."""

import math
from dataclasses import replace

from drivers.navigation import beidou, galileo, glonass, gps
from drivers.navigation.pages import Page, Pages
from estimator.gpstime import assumed_leap_s
from estimator.navigation import Ephemeris, GlonassEphemeris, LeapSeconds, Navigation
from estimator.satellites import System, system_of

_HOUR_S = 3600.0
_MAX_AGE_S = {  # of a set on arrival; how long it then serves is the estimator's choice
    System.GPS: 4 * _HOUR_S,
    System.GALILEO: 4 * _HOUR_S,
    System.BEIDOU: 6 * _HOUR_S,
    System.QZSS: 2 * _HOUR_S,
    System.GLONASS: 1 * _HOUR_S,
}
_WARNS = {
    System.GPS: gps.warns,
    System.GALILEO: galileo.warns,
    System.BEIDOU: beidou.warns,
    System.QZSS: gps.warns,
    System.GLONASS: glonass.warns,
}
_PAGE_LIFE_S = 1_800.0  # far less than any issue number takes to come round again
_PARAMETER_LIFE_S = 600.0  # satellites send old and new ionosphere models side by side


class Assembler:
    def __init__(self) -> None:
        self._pages: dict[int, dict[int, tuple[float, Page]]] = {}
        self._ephemerides: dict[int, Ephemeris] = {}
        self._parameters: dict[type, tuple[float, Navigation]] = {}
        self.ephemerides = 0
        self.refused = 0

    def forget(self) -> None:
        self._pages.clear()
        self._ephemerides.clear()
        self._parameters.clear()

    def add(self, page: Page, now_gps_s: float, leap_s: int | None) -> list[Navigation]:
        """What is new with this page. `leap_s` is the receiver's, if it is sure of it."""
        system = system_of(page.satellite)
        warns = _WARNS[system](page)
        if page.number in _ephemeris_pages(page.satellite):
            news = self._assemble(page, now_gps_s, leap_s)
        elif warns:
            news = []
            self._pages.pop(page.satellite, None)  # they are from before the warning
        else:
            read = galileo.parameters if system is System.GALILEO else gps.parameters
            return self._new_parameters(read(page, now_gps_s), now_gps_s)
        # One page is enough to condemn a satellite; only a whole set clears it.
        last = self._ephemerides.get(page.satellite)
        if warns and last and last.healthy:
            return self._if_new(replace(last, healthy=False))
        if not last and system is System.GALILEO and page.number == galileo.DUMMY_WORD:
            # No set will come to say so, and one from a cache or a file may be in use.
            self._ephemerides[page.satellite] = galileo.without_orbit(page.satellite, now_gps_s)
            return [self._ephemerides[page.satellite]]
        return news

    def _assemble(self, page: Page, now_gps_s: float, leap_s: int | None) -> list[Navigation]:
        system, needed = system_of(page.satellite), _ephemeris_pages(page.satellite)
        _, last = self._pages.get(page.satellite, {}).get(page.number, (0.0, None))
        pages = self._keep(page, now_gps_s)
        if pages.keys() != needed or page == last:  # most of Galileo's pages are plain repeats
            return []
        found: Ephemeris | None
        match system:
            case System.GPS | System.QZSS:
                found = gps.ephemeris(pages, now_gps_s)
            case System.GALILEO:
                found = galileo.ephemeris(pages, now_gps_s)
            case System.BEIDOU:
                found = beidou.ephemeris(pages, now_gps_s)
            case System.GLONASS:
                found = glonass.ephemeris(pages, now_gps_s, leap_s or self._leap_s(now_gps_s))
                del self._pages[page.satellite]
        return [] if found is None else self._new_ephemeris(found, now_gps_s)

    def _keep(self, page: Page, now_gps_s: float) -> Pages:
        is_glonass = system_of(page.satellite) is System.GLONASS
        held = self._pages[page.satellite] = {
            number: (at_gps_s, kept)
            for number, (at_gps_s, kept) in self._pages.get(page.satellite, {}).items()
            if now_gps_s - at_gps_s <= _PAGE_LIFE_S
            and (not is_glonass or glonass.of_one_set(kept, at_gps_s, page, now_gps_s))
        }
        held[page.number] = (now_gps_s, page)
        return {number: kept for number, (_, kept) in held.items()}

    def _new_ephemeris(self, found: Ephemeris, now_gps_s: float) -> list[Navigation]:
        current = abs(found.toe_gps_s - now_gps_s) <= _MAX_AGE_S[system_of(found.satellite)]
        if current and _is_possible(found):
            return self._if_new(found)
        self.refused += 1
        return []

    def _if_new(self, found: Ephemeris) -> list[Navigation]:
        if found == self._ephemerides.get(found.satellite):
            return []
        self._ephemerides[found.satellite] = found
        self.ephemerides += 1
        return [found]

    def _new_parameters(self, found: list[Navigation], now_gps_s: float) -> list[Navigation]:
        new = []
        for each in found:
            since_gps_s, last = self._parameters.get(type(each), (-math.inf, None))
            if each != last and now_gps_s - since_gps_s >= _PARAMETER_LIFE_S:
                self._parameters[type(each)] = (now_gps_s, each)
                new.append(each)
        return new

    def _leap_s(self, now_gps_s: float) -> int:
        _, leap = self._parameters.get(LeapSeconds, (0.0, None))
        return leap.at(now_gps_s) if isinstance(leap, LeapSeconds) else assumed_leap_s(now_gps_s)


def _ephemeris_pages(satellite: int) -> frozenset[int]:
    match system_of(satellite):
        case System.GPS | System.QZSS:
            return gps.EPHEMERIS_PAGES
        case System.GALILEO:
            return galileo.EPHEMERIS_PAGES
        case System.BEIDOU:
            return beidou.ephemeris_pages(satellite)
        case System.GLONASS:
            return glonass.EPHEMERIS_PAGES


def _is_possible(ephemeris: Ephemeris) -> bool:
    """Whether a navigation satellite could be there. Field widths bound the other terms."""
    if isinstance(ephemeris, GlonassEphemeris):
        radius_m = math.hypot(*ephemeris.position_ecef_m)
        return 2.5e7 < radius_m < 2.6e7 and 2e3 < math.hypot(*ephemeris.velocity_ecef_m_s) < 5e3
    return 2.4e7 < ephemeris.sqrt_a_sqrt_m**2 < 4.4e7 and ephemeris.eccentricity < 0.25
