import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from drivers.errors import InputError
from drivers.poses.settings import OdometrySettings
from drivers.poses.tum import read_poses
from estimator.measurements import MotionSource
from tests.drivers.wheels.vehicles import gaps
from tests.needs import recording

START_UNIX_S = 1_700_000_000
START_GPS_S = START_UNIX_S - 315_964_800 + 18
ROW = "{t:.3f} {x:.6f} {y:.6f} {z:.6f} {qx:.8f} {qy:.8f} {qz:.8f} {qw:.8f}\n"


def circling(form=ROW, frame_of=lambda n: (0j, 2.0)):
    """Tilted, climbing, at 1 m/s round a circle of 2 m, in a frame that is shifted and turned."""
    text = ""
    for n in range(50):
        shift_m, turn_rad = frame_of(n)
        yaw_rad = turn_rad + 0.05 * n
        x, y = shift_m.real + 2 * math.sin(yaw_rad), shift_m.imag - 2 * math.cos(yaw_rad)
        qx, qy, qz, qw = Rotation.from_euler("ZYX", [yaw_rad, 0.3, -0.2]).as_quat()
        times = {"t": START_UNIX_S + n / 10, "ns": START_UNIX_S * 10**9 + n * 10**8}
        values = {"x": x, "y": y, "z": n / 100, "qx": qx, "qy": qy, "qz": qz, "qw": qw}
        negatives = {f"minus_{name}": -value for name, value in values.items()}
        text += form.format(**times, **values, **negatives)
    return text


def read(directory, text, **keys):
    (directory / "poses").write_text(text)
    return list(read_poses(directory / "poses", OdometrySettings(**keys)))


def assert_circles(motions, count=49):
    expected = pytest.approx((2 * math.sin(0.05), 2 - 2 * math.cos(0.05), 0.01, 0.05), abs=1e-5)
    assert [(m.forward_m, m.left_m, m.up_m, m.turn_rad) for m in motions] == [expected] * count
    assert motions[0].start_gps_s - START_GPS_S == pytest.approx(0, abs=1e-5)
    assert motions[0].source is MotionSource.POSES


@pytest.mark.parametrize(
    "text",
    [
        circling(),
        "# ground truth\n# timestamp tx ty tz qx qy qz qw\n" + circling(ROW + "\n"),
        "# made by x with our own slam tool\n" + circling(),
        "time,x,y,z,qx,qy,qz,qw\n" + circling(ROW.replace(" ", ", ")),
        circling(ROW.replace(" ", "\t")),
        circling(ROW.replace(" ", ";")).replace(".", ","),
        circling(ROW.replace("{t:.3f}", "{ns}")),
        circling() + "1700000005.0 1.2",
        circling(ROW + ROW),
        "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],"
        "q_RS_z [],v_RS_R_x [m s^-1]\n" + circling("{ns},{x},{y},{z},{qw},{qx},{qy},{qz},0\n"),
    ],
    ids=[
        "plain",
        "notes",
        "remark",
        "commas",
        "tabs",
        "spreadsheet",
        "ns",
        "cut",
        "repeats",
        "qw first",
    ],
)
def test_files_as_people_have_them(tmp_path, text):
    assert_circles(read(tmp_path, text))


QW_FIRST = "{t} {x} {y} {z} {qw} {qx} {qy} {qz}\n"


