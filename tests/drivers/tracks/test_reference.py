import gzip
import math
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.geoid.grid import geoid_separation_m
from drivers.nmea.fields import sentence
from drivers.tracks import reference
from drivers.tracks.reference import read_reference
from estimator.gpstime import DAY_S, WEEK_S
from tests import needs

START_GPS_S = 2371 * WEEK_S + 17.0  # one second before midnight UTC, 2025-06-14
POINTS = [[START_GPS_S, -0.5, -9.25, 70.5], [START_GPS_S + 1.5, -0.501, -9.251, 70.75]]
TRUTH = """gps_week,gps_tow,lat_deg,lon_deg,height_m
2371,17.000,-0.500,-9.250,70.50
2371,18.500,-0.501,-9.251,70.75
"""
UTC = """time,lat,lon,height
2025-06-14T23:59:59.000Z,-0.500,-9.250,70.50
2025-06-15T00:00:00.500Z,-0.501,-9.251,70.75
"""
POS = """% program   : RTKPOST
% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix,2:float,3:sbas,4:dgps,5:single,6:ppp,ns=# of satellites)
%  UTC                   latitude(deg) longitude(deg)  height(m)   Q  ns
2025/06/15 00:00:00.500   -0.501000000   -9.251000000    70.7500   1   9
2025/06/15 00:00:00.000   -0.700000000   -9.700000000    75.0000   2   9
2025/06/14 23:59:59.000   -0.500000000   -9.250000000    70.5000   1   9
"""
JST_DMS = """%  JST                     latitude(d'")   longitude(d'")  height(m)   Q  ns
2025/06/15 08:59:59.000   -0 30 00.00000   -9 15 00.00000    70.5000   1   9
2025/06/15 09:00:00.500   -0 30 03.60000   -9 15 03.60000    70.7500   1   9
"""
GGA = [
    sentence("GNGGA,235959.00,0030.0000,S,00915.0000,W,4,12,0.6,60.500,M,10.0,M,1.0,0000"),
    sentence("GNGGA,000000.00,0042.0000,S,00942.0000,W,5,12,0.6,65.000,M,10.0,M,1.0,0000"),
    sentence("GNGGA,000000.20,,,,,0,00,99.9,,M,,M,,"),
    sentence("GPGGA,000000.50,0030.0600,S,00915.0600,W,4,12,0.6,60.750,M,10.0,M,1.0,0000"),
]
RMC = sentence("GNRMC,000000.50,A,0030.0600,S,00915.0600,W,0.0,,150625,,,R")


def read(tmp_path, content, near_gps_s=START_GPS_S + 3000):
    path = tmp_path / "reference"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_reference(path, near_gps_s)


def rows(track):
    return np.column_stack([track.time_gps_s, track.lat_deg, track.lon_deg, track.height_m])


