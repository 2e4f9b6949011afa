import gzip

import pytest

from drivers.errors import InputError
from drivers.gnss_log import GnssLog
from drivers.rinex import hatanaka
from estimator.measurements import Epoch
from tests.drivers.navigation.broadcast import gps_set
from tests.drivers.rinex import samples
from tests.drivers.test_files import zipped
from tests.drivers.ubx.messages import comparable, rawx, signal
from tests.needs import missing, recording

OBS, NAV, UBX = (
    "formats/rinex210.05o",
    "formats/rinex210.05n",
    "formats/dualband-rawx-sfrbx-75s.ubx",
)


def content(path, *nav_paths):
    return comparable(GnssLog(path, nav_paths))


def saved(tmp_path, data, name="LOG FILE.Dat"):
    (tmp_path / name).write_bytes(data)
    return tmp_path / name


def compact(name):
    try:
        from hatanaka import rnx2crx
    except ImportError:
        missing("needs the hatanaka extra")
    return rnx2crx(recording(name).read_bytes())


@pytest.mark.parametrize(
    ("name", "epochs"),
    [
        ("f9p-all-constellations.ubx", 36),
        ("dualband-rawx-sfrbx-75s.ubx", 75),
        ("m8t-10hz-gal9.ubx", 584),
        ("dualband-4hz-lossy-gal9.ubx", 100),
        ("tripleband-4hz.ubx", 240),
        ("m8t-rawx-no-sfrbx.log", 39),
        ("rinex210.05o", 120),
        ("rinex211.21o", 105),
    ],
)
def test_real_logs_give_every_epoch(name, epochs):
    assert sum(isinstance(m, Epoch) for m in GnssLog(recording(f"formats/{name}"))) == epochs


@pytest.mark.parametrize(
    "change",
    [
        gzip.compress,
        lambda data: zipped({"a.txt": data}),
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: data.replace(b"\n", b"\r\r\n"),
        lambda data: b"\xef\xbb\xbf" + data,
        lambda data: data.decode().encode("utf-16"),
        lambda data: b"# saved by a logger\n\n" + data + b"\n\n",
        lambda data: data.replace(b"GSI, JAPAN", "GSI, JÄPAN".encode("cp1252")),
        lambda data: data.replace(b"D+", b"e+").replace(b"D-", b"d-"),
    ],
)
def test_rinex_as_people_have_it(tmp_path, change, caplog):
    obs, nav = (saved(tmp_path, change(recording(n).read_bytes()), n[-1]) for n in (OBS, NAV))
    assert content(obs, nav) == content(recording(OBS), recording(NAV))
    assert not caplog.text


@pytest.mark.parametrize("name", [OBS, "toronto-robot-a/gnss.obs"])
def test_hatanaka_files(tmp_path, name):
    assert content(saved(tmp_path, gzip.compress(compact(name)))) == content(recording(name))


def test_hatanaka_files_joined_end_to_end(tmp_path):
    names = OBS, "formats/rinex211.21o"
    both = saved(tmp_path, b"".join(map(compact, names)))
    assert content(both) == content(recording(names[0])) + content(recording(names[1]))


def test_a_cut_hatanaka_file_is_named(tmp_path):
    with pytest.raises(InputError, match="damaged or cut short"):
        content(saved(tmp_path, compact(OBS)[:9000]))


def test_hatanaka_without_the_extra_says_how_to_get_it(tmp_path, monkeypatch):
    path = saved(tmp_path, compact(OBS))
    monkeypatch.setattr(hatanaka.shutil, "which", lambda *_, **__: None)
    with pytest.raises(InputError, match="`hatanaka` extra"):
        content(path)


def test_a_zip_file_may_hold_the_navigation_file_too(tmp_path):
    members = {"README": b"words", **{name: recording(name).read_bytes() for name in (NAV, OBS)}}
    both = saved(tmp_path, zipped(members))
    assert content(both) == content(recording(OBS), both) == content(recording(OBS), recording(NAV))
    with pytest.raises(InputError, match="holds 2 receiver logs"):
        content(saved(tmp_path, zipped(members | {"b": recording(UBX).read_bytes()})))