@pytest.mark.parametrize(
    ("top", "form"),
    [
        ("# Format: timestamp tx ty tz qx qy qz qw", ROW),
        ("# unix time (s) x [m] y [m] z [m] qx qy qz qw", ROW),
        ("# x y z qx qy qz qw", ROW),
        ("Time,P Rs X,P Rs Y,P Rs Z,Q Rs W,Q Rs X,Q Rs Y,Q Rs Z", QW_FIRST),
        ("# the second run of our mapper on the north field", "," + ROW.replace(" ", ",")),
        ("# frame: x forward y left z up and t in seconds", ROW),
        ("# columns: t [s] x y z qw qx qy qz", QW_FIRST),
        ("t x y z qw qx qy qz\n# written by a mapper on our robot in the north field", QW_FIRST),
        ("Run 3 2026\nt x y z qw qx qy qz", QW_FIRST),
        ("t x y z qx qy qz qw cpu_time", ROW.replace("\n", " 0.02\n")),
        ("t frame_time x y z qx qy qz qw", ROW.replace(" ", " 0.1 ", 1)),
        ("t x y z qx qy qz qw unix_time", ROW.replace("t:", "z:").replace("\n", " {t}\n")),
        ("#timestamp [ns],x,y,z,qw,qx,qy,qz", QW_FIRST),
        ("# timestamp [ms] tx ty tz qx qy qz qw", ROW),
        ("t,x,y,z,qw,qx,qy,qz,vx,note", QW_FIRST.replace("\n", "  \n").replace(" ", ",")),
    ],
)
def test_the_names_are_found_among_other_words(tmp_path, caplog, top, form):
    assert_circles(read(tmp_path, f"{top}\n{circling(form)}"))
    assert not caplog.text


def test_joined_files_may_differ_in_their_columns(tmp_path, caplog):
    first, second = (circling(form).splitlines(keepends=True) for form in (ROW, QW_FIRST))
    assert_circles(read(tmp_path, "".join([*first[:20], "# t x y z qw qx qy qz\n", *second[20:]])))
    assert not caplog.text


@pytest.mark.parametrize("place", [0, 20, 50])
@pytest.mark.parametrize(
    "bad", ["{t}" + " nan" * 7, "{t} 1 2", "{t} 1 2 3 0 0 0 0", "{t} 1 2 {t} 1 2 3 0 0 0 1"]
)
def test_a_bad_row_is_skipped_with_a_warning(tmp_path, caplog, place, bad):
    lines = circling("{t} {x} {y} {z} {qw} {qx} {qy} {qz}\n").splitlines()
    lines.insert(place, bad.format(t=START_UNIX_S + place / 10 - 0.05))
    text = "time,x,y,z,qw,qx,qy,qz\n" + "\n".join(lines).replace(" ", ",") + "\n"
    assert_circles(read(tmp_path, text))
    assert f"poses, line {place + 2}: " in caplog.text and "skipped this row" in caplog.text


@pytest.mark.parametrize(
    "header", ["t_ms,x [mm],y (mm),z_mm,qx,qy,qz,qw", "t,x,y,z,qx,qy,qz,qw\nms,mm,mm,mm,-,-,-,-"]
)
def test_units_in_the_header_count(tmp_path, header):
    text = header
    for t, *values in (map(float, line.split()) for line in circling().splitlines()):
        row = [(t - START_UNIX_S) * 1000, *(1000 * value for value in values[:3]), *values[3:]]
        text += "\n" + ",".join(f"{value:.8f}" for value in row)
    assert_circles(read(tmp_path, text, time_offset_s=START_UNIX_S))


@pytest.mark.parametrize("uptime_s", [0, 1.7, 1700, 1_700_000])
def test_nanoseconds_from_a_computer_s_start_are_not_taken_for_unix_time(tmp_path, uptime_s):
    text = "t [ns],x,y,z,qx,qy,qz,qw\n"
    for n, line in enumerate(circling().splitlines()):
        text += ",".join([str(round(uptime_s * 1e9) + n * 10**8), *line.split()[1:]]) + "\n"
    assert_circles(read(tmp_path, text, time_offset_s=START_UNIX_S - uptime_s))


def test_tum_rows_under_the_longer_header_of_their_source(tmp_path, caplog):
    assert_circles(read(tmp_path, "#timestamp,x,y,z,qw,qx,qy,qz,vx,vy,vz\n" + circling()))
    assert "names 11 columns but has 8" in caplog.text


