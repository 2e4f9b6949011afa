"""Each of `nmea.outputs`: as a running agent reports it, or tried without sending a sentence."""

import errno
import os
import socket
from collections.abc import Iterator, Mapping
from pathlib import Path

from agent.config.schema import Config
from agent.control.protocol import Status
from agent.doctor.account import ENTER, READ, WRITE, Account
from agent.doctor.findings import Finding, Verdict
from agent.doctor.port import debug_connector, port_faults
from drivers.nmea import guard
from drivers.nmea.output import FAULTS, in_words
from drivers.nmea.sinks.base import Tally
from drivers.nmea.sinks.pty import is_pty_link
from drivers.nmea.sinks.uart import SerialSink
from drivers.nmea.sinks.udp import look_up
from drivers.nmea.targets import Target, parse_target

_TOPIC = "NMEA"
# As in the systemd unit, which makes the first of these anew at each start.
_SERVICE_RUNTIME = Path("/run/phasefix")
_SERVICE_WRITES = (_SERVICE_RUNTIME, Path("/var/lib/phasefix"), Path("/dev"))
_EVERYWHERE = {"0.0.0.0", "::"}


def outputs_findings(
    config: Config,
    account: Account,
    status: Status | None,
    is_free: bool,
    inputs: Mapping[Path, str],
) -> Iterator[Finding]:
    reported = status.outputs if status else None
    links = {parse_target(link.name): link for link in reported or ()}
    earlier: dict[Target, str] = {}
    for name in config.nmea.outputs:
        target = parse_target(name)
        twins = [text for other, text in earlier.items() if _collide(target, other)]
        earlier[target] = name
        verdict, text = Verdict.OK, "can be opened"
        try:
            guard.refuse_inputs(target, inputs)
            if twins:
                raise OSError(f"{twins[0]} is the same place: remove one")
            if (link := links.get(target)) is not None:
                if link.problem:
                    raise OSError(link.problem)
                text = "open" + ("" if link.readers is None else f", readers: {link.readers}")
            elif reported is None and not is_free:
                verdict, text = Verdict.SKIPPED, "not tried, since the agent may be using it"
            elif not any(_collide(target, other) for other in links):
                _try(target, account, config.state.path())
        except FAULTS as error:
            verdict, text = Verdict.FAULT, in_words(error)
        else:
            if doubt := _doubt(target, account, is_open=link is not None):
                verdict, text = Verdict.WARNING, doubt
            elif reported is not None and link is None:
                verdict, text = Verdict.WARNING, "the agent was started without it: restart it"
        # In health's words, so that a fault of the running agent is told once.
        lead = "NMEA output " if verdict is Verdict.FAULT else ""
        yield Finding(verdict, _TOPIC, f"{lead}{name}: {text}")


def _collide(one: Target, other: Target) -> bool:
    if one.is_path and other.is_path:
        return guard.location(one) == guard.location(other)
    hosts = {one.place, other.place}
    same_host = len(hosts) == 1 or bool(hosts & _EVERYWHERE)
    return one.kind == other.kind == "tcp" and one.port == other.port and same_host


def _doubt(target: Target, account: Account, is_open: bool) -> str | None:
    """What may be meant, and more likely is not."""
    if target.kind == "stdout" and account.is_service:
        return "the service discards its standard output: choose another, such as a pty"
    if not target.is_path:
        return None
    if target.kind == "serial":
        return debug_connector(Path(target.place))
    if is_open or not account.is_service:
        return None
    path = guard.location(target)
    if any(map(path.is_relative_to, guard.TEMPORARY)):
        return guard.HIDDEN
    if not any(map(path.is_relative_to, _SERVICE_WRITES)):
        return "the service writes only in /run/phasefix, /var/lib/phasefix and its ReadWritePaths"
    return None


def _try(target: Target, account: Account, state_directory: Path) -> None:
    """Raises what the agent would meet."""
    path = Path(target.place)
    match target.kind:
        case "serial":
            for fault in port_faults(path, account, state_directory):
                raise OSError(fault.text)
            SerialSink(target.place, target.baud, Tally()).close()
        case "tcp":
            family = socket.AF_INET6 if ":" in target.place else socket.AF_INET
            with socket.socket(family) as probe:  # bound, but it never listens
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                probe.bind((target.place, target.port))
            if account.is_service and target.port < _lowest_free_port():
                raise OSError("only root may listen on so low a port: choose one such as 10110")
        case "udp":
            family, address = look_up(target.place, target.port)
            with socket.socket(family, socket.SOCK_DGRAM) as probe:
                probe.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
                probe.connect(address)  # finds a route, and sends nothing
        case "pty":
            if os.path.lexists(path) and not is_pty_link(path):
                raise _error(errno.EEXIST)
            _check_folder(next(filter(Path.exists, path.absolute().parents)), path, account)
        case "file" if path.is_dir():
            raise _error(errno.EISDIR)
        case "file" if path.exists():
            _check_rights(path, READ | WRITE if path.is_file() else WRITE, account)
        case "file":
            _check_folder(guard.location(target).parent, path, account)
    if (not target.is_path or path.parent.is_dir()) and (held := guard.claim(target)):
        held.close()


def _check_folder(folder: Path, path: Path, account: Account) -> None:
    if account.is_service and path.parent == _SERVICE_RUNTIME:
        return
    if not folder.is_dir():
        raise _error(errno.ENOTDIR if folder.exists() else errno.ENOENT)
    _check_rights(folder, WRITE | ENTER, account)


def _check_rights(path: Path, rights: int, account: Account) -> None:
    disk = os.statvfs(path)
    if path.is_dir() or path.is_file():
        if disk.f_flag & os.ST_RDONLY:
            raise _error(errno.EROFS)
        if path.stat().st_dev in _kernel_devices():
            raise OSError("no file can be made there: choose a folder on a disk")
    if not account.may(path, rights):
        raise OSError(f"the user {account.name} may not write to {path}: choose another place")


def _kernel_devices() -> set[int]:
    """Root seems to have every right in these, and has none."""
    return {
        path.stat().st_dev for path in (Path("/proc/self"), Path("/sys/kernel")) if path.exists()
    }


def _lowest_free_port() -> int:
    return int(Path("/proc/sys/net/ipv4/ip_unprivileged_port_start").read_text())


def _error(number: int) -> OSError:
    return OSError(number, os.strerror(number))