SAVED = {
    "truth": TRUTH,
    "no header": TRUTH.partition("\n")[2],
    "spreadsheet": ("Drive 3\n" + TRUTH.replace(",", ";").replace(".", ",") + ";;\n").encode(
        "utf-16"
    ),
    "other columns": "Longitude (deg)\tLatitude (deg)\tGPS week\tTOW\tHeight [m]\tnote\n"
    "-9.25\t-0.5\t2371\t17\t70.5\tgate\n-9.251\t-0.501\t2371\t18.5\t70.75\n",
    "packed and joined": gzip.compress(2 * TRUTH.encode()),
    "units below": TRUTH.replace("\n", "\n-,s,deg,deg,m\n", 1),
    "units in words": TRUTH.replace("\n", "\ncount,second,Grad,Grad,Meter\n", 1),
    "units in brackets": TRUTH.replace("\n", "\n[wk],[sec],[°N],[°E],[m]\n", 1),
    "thousands": TRUTH.replace("2371", '"2,371"').replace(".250", ".2500"),
    "thousands in German": TRUTH.replace(",", ";").replace(".", ",").replace("2371", "2.371"),
    "a remark below the header": TRUTH.replace("\n", "\n# as our survey tool wrote it\n", 1),
    "titles with numbers": "Drive,2025-06-14,23:59\nBase,-0.4,-9.2,61.0\n" + TRUTH,
    "other marks in a note": TRUTH.replace("_m\n", "_m,note\n")
    .replace("70.50", "70.50,3;5;7;9")
    .replace("70.75", '70.75,"a|b"'),
    "numbered names": "name," + TRUTH.replace("2371", "Point #1,2371"),
    "joined, with other columns": TRUTH.rpartition("2371")[0]
    + "gps_week,gps_tow,lat,lon,speed,height\n2371,18.5,-0.501,-9.251,1.5,70.75\n",
    "survey feet": TRUTH.replace("height_m", "height (US ft)")
    .replace("70.50", "231.29875")
    .replace("70.75", "232.1189583333"),
    "UTC beside the week": "week,utc_" + UTC.replace("2025", "2371,2025"),
    "UTC": UTC,
    "UTC, parted by spaces": UTC.replace("T", " ").replace("Z", "").replace(",", " "),
    "date beside time": "date,utc_" + UTC.replace("T", ",").replace("Z", ""),
    "utc beside latitude": UTC.replace("time,lat,lon", "utc,latitude,longitude"),
    "a time zone": UTC.replace("14T23:59", "15T05:29")
    .replace("T00:00", "T05:30")
    .replace("Z", "+05:30"),
    "Unix ms": "stamp,lat,lon,alt\n1749945599000,-0.5,-9.25,70.5\n"
    "1749945600500,-0.501,-9.251,70.75",
    "GPS seconds": f"time_gps_s,lat,lon,h\n{START_GPS_S},-0.5,-9.25,70.5\n"
    f"{START_GPS_S + 1.5},-0.501,-9.251,70.75",
    "u-blox's iTOW": "iTOW,lat,lon,height [mm]\n17000,-0.5,-9.25,70500\n18500,-0.501,-9.251,70750",
    "u-center's iTOW": "iTOW,Lat,Lon,Alt (MSL),Alt (HAE)\n17.000,-0.5,-9.25,20.5,70.5\n"
    "18.500,-0.501,-9.251,20.75,70.75\n",
    "seconds under a label of ns": "time [ns],lat,lon,alt\n1749945599,-0.5,-9.25,70.5\n"
    "1749945600.5,-0.501,-9.251,70.75\n",
    "the receiver's time in UTC": UTC.replace("time", "gps_time (UTC)").replace("Z", ""),
    "the week's second in UTC": "week,tow (UTC),lat,lon,h\n2370,604799,-0.5,-9.25,70.5\n"
    "2371,0.5,-0.501,-9.251,70.75\n",
    "an ellipsoidal elevation": UTC.replace("height", "elevation (ellipsoidal)"),
    "a number with no name": TRUTH.replace("70.75", "70.75,3") + TRUTH.partition("\n")[2],
    "Unix time under RTKLIB's names": "utc,latitude,longitude,height\n1749945599,-0.5,-9.25,70.5\n"
    "1749945600.5,-0.501,-9.251,70.75\n",
    "seconds of the week under RTKLIB's names": "GPST,latitude,longitude,height,Q\n"
    "17,-0.5,-9.25,70.5,1\n18.5,-0.501,-9.251,70.75,1\n",
    "a speed where RTKLIB has Q": UTC.replace("time,lat,lon", "utc,latitude,longitude")
    .replace("height", "height,speed")
    .replace("70.50", "70.50,1")
    .replace("70.75", "70.75,2"),
    "quoted names between spaces": '"GPS week" "GPS TOW" "lat" "lon" "height" "note"\n'
    + TRUTH.partition("\n")[2].replace(",", " "),
    "pos backwards": POS,
    "pos in JST and minutes": JST_DMS,
    "GGA alone": b"".join(GGA),
    "GGA stamped by a logger": b"".join(b"[12:00:01] " + line for line in GGA),
    "GGA among binary": b"\xb5b\x01\x07\x00\x00$\xff".join([b"", *GGA]),
    "GGA damaged": b"".join([GGA[0][9:], GGA[3].replace(b"0030", b"0031"), *GGA, GGA[0][:40]]),
}


@pytest.mark.parametrize("name", SAVED)
def test_one_track_however_it_was_saved(tmp_path, name):
    assert rows(read(tmp_path, SAVED[name])) == pytest.approx(np.array(POINTS), rel=0, abs=1e-9)


@pytest.mark.parametrize("place", [1, 2, 3])
@pytest.mark.parametrize(
    "bad",
    [
        "2371,,-0.5,-9.25,70.5",
        ",17.5,-0.5,-9.25,70.5",
        "2371,17.5,nan,nan,nan",
        "2371,17.5,-0.5, #N/A,70.5",
        "2371,17.5,0,0,0",
        '2371,17.5,-0.5,-9.25,"70,500"',
        "2371,17.5,-0.5,-9.2371,18.0,-0.5,-9.25,70.5",
    ],
)
def test_a_bad_row_is_skipped_with_a_warning(tmp_path, caplog, place, bad):
    lines = TRUTH.splitlines(keepends=True)
    lines.insert(place, bad + "\n")
    assert rows(read(tmp_path, "".join(lines))) == pytest.approx(np.array(POINTS), rel=0, abs=1e-9)
    assert f"reference, line {place + 1}: " in caplog.text


