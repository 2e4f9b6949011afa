"""The second band of RAWX: real logs beside pyubx2 and RTKLIB, and made-up messages."""

import io
import itertools
import math
import struct
import subprocess

import numpy as np
import pytest
from pyubx2 import UBX_PROTOCOL, UBXReader
from pyubx2.ubxtypes_decodes import SIGID

from drivers.gnss_log import GnssLog
from drivers.ubx.decoder import UbxDecoder
from drivers.ubx.frames import Framer, Kind
from estimator.measurements import Epoch
from estimator.satellites import LIGHT_M_S, satellite_name
from tests.drivers.rinex.samples import names
from tests.drivers.ubx.messages import comparable, rawx, signal
from tests.needs import program, recording

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
L1, L2C = signal(0, 7, 0), signal(0, 7, 3, code=2.3e7, phase=9e7)
L5 = signal(0, 7, 7, code=2.4e7, lock_ms=64_500)
LETTERS = {0: "G", 2: "E", 3: "C", 5: "J"}
# By the start of pyubx2's name for the signal.
CARRIERS_HZ = {"L2_C": 1227.6e6, "E5_b": 1207.14e6, "B2I": 1207.14e6}
CARRIERS_HZ |= dict.fromkeys(("L5_I", "L5_Q", "E5_a", "B2_a"), 1176.45e6)
# Each log's second-band signals, as gnssId and sigId. The last also holds L5, E6 and B3I.
LOGS = {
    "formats/f9p-all-constellations.ubx": {(0, 3), (2, 6), (3, 2), (3, 3), (5, 5)},
    "formats/dualband-rawx-sfrbx-75s.ubx": {(0, 3), (2, 6)},
    "formats/tripleband-4hz.ubx": {(0, 3), (2, 4), (3, 7)},
}


def carrier_hz(gnss_id, sig_id):
    name = SIGID.get((gnss_id, sig_id), "")
    return next((hz for start, hz in CARRIERS_HZ.items() if name.startswith(start)), None)


def decoded(*skies, **header):
    decoder = UbxDecoder()
    return [decoder.feed(rawx(100 + n, sky, **header))[0] for n, sky in enumerate(skies)]


def epochs_in(path):
    return [message for message in GnssLog(path) if isinstance(message, Epoch)]


def by_pyubx2(message, wanted):
    for n in range(1, message.numMeas + 1):
        one = {k[:-3]: v for k, v in vars(message).items() if k.endswith(f"_{n:02d}")}
        if (one["gnssId"], one["sigId"]) in wanted and one["prValid"]:
            yield f"{LETTERS[one['gnssId']]}{one['svId']:02d}", one


@pytest.mark.parametrize("name", LOGS)
def test_real_epochs_agree_with_pyubx2(name):
    stream = io.BytesIO(recording(name).read_bytes())
    frames = (raw for raw, _ in UBXReader(stream, protfilter=UBX_PROTOCOL, parsing=False))
    decoder, compared = UbxDecoder(), 0
    for raw in itertools.islice((raw for raw in frames if raw[2:4] == b"\x02\x15"), 30):
        theirs = dict(by_pyubx2(UBXReader.parse(raw), LOGS[name]))
        band = decoder.feed(raw)[0].second_band
        assert sorted(names(band)) == sorted(theirs)
        for row, one in enumerate(theirs[each] for each in names(band)):
            has_phase = bool(one["cpValid"]) and one["cpStd"] != 15
            lock_s = one["locktime"] / 1000 if one["locktime"] < 64_500 else math.inf
            assert band.frequency_hz[row] == carrier_hz(one["gnssId"], one["sigId"])
            assert (band.code_m[row], band.doppler_hz[row]) == (one["prMes"], one["doMes"])
            assert (band.cn0_dbhz[row], band.lock_s[row]) == (one["cno"], lock_s)
            assert band.has_phase[row] == has_phase
            assert band.phase_cyc[row] == (one["cpMes"] if has_phase else 0)
            assert band.half_cycle_known[row] == one["halfCyc"]
            assert band.half_cycle_subtracted[row] == one["subHalfCyc"]
            compared += 1
    assert compared > 200


def test_the_real_l5_of_a_log_whose_l2c_is_taken_out_keeps_step_with_l1():
    decoder, gaps_m = UbxDecoder(), {}
    for kind, payload in Framer().feed(recording("formats/tripleband-4hz.ubx").read_bytes()):
        if kind != Kind.RXM_RAWX:
            continue
        records = (payload[at : at + 32] for at in range(16, len(payload), 32))
        kept = [each for each in records if each[20] == 0 and each[22] != 3]  # GPS, less L2C
        [epoch] = decoder.feed(rawx(struct.unpack_from("<d", payload)[0], kept))
        first, second = (
            dict(zip(b.satellite, LIGHT_M_S * b.phase_cyc / b.frequency_hz, strict=True))
            for b in (epoch, epoch.second_band)
        )
        for each in first.keys() & second.keys():
            if first[each] and second[each]:
                gaps_m.setdefault(each, []).append(first[each] - second[each])
    steps_m = np.concatenate([np.diff(each) for each in gaps_m.values()])
    assert len(steps_m) > 500 and np.median(np.abs(steps_m)) < 0.02


