"""Whether the state directory can be written, and has room. Nothing is written to find out."""

import os
from contextlib import suppress
from pathlib import Path

from agent.config.schema import RecorderSettings
from agent.doctor.account import ENTER, WRITE, Account
from agent.doctor.findings import Finding, Verdict

_LEAST_FREE_MB = 20


def disk_finding(directory: Path, recorder: RecorderSettings, account: Account) -> Finding:
    try:
        verdict, text = _judge(directory, recorder, account)
    except OSError as error:
        text = f"can't look at {directory} ({error.strerror}): use sudo, or set state.directory"
        verdict = Verdict.FAULT
    return Finding(verdict, "disk", text)


def _judge(directory: Path, recorder: RecorderSettings, account: Account) -> tuple[Verdict, str]:
    # The agent makes the directory, so what counts is the nearest that exists.
    there = next(path for path in (directory, *directory.absolute().parents) if path.exists())
    disk = os.statvfs(there)
    free_mb = disk.f_bavail * disk.f_frsize / 1e6
    room = f"{directory} has {free_mb:,.0f} MB free"
    if not there.is_dir():
        fault = f"{there} is not a directory: set another state.directory"
    elif disk.f_flag & os.ST_RDONLY:
        fault = f"{there} is on a read-only disk: set state.directory to a writable one"
    elif not account.may(there, WRITE | ENTER):
        fault = f"the user {account.name} may not write to {there}: change its owner"
    elif free_mb < _LEAST_FREE_MB:
        fault = f"{room}, too little to keep the frame and calibration: delete something"
    elif recorder.enabled and free_mb + _size_mb(directory) < recorder.max_mb:
        return Verdict.WARNING, f"{room}, which recordings will fill: lower recorder.max_mb"
    else:
        return Verdict.OK, room
    return Verdict.FAULT, fault


def _size_mb(directory: Path) -> float:
    size = 0
    for path in directory.glob("recordings/*"):
        with suppress(OSError):  # the agent deletes old ones meanwhile
            size += path.stat().st_size
    return size / 1e6