@pytest.mark.parametrize("top", ["", "# a run\n", "t x y z qx qy qz qw\n"])
def test_rows_before_the_first_pose_are_counted(tmp_path, caplog, top):
    assert_circles(read(tmp_path, top + f"{START_UNIX_S - 1}{' nan' * 7}\n" * 9 + circling()))
    assert "skipped 9 bad rows" in caplog.text


def test_a_camera_s_axes(tmp_path):
    text = circling("{t} {minus_y} {minus_z} {x} {minus_qy} {minus_qz} {qx} {qw}\n")
    assert_circles(read(tmp_path, text, axes="camera"))


def test_a_setting_shifts_the_stamps(tmp_path):
    assert_circles(read(tmp_path, circling().replace("170000000", ""), time_offset_s=START_UNIX_S))


@pytest.mark.parametrize("frame", [(500 + 0j, 2.0), (0.5j, 2.0), (0j, 2.3), (3j, -1.0)])
def test_a_restart_or_loop_closure_is_a_gap(tmp_path, frame):
    motions = read(tmp_path, circling(frame_of=lambda n: frame if n >= 20 else (0j, 2.0)))
    assert_circles(motions, count=48)
    assert len(gaps(motions)) == 1


def test_one_wild_pose_is_a_gap(tmp_path):
    assert_circles(read(tmp_path, circling(frame_of=lambda n: (n == 20, 2.0))), count=47)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "holds no motion"),
        ("1 0 0 0 0 0 0 1\n9 0 0 0 0 0 0 1\n", "2.5 s apart"),
        ("1 0 0 0 0 1 0 0 0 0 1 0\n", "12 columns"),
        ("1 0 0 0 0 0 0 0\n", "line 1: .*unit quaternion"),
        ("1 nan 0 0 0 0 0 1\n2 nan 0 0 0 0 0 1\n", "line 1: .*not a number; 2 of 2 rows"),
        ("when x y z qw qx qy qz\n1 0 0 0 1 0 0 0\n", "has the columns 'when, x"),
        ("t x y z q0 q1 q2 q3\n1 0 0 0 1 0 0 0\n", "has the columns 't, x"),
        ("t px py pz w x y z\n1 0 0 0 1 0 0 0\n", "has the columns 't, px"),
        ("sec nanosec x y z qx qy qz qw\n1 0 0 0 0 0 0 0 1\n", "has the columns 'sec"),
    ],
)
def test_what_is_no_trajectory_is_explained(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        read(tmp_path, text)


@given(st.lists(st.tuples(st.floats(0, 3), st.floats(), st.floats(-1, 1)), max_size=9))
def test_any_numbers_give_possible_motions_or_an_error(tmp_path_factory, rows):
    text = "".join(f"{t} {x} {y} 0 0 0 0 1\n" for t, x, y in rows)
    try:
        motions = read(tmp_path_factory.getbasetemp(), text)
    except InputError as error:
        assert "poses" in str(error)
    else:
        assert all(abs(m.forward_m) < 200 and m.start_gps_s < m.end_gps_s for m in motions)


@pytest.mark.parametrize(("name", "km"), [("smartloc-berlin", 1.56), ("urbannav-tst-lidar", 1.98)])
def test_real_odometry_has_no_jump(name, km):
    motions = list(read_poses(recording(f"{name}/odometry.tum"), OdometrySettings()))
    assert sum(motion.forward_m for motion in motions) == pytest.approx(1000 * km, rel=0.005)
    assert not gaps(motions)


def test_the_rest_of_the_second_may_have_a_column(tmp_path):
    rows = circling(ROW.replace("{t:.3f}", "{ns}")).splitlines(keepends=True)
    text = "".join(f"{row[:10]} {row[10:]}" for row in rows)
    assert_circles(read(tmp_path, "stamp nsec x y z qx qy qz qw\n" + text))
