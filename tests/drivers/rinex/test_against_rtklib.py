"""RTKLIB reads the same files with its own parser."""

import numpy as np
import pyrtklib5 as rtklib
import pytest

from drivers.gnss_log import GnssLog
from drivers.text import read_lines
from estimator.gpstime import GPS_EPOCH_UNIX_S
from estimator.measurements import Epoch
from estimator.models.orbits import orbit_state
from estimator.navigation import Ephemeris
from estimator.satellites import LIGHT_M_S, satellite_name
from tests.drivers.rinex.samples import broadcasts_of, names
from tests.needs import recording


def read_by_rtklib(path):
    observations, navigation = rtklib.obs_t(), rtklib.nav_t()
    assert rtklib.readrnx(str(path), 1, "", observations, navigation, rtklib.sta_t()) == 1
    return observations, navigation


def gps_s(time):
    return time.time - GPS_EPOCH_UNIX_S + time.sec


def our_sets(path):
    sets = {}
    for broadcast in broadcasts_of(read_lines(path)):
        if isinstance(message := broadcast.message, Ephemeris):
            key = rtklib.satid2no(satellite_name(message.satellite)), message.toe_gps_s
            sets.setdefault(key, []).append(message)
    return sets


def their_state_m(ephemeris, propagate, offset_s):
    position, clock, variance = (rtklib.Arr1Ddouble(size) for size in (3, 1, 1))
    propagate(rtklib.timeadd(ephemeris.toe, offset_s), ephemeris, position, clock, variance)
    return [position[0], position[1], position[2], clock[0] * LIGHT_M_S]


@pytest.mark.parametrize(
    ("name", "systems"),
    [
        ("formats/rinex210.05n", "G"),
        ("hongkong-static/gnss.nav", "GECR"),
        ("tokyo-car/gnss.nav", "GEJ"),
        ("formats/rinex400-nav.rnx", "GECJR"),
    ],
)
def test_orbits_and_clocks_agree_to_a_centimetre(name, systems):
    ours = our_sets(recording(name))
    _, theirs = read_by_rtklib(recording(name))
    cases = [(theirs.eph[i], rtklib.eph2pos) for i in range(theirs.n)]
    cases += [(theirs.geph[i], rtklib.geph2pos) for i in range(theirs.ng)]
    offsets_s = np.array([-850.0, 1700.0])
    worst_m = {}
    for ephemeris, propagate in cases:
        expected_m = [their_state_m(ephemeris, propagate, offset_s) for offset_s in offsets_s]
        twins = ours[ephemeris.sat, gps_s(ephemeris.toe)]
        error_m = min(
            np.abs(orbit_state(twin, twin.toe_gps_s, offsets_s) - expected_m).max()
            for twin in twins
        )
        letter = satellite_name(twins[0].satellite)[0]
        worst_m[letter] = max(worst_m.get(letter, 0), error_m)
    assert set(worst_m) == set(systems)
    assert max(worst_m.values()) < 0.01


@pytest.mark.parametrize(
    "name", ["formats/rinex211.21o", "tokyo-car/gnss.obs", "urbannav-tst-lidar/gnss.obs"]
)
def test_code_and_phase_agree(name):
    observations, _ = read_by_rtklib(recording(name))
    rows = (observations.data[i] for i in range(observations.n))
    theirs = {(round(gps_s(o.time), 3), o.sat): (o.P[0], o.L[0]) for o in rows if o.P[0]}
    ours = {
        (round(epoch.time_gps_s, 3), rtklib.satid2no(name)): (code_m, phase_cyc, name)
        for epoch in GnssLog(recording(name))
        if isinstance(epoch, Epoch)
        for name, code_m, phase_cyc in zip(names(epoch), epoch.code_m, epoch.phase_cyc, strict=True)
    }
    assert len(ours) > 1000 and ours.keys() == theirs.keys()
    for key, (code_m, phase_cyc, name) in ours.items():
        assert code_m == theirs[key][0]
        assert phase_cyc == theirs[key][1] or name[0] == "R"  # whose channel is not known here
