"""A fix as NMEA sentences. No clock and no I/O: the same fixes give the same bytes."""

import math
from typing import NamedTuple

from drivers.geoid.grid import geoid_separation_m
from drivers.nmea import fields, sky
from drivers.nmea.claim import RtkFixedClaim
from drivers.nmea.presets import PRESETS, Sentence
from drivers.nmea.settings import NmeaSettings
from estimator.fix import Fix, Quality, Sigma, Solution
from estimator.gpstime import WEEK_S

RTK_FIXED = 4
KNOT_M_S = 1852 / 3600
# GGA makes most consumers publish, so what describes it comes first. RMC alone would make PX4
# publish with the last epoch's quality, so it comes after. GSV is long, and must delay no fix.
_ORDER: tuple[Sentence, ...] = ("gst", "gsa", "hdt", "zda", "vtg", "gga", "rmc", "gsv")
# By GGA quality.
_RMC_AND_VTG_MODES = {1: ("A", "A"), 4: ("R", "D"), 5: ("F", "D"), 6: ("E", "E")}
_EARLY_S = 0.025  # the receiver's clock may put an epoch just before the whole second
_MOST_DOP = 99.9
_WILD = 1e7  # no sum of a real solution's figures is as large


class _Decimals(NamedTuple):
    """Of GGA's fields, since no other sentence can pass the standard's length."""

    arcmin: int  # 7 is 0.2 mm
    height: int
    hdop: int
    age: int
    with_station: bool = True


_FULL = (_Decimals(7, 3, 2, 1),)
# The first that fits is taken. Later ones are for corrections, and for great heights.
_SHORT = (
    _Decimals(6, 2, 1, 0),
    _Decimals(6, 2, 1, 0, with_station=False),
    _Decimals(5, 2, 1, 0, with_station=False),
    _Decimals(5, 0, 0, 0, with_station=False),
)
_STANDARD_GGA_CHARACTERS = 82 - len("$GNGGA,*00\r\n")


class NmeaEncoder:
    def __init__(self, settings: NmeaSettings) -> None:
        self._preset = PRESETS[settings.preset]
        chosen = settings.sentences or self._preset.sentences
        self._starts = [
            (name, f"{settings.talker}{name},".upper()) for name in _ORDER if name in chosen
        ]
        self._sends_sky = "gsv" in chosen
        self._decimals = _SHORT if settings.strict_length else _FULL
        self._relative = settings.accuracy == "relative"
        self._rate_hz = settings.rate_hz or self._preset.rate_hz
        self._claim = RtkFixedClaim(settings.rtk_fixed_below_m)
        self._last_slot: int | None = None
        self._last_sky_s: int | None = None
        geoid_separation_m(0.0, 0.0)  # read the grid now, not in the first epoch

    def encode(self, fix: Fix) -> list[bytes]:
        """Whole sentences with CR LF; none if the chosen rate skips this fix.

        A time in GPS week 0 means that the time is unknown, and is left empty.
        """
        quality = RTK_FIXED if self._claim.update(fix) else int(fix.quality)
        if quality == Quality.DEAD_RECKONING and self._preset.dead_reckoning_as_code:
            quality = Quality.CODE.value
        time = date = ""
        if fix.time_gps_s >= WEEK_S:
            if not self._is_due(fix.time_gps_s - fix.leap_s):
                return []
            time, date = fields.time_and_date(fix.time_gps_s, fix.leap_s)
        with_sky = self._sends_sky and self._is_sky_due(fix.time_gps_s)
        bodies = self._bodies(fix, quality, time, date, with_sky) or _no_fix_bodies(time, date)
        if time:
            bodies["zda"] = [f"{time},{fields.long_date(date)},00,00"]
        if with_sky:
            bodies["gsv"] = sky.in_view(fix.satellites)
        lines = [start + body for name, start in self._starts for body in bodies.get(name, ())]
        return list(map(fields.sentence, lines))

    def _is_due(self, time_s: float) -> bool:
        if not self._rate_hz:
            return True
        slot = math.floor((time_s + _EARLY_S) * self._rate_hz)
        due, self._last_slot = slot != self._last_slot, slot
        return due

    def _is_sky_due(self, time_s: float) -> bool:
        second_s = math.floor(time_s + _EARLY_S)
        due, self._last_sky_s = second_s != self._last_sky_s, second_s
        return due

    def _bodies(
        self, fix: Fix, quality: int, time: str, date: str, with_sky: bool
    ) -> dict[Sentence, list[str]] | None:
        solution = fix.solution
        if solution is None:
            return None
        sigma = solution.relative if self._relative else solution.absolute
        if not _is_sane(solution, sigma):
            return None
        at = solution.position
        separation_m = geoid_separation_m(at.lat_deg, at.lon_deg)
        hdop = 1.0 if self._preset.unit_hdop else solution.hdop
        pdop = min(math.hypot(hdop, solution.vdop), _MOST_DOP)
        used = min(solution.satellites_used, 99)
        for decimals in self._decimals:
            place = fields.place(at.lat_deg, at.lon_deg, decimals.arcmin)
            gga = (
                f"{time},{place},{quality},{used:02d},{hdop:.{decimals.hdop}f},"
                f"{fields.heights(at.height_m, separation_m, decimals.height)},"
                f"{fields.corrections(fix.rtk, decimals.age, decimals.with_station)}"
            )
            if len(gga) <= _STANDARD_GGA_CHARACTERS:
                break
        knots, km_h = f"{solution.speed_m_s / KNOT_M_S:.3f}", f"{solution.speed_m_s * 3.6:.3f}"
        course = fields.bearing(solution.course_deg)
        rmc_mode, vtg_mode = _RMC_AND_VTG_MODES[quality]
        # A view of the sky marks as used what the GSAs before it list, so they then list all.
        in_use = sky.in_use(fix.satellites)[: None if with_sky else 1]
        bodies: dict[Sentence, list[str]] = {
            "gst": [f"{time},,{fields.errors(sigma)}"],
            "gsa": [f"A,3,{slots},{pdop:.2f},{hdop:.2f},{solution.vdop:.2f}" for slots in in_use],
            "vtg": [f"{course},T,,M,{knots},N,{km_h},K,{vtg_mode}"],
            "gga": [gga],
            "rmc": [f"{time},A,{place},{knots},{course},{date},,,{rmc_mode}"],
        }
        if solution.heading_deg is not None:
            bodies["hdt"] = [f"{fields.bearing(solution.heading_deg, self._preset.north_deg)},T"]
        return bodies


def _no_fix_bodies(time: str, date: str) -> dict[Sentence, list[str]]:
    return {
        "gst": [f"{time},,,,,,,"],
        "gsa": [f"A,1,{',' * sky.GSA_SLOTS}99.90,99.90,99.90"],
        "vtg": [",T,,M,,N,,K,N"],
        "gga": [f"{time},,,,,0,00,99.90,,M,,M,,"],
        "rmc": [f"{time},V,,,,,,,{date},,,N"],
    }


def _is_sane(solution: Solution, sigma: Sigma) -> bool:
    """The last guard against NaN or infinity in a sentence that a machine steers by."""
    at = solution.position
    total = abs(at.lon_deg) + abs(at.height_m) + solution.speed_m_s + solution.hdop + solution.vdop
    total += abs(solution.course_deg) + abs(solution.heading_deg or 0.0)
    total += sigma.east_m + sigma.north_m + sigma.up_m + abs(sigma.east_north_m2) ** 0.5
    return abs(at.lat_deg) <= 90 and total < _WILD