def second_band_rows(path):
    return {
        (round(band.time_gps_s, 3), name): (
            band.frequency_hz[row],
            band.code_m[row],
            band.doppler_hz[row],
            band.phase_cyc[row],
        )
        for band in filter(None, (epoch.second_band for epoch in epochs_in(path)))
        for row, name in enumerate(names(band))
    }


@pytest.mark.parametrize("name", [*LOGS, "umea-walk/gnss.ubx"])
def test_a_log_and_rtklibs_rinex_of_it_give_the_same_band(name, tmp_path):
    convert = [program("convbin", "rtklib"), "-r", "ubx", "-v", "3.04", "-od", "-os"]
    subprocess.run(
        [*convert, "-o", tmp_path / "a.obs", recording(name)], check=True, capture_output=True
    )
    ours, theirs = second_band_rows(recording(name)), second_band_rows(tmp_path / "a.obs")
    both = sorted(ours.keys() & theirs.keys())
    assert len(both) > 0.98 * len(theirs) > 400
    differences = np.array([np.subtract(ours[key], theirs[key]) for key in both])
    assert np.abs(differences[:, :3]).max() < 0.001  # RINEX has three decimals
    # RTKLIB drops noisy phases, and adds half a cycle to those of geostationary BeiDou satellites.
    phase_cyc = differences[[bool(ours[key][3] and theirs[key][3]) for key in both], 3]
    assert np.minimum(np.abs(phase_cyc), np.abs(phase_cyc + 0.5)).max() < 0.001


@pytest.mark.parametrize("name", LOGS)
def test_both_bands_of_a_real_log_measure_the_same_speed(name):
    """The next carrier is 1.7 % away, which is metres a second."""
    differences_m_s = {}
    for epoch in epochs_in(recording(name)):
        first, second = (
            dict(zip(b.satellite, LIGHT_M_S * b.doppler_hz / b.frequency_hz, strict=True))
            for b in (epoch, epoch.second_band)
        )
        for satellite in first.keys() & second.keys():
            differences = differences_m_s.setdefault(satellite_name(satellite), [])
            differences.append(first[satellite] - second[satellite])
    # The logs hold false locks of one epoch, at 10 dB-Hz.
    medians_m_s = [np.median(each) for each in differences_m_s.values() if len(each) > 10]
    assert len(medians_m_s) >= 5 and np.abs(medians_m_s).max() < 0.3


@pytest.mark.parametrize("gnss_id", range(8))
def test_every_signal_id_has_the_carrier_that_pyubx2s_name_for_it_implies(gnss_id):
    for sig_id in range(16):
        band = decoded([signal(gnss_id, 7, sig_id, freq=7)])[0].second_band
        assert (band and band.frequency_hz[0]) == carrier_hz(gnss_id, sig_id)


def test_each_band_has_satellites_of_its_own():
    [epoch] = decoded([signal(3, 30, 7), L2C, signal(2, 5, 0), L1, signal(2, 4, 4)])
    assert (names(epoch), names(epoch.second_band)) == (["G07", "E05"], ["G07", "E04", "C30"])
    assert (epoch.code_m[0], epoch.second_band.code_m[0]) == (2.2e7, 2.3e7)
    assert epoch.second_band.second_band is None


def test_either_band_may_be_empty():
    one, other = decoded([L1], [L2C])
    assert (one.second_band, names(other), names(other.second_band)) == (None, [], ["G07"])


def test_both_bands_bear_the_time_and_the_clock_reset():
    [epoch] = decoded([L1, L5], flags=3)
    band = epoch.second_band
    assert (band.time_gps_s, band.clock_reset, band.leap_s) == (epoch.time_gps_s, True, 18)


def test_flags_and_locks_belong_to_one_band():
    [epoch] = decoded([L1, signal(0, 7, 3, tracking=0b1011, lock_ms=0, cn0=30)])
    flags = [
        (b.half_cycle_known[0], b.half_cycle_subtracted[0], b.lock_s[0], b.cn0_dbhz[0])
        for b in (epoch, epoch.second_band)
    ]
    assert flags == [(True, False, 5, 44), (False, True, 0, 30)]


@pytest.mark.parametrize(
    ("damage", "has_phase"),
    [
        ({"code": math.nan}, None),
        ({"code": -2e7}, None),
        ({"tracking": 6}, None),
        ({"phase": math.inf}, False),
        ({"phase_sigma": 15}, False),
        ({"doppler": math.nan}, True),
    ],
)
def test_damage_on_the_second_band_costs_the_first_nothing(damage, has_phase):
    damaged, clean = decoded([signal(0, 7, 3, **damage), L1], [L1])
    assert comparable([damaged])[0][1:-1] == comparable([clean])[0][1:-1]
    assert (damaged.second_band and damaged.second_band.has_phase[0]) == has_phase


def test_l2c_comes_before_l5_and_is_waited_for_through_a_short_loss():
    bands = [epoch.second_band for epoch in decoded([L5, L1, L2C], [L5, L1], [L5, L1, L2C])]
    assert [band and band.frequency_hz[0] for band in bands] == [1227.6e6, None, 1227.6e6]


def test_after_a_long_loss_l5_takes_over_with_a_new_lock_on_its_band_alone():
    epochs = decoded([L1, L2C, L5], *[[L1, L5]] * 7, [L1, L2C, L5])[6:]
    taken = [(e.second_band.frequency_hz[0], e.second_band.lock_s[0], e.lock_s[0]) for e in epochs]
    assert taken == [(1176.45e6, n, 5) for n in (0, 1, 2)]