@pytest.mark.parametrize("header", [TRUTH.split()[0], "week,tow,lat,lon,height"])
@pytest.mark.parametrize(
    "others", ["h", "wn", "itow", "gps_lat,gps_lon", "lat_m,lon_m", "latitude (std)", "date,date"]
)
def test_unused_columns_with_like_names_stop_nothing(tmp_path, header, others):
    cells = "0.1," * len(others.split(","))
    text = "\n".join([f"{others},{header}", *(cells + line for line in TRUTH.split()[1:]), ""])
    assert rows(read(tmp_path, text)) == pytest.approx(np.array(POINTS), rel=0, abs=1e-9)


@pytest.mark.parametrize("names", ["lat [rad],lon_rad,h", "lat,lon,h\n-,s,rad,rad,m"])
def test_radians(tmp_path, names):
    text = f"week,tow,{names}\n2371,17,{math.radians(-0.5)},{math.radians(-9.25)},70.5\n"
    assert rows(read(tmp_path, text))[0] == pytest.approx(POINTS[0], rel=0, abs=1e-9)


@pytest.mark.parametrize("count", [1, 1200])
@pytest.mark.parametrize(
    ("header", "empty"),
    [
        ("time,lat,lon,height", "2025-06-14T23:00:00Z,,,"),
        ("time,lat,lon,height,fix", "2025-06-14T23:00:00Z,,,,none yet"),
        ("time lat lon height", "2025-06-14 23:00:00"),
        ("time lat lon height", "2025-06-14T23:00:00Z nan nan nan"),
    ],
)
def test_rows_before_the_first_fix_are_counted(tmp_path, caplog, count, header, empty):
    good = UTC.partition("\n")[2]
    good = good if "," in header else good.replace(",", " ").replace("T", " ")
    found = read(tmp_path, f"{header}\n" + f"{empty}\n" * count + good * count)
    assert rows(found) == pytest.approx(np.array(POINTS), rel=0, abs=1e-9)
    assert "line 2: " in caplog.text and ("this row", "1,200 bad rows")[count > 1] in caplog.text


@pytest.mark.parametrize("separator", [" ", ","])
@pytest.mark.parametrize("last_name", ["", " Q"])
@pytest.mark.parametrize(
    ("scale", "times"),
    [
        ("GPST", ["2371 17.000", "2371 18.500"]),
        ("GPST", ["2025/06/15_00:00:17.000", "2025/06/15_00:00:18.500"]),
        ("JST", ["2025/06/15_08:59:59.000", "2025/06/15_09:00:00.500"]),
    ],
)
@pytest.mark.parametrize(
    ("names", "place"),
    [
        ("latitude(deg) longitude(deg) height(m)", "0.000000000 90.000000000 70.5000"),
        ("latitude\uff08deg\uff09 lon height", "0.000000000 90.000000000 70.5000"),
        ("x-ecef(m) y-ecef(m) z-ecef(m)", "0.0000 6378207.5000 0.0000"),
    ],
)
def test_a_solution_whose_header_has_lost_its_marks(
    tmp_path, separator, last_name, scale, times, names, place
):
    text = f"{scale} {names}{last_name}\n{times[0]} {place} 1\n{times[1]} {place} 5\n"
    found = read(tmp_path, text.replace(" ", separator).replace("_", " "))
    assert rows(found) == pytest.approx(np.array([[START_GPS_S, 0, 90, 70.5]]), rel=0, abs=1e-6)
    assert (found.fixed, found.left_out) == (True, 1)


@pytest.mark.parametrize(
    ("name", "rests"),
    [("ms", (0, 500)), ("nsec", (0, 500_000_000)), ("stamp.microseconds", (0, 500_000))],
)
def test_the_rest_of_the_second_and_the_hemispheres_may_have_columns(tmp_path, name, rests):
    found = read(
        tmp_path,
        f"time,{name},lat,N/S,lon,E/W,height\n"
        f"2025-06-14T23:59:59Z,{rests[0]},0.500,S,9.250,W,70.50\n"
        f"2025-06-15T00:00:00Z,{rests[1]},0.501,S,-9.251,W,70.75\n",
    )
    assert rows(found) == pytest.approx(np.array(POINTS), rel=0, abs=1e-9)


@pytest.mark.parametrize("name", ["alt_msl", "altitude (m above sea level)", "height (geoid)"])
def test_heights_above_the_sea_are_brought_to_the_ellipsoid(tmp_path, name):
    found = read(tmp_path, TRUTH.replace("height_m", name))
    assert found.height_m[0] == pytest.approx(70.5 + geoid_separation_m(-0.5, -9.25))


