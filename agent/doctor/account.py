"""The user that the agent runs as. Under sudo, the doctor's own rights say nothing of it."""

import grp
import os
import pwd
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

READ, WRITE, ENTER = 4, 2, 1
_SERVICE_USER, _SERVICE_GROUP = "phasefix", "dialout"  # as in the systemd unit


@dataclass(frozen=True, slots=True)
class Account:
    name: str
    uid: int
    gids: frozenset[int]

    @property
    def is_service(self) -> bool:
        return self.name == _SERVICE_USER

    def may(self, path: Path, rights: int) -> bool:
        if self.uid == os.geteuid():
            return os.access(path, rights)  # which knows access lists too
        found = path.stat()
        shift = 6 if found.st_uid == self.uid else 3 if found.st_gid in self.gids else 0
        return found.st_mode >> shift & rights == rights


def agents_account(state_directory: Path) -> Account:
    """For root, the owner of the state directory; for anyone else, themselves."""
    uid, gids = os.geteuid(), {os.getegid(), *os.getgroups()}
    name = str(uid)
    with suppress(OSError, KeyError):
        user = pwd.getpwuid(uid or state_directory.stat().st_uid)
        if user.pw_uid != uid:
            gids = set(os.getgrouplist(user.pw_name, user.pw_gid))
        name, uid = user.pw_name, user.pw_uid
        if name == _SERVICE_USER:
            gids.add(grp.getgrnam(_SERVICE_GROUP).gr_gid)
    return Account(name, uid, frozenset(gids))
