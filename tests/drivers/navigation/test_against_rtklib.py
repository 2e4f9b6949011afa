"""RTKLIB decodes the same frames by itself, and both sides compute their own orbits."""

import numpy as np
import pyrtklib5 as rtklib
import pytest

from drivers.ubx.decoder import UbxDecoder
from drivers.ubx.frames import Framer, Kind, encode_frame
from estimator.models.orbits import orbit_state
from estimator.navigation import Ephemeris, KeplerEphemeris, Klobuchar
from estimator.satellites import LIGHT_M_S, satellite_name
from tests.drivers.navigation.broadcast import beidou_set
from tests.drivers.ubx.messages import rawx
from tests.needs import recording

OFFSETS_S = np.array([-800.0, 0.0, 700.0])
LETTERS = {
    rtklib.SYS_GPS: "G",
    rtklib.SYS_GAL: "E",
    rtklib.SYS_CMP: "C",
    rtklib.SYS_QZS: "J",
    rtklib.SYS_GLO: "R",
}
EPHEMERIS, ION_UTC = 2, 9  # what input_ubx returns


def rtklib_events(data):
    raw = rtklib.raw_t()
    rtklib.init_raw(raw, rtklib.STRFMT_UBX)
    frames, dated = Framer().feed(data), False
    for frame in frames:
        # It takes the date from RAWX, and one is enough.
        if frame.kind == Kind.RXM_SFRBX or (frame.kind == Kind.RXM_RAWX and not dated):
            dated |= frame.kind == Kind.RXM_RAWX
            for byte in encode_frame(*divmod(frame.kind, 256), frame.payload):
                if event := rtklib.input_ubx(raw, byte):
                    yield event, raw


def rtklib_orbits(data):
    """By name and toe: states at the offsets, and the record's own fields."""
    orbits = {}
    for event, raw in rtklib_events(data):
        number, week = rtklib.Arr1Dint(1), rtklib.Arr1Dint(1)
        letter = LETTERS.get(rtklib.satsys(raw.ephsat, number))
        if event != EPHEMERIS or letter is None or raw.ephset:  # the second set is F/NAV
            continue
        if letter == "R":
            record, locate = raw.nav.geph[number[0] - 1], rtklib.geph2pos
            fields = record.frq
        else:
            record, locate = raw.nav.eph[raw.ephsat - 1], rtklib.eph2pos
            fields = record.tgd[1 if letter == "E" else 0]
        states = []
        for offset_s in OFFSETS_S:
            ecef_m, clock_s, variance = (rtklib.Arr1Ddouble(n) for n in (6, 2, 1))
            locate(rtklib.timeadd(record.toe, offset_s), record, ecef_m, clock_s, variance)
            states.append([ecef_m[0], ecef_m[1], ecef_m[2], clock_s[0] * LIGHT_M_S])
        toe_gps_s = rtklib.time2gpst(record.toe, week) + week[0] * 604_800
        orbits[f"{letter}{number[0] % 192:02d}", toe_gps_s] = np.array(states), fields
    return orbits


def compare(data):
    """The largest difference in metres for each satellite that RTKLIB has an ephemeris of."""
    ephemerides = (each for each in UbxDecoder().feed(data) if isinstance(each, Ephemeris))
    ours = {(satellite_name(each.satellite), each.toe_gps_s): each for each in ephemerides}
    differences_m = {}
    for key, (states, field) in rtklib_orbits(data).items():
        if (ephemeris := ours.get(key)) is not None:
            is_kepler = isinstance(ephemeris, KeplerEphemeris)
            assert (ephemeris.group_delay_s if is_kepler else ephemeris.channel) == pytest.approx(
                field, abs=1e-15
            )
            error_m = orbit_state(ephemeris, ephemeris.toe_gps_s, OFFSETS_S) - states
            differences_m[key[0]] = max(np.abs(error_m).max(), differences_m.get(key[0], 0))
    return differences_m


@pytest.mark.parametrize(
    ("name", "repeats", "letters", "least"),
    [
        # RTKLIB needs the pages in order, which this short log gives only when it is repeated.
        ("formats/f9p-all-constellations.ubx", 2, "GECJR", 37),
        ("formats/dualband-4hz-lossy-gal9.ubx", 1, "GER", 12),
        ("formats/tripleband-4hz.ubx", 1, "GEC", 13),
        ("umea-walk/gnss.ubx", 1, "GCJR", 30),
    ],
)
def test_real_orbits_and_clocks_agree_to_a_centimetre(name, repeats, letters, least):
    differences_m = compare(recording(name).read_bytes() * repeats)
    assert {name[0] for name in differences_m} == set(letters)
    assert len(differences_m) >= least
    assert max(differences_m.values()) < 0.01


def test_geostationary_beidou_agrees_with_every_field_at_random():
    data = rawx(100_000) + b"".join(frame for sv in (1, 2, 3, 4, 5, 6) for frame in beidou_set(sv))
    differences_m = compare(data)
    assert len(differences_m) == 6
    assert max(differences_m.values()) < 0.01


@pytest.mark.parametrize("sv", [59, 62, 63])
def test_the_newer_geostationary_satellites_are_read_as_such(sv):
    def renumbered(frame):
        return encode_frame(0x02, 0x13, frame[6:7] + bytes([sv]) + frame[8:-2])

    frames = beidou_set(3)
    _, third, newer = UbxDecoder().feed(
        b"".join([rawx(100_000), *frames, *map(renumbered, frames)])
    )
    assert satellite_name(newer.satellite) == f"C{sv}"
    states = [orbit_state(each, third.toe_gps_s, OFFSETS_S).tolist() for each in (third, newer)]
    assert states[0] == states[1]


def test_the_ionosphere_model_agrees():
    data = recording("formats/dualband-rawx-sfrbx-75s.ubx").read_bytes()
    (ours,) = (each for each in UbxDecoder().feed(data) if isinstance(each, Klobuchar))
    theirs = [
        [raw.nav.ion_gps[n] for n in range(8)] for e, raw in rtklib_events(data) if e == ION_UTC
    ]
    assert pytest.approx([*ours.alpha, *ours.beta], rel=1e-9, abs=0) in theirs