def test_only_fixed_epochs_count_unless_there_are_none(tmp_path):
    grades = [read(tmp_path, text) for text in (POS, b"".join(GGA), GGA[1], TRUTH)]
    assert [(r.fixed, r.left_out) for r in grades] == [(True, 1), (True, 1), (False, 0), (None, 0)]


@pytest.mark.parametrize("dated", [RMC, sentence("GPZDA,000000.50,15,06,2025,00,00")])
def test_nmea_with_a_date_is_not_moved_to_the_day_of_our_track(tmp_path, dated):
    track = read(tmp_path, b"".join([*GGA, dated]), START_GPS_S + 3 * DAY_S)
    assert track.time_gps_s.tolist() == [START_GPS_S, START_GPS_S + 1.5]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "has no positions"),
        (bytes(range(256)), "has no positions"),
        (GGA[2], "GGA sentences that have a fix"),
        (TRUTH.replace("height_m", "z"), "no column for the height .* name them gps_week"),
        (TRUTH.replace("height_m", "height_m,lat"), "2 columns for the latitude"),
        (UTC.replace("lat,", "lat [m],"), "no column for the latitude"),
        (TRUTH.replace("-0.50", "139.5"), "line 2: .*are columns swapped"),
        (TRUTH.replace("70.", "n/a"), "line 2: column 5 .* 2 of 2 rows"),
        (UTC.replace("2025-06-1", "06/01/202"), "day and month could be either way"),
        ('<?xml version="1.0"?>\n<gpx>', "is XML, such as GPX"),
        (b"".join(GGA).replace(b",M,", b",m,", 1).replace(b"GNGGA,0", b"GNGGA,1"), "checksum"),
        ("1749945599.0 1.0 2.0 0.0 0 0 0 1", "not a GPS week"),
        (POS.replace("2025/06/15", "15/06/2025"), "line 4: .* is not a time"),
        (POS.replace("WGS84", "Tokyo"), "Tokyo datum"),
        (POS.replace("latitude(deg)", "e-baseline(m)"), "no base"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, content, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, content)


def test_the_length_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(reference, "MAX_POINTS", 1)
    with pytest.raises(InputError, match="over 1 epochs"):
        read(tmp_path, TRUTH)


@given(st.sampled_from([TRUTH, POS, JST_DMS, GGA[0].decode()]), st.data())
def test_damage_gives_finite_points_or_a_message(tmp_path_factory, text, data):
    start = data.draw(st.integers(0, len(text)))
    text = text[:start] + data.draw(st.text("0189-.,e :/\n", max_size=6)) + text[start + 2 :]
    if text.startswith("$"):
        text = sentence(text[1:].partition("*")[0])
    try:
        track = read(tmp_path_factory.getbasetemp(), text)
    except InputError as error:
        assert "reference" in str(error)
    else:
        assert np.isfinite(rows(track)).all()


@pytest.mark.parametrize(
    ("options", "configuration", "height_tolerance_m"),
    [
        (["-t"], "", 0),
        (["-t", "-u", "-g"], "", 0),
        (["-u", "-s", ","], "", 0),
        (["-e", "-s", ","], "", 0),
        (["-t", "-g", "-s", ";"], "", 0),
        (["-t", "-s", "\t"], "out-timesys=jst", 0),
        (["-n"], "", 0.001),
        (["-g"], "out-outhead=off", 0),
        (["-e"], "out-outhead=off", 0),
        ([], "out-height=geodetic\nout-outvel=on", 0.02),  # RTKLIB's geoid is EGM96 too
    ],
)
def test_each_form_that_rtklib_writes(tmp_path, options, configuration, height_tolerance_m):
    def solved(options, configuration):
        (tmp_path / "conf").write_text(configuration + "\n")
        files = [needs.recording(f"formats/rinex210.05{kind}") for kind in "on"]
        program = needs.program("rnx2rtkp", "rtklib")
        command = [program, "-k", tmp_path / "conf", "-p", "0", "-ti", "900", *options, *files]
        return rows(read(tmp_path, subprocess.run(command, capture_output=True).stdout))

    expected, found = solved([], ""), solved(options, configuration)
    assert len(expected) > 2
    assert (abs(found - expected) <= [0.006, 1e-8, 1e-8, 2e-4 + height_tolerance_m]).all()


def test_baselines_are_added_to_the_base(tmp_path):
    text = """% ref pos   :  0.000000000   90.000000000    10.0000
%  GPST           e-baseline(m)  n-baseline(m)  u-baseline(m)   Q  ns
2371     17.000        11.1319       -22.1149         0.5000   1   9
"""
    expected = [START_GPS_S, -0.0002, 90.0001, 10.5]
    assert (abs(rows(read(tmp_path, text)) - expected) < [1e-6, 1e-8, 1e-8, 1e-3]).all()
