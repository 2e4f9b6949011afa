"""A recording's figures, from the code behind `phasefix report`; and RTKLIB's code solution."""

import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent.report.comparison import compare, local_enu_m
from agent.report.figures import error_figures, track_figures
from agent.report.track import read_track
from drivers.tracks.reference import read_reference
from estimator.fix import Quality
from estimator.frames import Geodetic
from estimator.gpstime import WEEK_S
from tests import needs
from tests.agent.report.drives import write_jsonl
from tests.drivers.nmea.fixes import make_fix
from tests.recordings import truth_file

SETTLING_S = 1800
_RTKLIB_SETTINGS = """\
pos1-navsys=61
pos1-ionoopt=brdc
pos1-tropopt=saas
pos1-elmask=10
out-timeform=tow
"""


def score(name, fixes, any_quality=False):
    """From the first carrier-phase fix on, or from the first of any quality."""
    if any_quality:
        fixes = [replace(fix, quality=Quality.PHASE) if fix.solution else fix for fix in fixes]
    with tempfile.TemporaryDirectory() as folder:
        track = read_track(write_jsonl(Path(folder, "track.jsonl"), fixes, with_satellites=False))
    # One frame throughout: a report takes the error off anew at each jump, which would flatter us.
    track = replace(track, frame=np.ones_like(track.frame))
    compared = compare(track, local_enu_m(track, track), read_reference(str(truth_file(name)), 0.0))
    figures = track_figures(track) | error_figures(track, compared)
    figures["phase_share"] = float(np.mean(track.quality[compared.epoch] == Quality.PHASE))
    if (late := compared.time_gps_s >= compared.time_gps_s[0] + SETTLING_S).any():
        squares_m2 = np.square(compared.absolute_enu_m[late, :2]).sum(axis=1)
        figures["settled"] = float(np.sqrt(squares_m2.mean()))
    return figures


def rtklib_command(folder, scratch):
    """Writes scratch/code.pos. A UBX log is converted to RINEX first, once."""
    obs, navs = folder / "gnss.obs", list(folder.glob("gnss.nav"))
    if not obs.exists():
        obs, navs = scratch / "gnss.obs", [*navs, scratch / "gnss.nav"]
    if not obs.exists():
        convert = [needs.program("convbin", "rtklib"), "-r", "ubx", "-v", "3.03", "-od", "-os"]
        files = ["-o", obs, "-n", navs[-1], folder / "gnss.ubx"]
        subprocess.run(convert + files, check=True, capture_output=True)
    (settings := scratch / "code.conf").write_text(_RTKLIB_SETTINGS)
    solve = [needs.program("rnx2rtkp", "rtklib"), "-k", settings, "-p", "0"]
    return [*solve, "-o", scratch / "code.pos", obs, *navs]


def rtklib_score(name):
    """None if RTKLIB finds no track."""
    with tempfile.TemporaryDirectory() as scratch:
        command = rtklib_command(needs.recording(name), Path(scratch))
        subprocess.run(command, check=True, capture_output=True)
        lines = Path(scratch, "code.pos").read_text().splitlines()
    rows = [list(map(float, line.split()[:5])) for line in lines if not line.startswith("%")]
    fixes = [
        make_fix(time_gps_s=week * WEEK_S + tow_s, position=Geodetic(*place))
        for week, tow_s, *place in rows
    ]
    return score(name, fixes) if len(fixes) > 1 else None