def test_navigation_files_may_be_many_repeated_or_from_other_days(tmp_path):
    lines = recording(NAV).read_bytes().splitlines(keepends=True)
    top, body = lines[:12], lines[12:]
    halves = [
        saved(tmp_path, b"".join(top + part), str(len(part))) for part in (body[80:], body[:80])
    ]
    others = recording("formats/rinex400-nav.rnx"), recording("formats/rinex211.21n")
    expected = content(recording(OBS), recording(NAV))
    assert content(recording(OBS), *others, *halves, recording(NAV)) == expected


def test_a_ubx_log_may_start_and_end_in_mid_message(tmp_path):
    whole = [m.time_gps_s for m in GnssLog(recording(UBX)) if isinstance(m, Epoch)]
    data = recording(UBX).read_bytes()
    first, last = data.index(b"\xb5\x62\x02\x15"), data.rindex(b"\xb5\x62\x02\x15")
    cut = GnssLog(saved(tmp_path, b"# RINEX follows later\n" + data[first + 9 : last + 99]))
    assert [m.time_gps_s for m in cut if isinstance(m, Epoch)] == whole[1:-1]


def test_the_first_epoch_has_its_ephemeris_and_glonass_channel(tmp_path):
    obs = samples.header(3.04, "O", samples.types("R", "C1C L1C"))
    obs += samples.epoch(0, "R03" + samples.values(2e7, 1e8))
    nav = samples.header(3.04, "N") + samples.glonass("R03", -4)
    paths = [saved(tmp_path, "\n".join(lines).encode(), n) for n, lines in (("o", obs), ("n", nav))]
    ephemeris, epoch = GnssLog(paths[0], paths[1:])
    assert (ephemeris.channel, epoch.frequency_hz[0]) == (-4, 1599.75e6)


@pytest.mark.parametrize(("log", "nav"), [(NAV, OBS), (NAV, UBX), (OBS, OBS), (OBS, UBX)])
def test_swapped_arguments(log, nav):
    with pytest.raises(InputError, match="are the arguments swapped"):
        content(recording(log), recording(nav))


def test_an_empty_file(tmp_path):
    with pytest.raises(InputError, match="is empty"):
        content(saved(tmp_path, b""))


def navigation_file(tmp_path, *records):
    lines = samples.header(3.04, "N") + [line for record in records for line in record]
    return saved(tmp_path, "\n".join(lines).encode(), "a.nav")


def at_noon(after_s, *signals):
    return rawx(samples.NOON_OF_WEEK_S + after_s, signals, week=2300)


def test_of_a_signal_that_comes_twice_in_a_rawx_the_first_is_kept(tmp_path, caplog):
    data = b"".join(at_noon(second, signal(phase=1e8), signal(phase=8e7)) for second in range(3))
    assert [epoch.phase_cyc.tolist() for epoch in GnssLog(saved(tmp_path, data))] == [[1e8]] * 3
    [warning] = caplog.messages
    assert "come twice in an epoch, so the later ones were skipped: 3" in warning


def test_a_navigation_file_does_not_overrule_an_alert_in_the_log(tmp_path):
    noon_s = samples.NOON_OF_WEEK_S
    alert = b"".join(gps_set(toe_s=noon_s, sent_s=noon_s, week=2300, sv=1, alert=1))
    data = at_noon(0, signal()) + alert + b"".join(at_noon(s, signal()) for s in range(1, 20))
    records = samples.kepler("G01"), samples.kepler("G01", 14, issue=2, sent_s=-7190)
    log = GnssLog(saved(tmp_path, data), [navigation_file(tmp_path, *records)])
    assert [each.healthy for each in log if not isinstance(each, Epoch)][-1] is False


@pytest.mark.parametrize(("hour", "warnings"), [(12, 0), (15, 1)])
def test_navigation_files_that_miss_part_of_the_log_are_named(tmp_path, caplog, hour, warnings):
    data = b"".join(at_noon(second, signal()) for second in range(3000, 4000))
    list(GnssLog(saved(tmp_path, data), [navigation_file(tmp_path, samples.kepler("G01", hour))]))
    assert len(caplog.messages) == warnings
    assert all("no ephemeris that fits for 0:08:59" in each for each in caplog.messages)
