"""All checks in order. What a running agent holds is asked of it, and never taken from it.

Its word counts only for the parts that it runs on the settings being judged.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from agent.config.devices import input_devices
from agent.config.schema import Config
from agent.control.client import NoAgentError
from agent.control.protocol import Status
from agent.doctor.account import Account, agents_account
from agent.doctor.corrections import corrections_findings
from agent.doctor.credentials import allowing_for_credentials
from agent.doctor.disk import disk_finding
from agent.doctor.findings import Finding, Verdict, judged
from agent.doctor.outputs import outputs_findings
from agent.doctor.port import port_faults
from agent.doctor.poses import try_poses
from agent.doctor.receiver import Observed, receiver_findings, try_receiver
from agent.doctor.running import Running
from drivers.errors import InputError
from drivers.receiver.devices import UsbPort, only_receiver, usb_ports
from drivers.wheels.listen import check_bus

_LEFT_ALONE = "not tried, since the agent may be using it"
_KEYS = {  # that bear on each part
    "receiver": ("receiver.", "estimator.bands", "rtk.enabled"),
    "RTCM": ("rtk.corrections", "rtk.password_file", "rtk.ca_file", "rtk.send_position"),
    "wheels": ("wheels.",),
    "poses": ("odometry.",),
    "broker": ("mqtt.",),
}

_ListPorts = Callable[[], list[UsbPort]]
_Check = Callable[[Status | None, bool], Iterator[Finding]]  # the agent's word; else, is it free?


def examine(config: Config, list_ports: _ListPorts = usb_ports) -> Iterator[Finding]:
    directory = config.state.path()
    account = agents_account(directory)
    agent, is_free = None, False
    try:
        agent = Running.ask(config)
        yield _agent(agent)
    except NoAgentError:
        is_free = True
        yield Finding(Verdict.SKIPPED, "agent", "not running, so the devices are tried directly")
    except InputError as error:
        yield Finding(Verdict.FAULT, "agent", str(error))

    def part(topic: str, check: _Check) -> Iterator[Finding]:
        if agent is None:
            yield from check(None, is_free)
        elif not (keys := agent.differing(*_KEYS[topic])):
            yield from check(agent.status, False)
        elif _is_held(topic, config, agent, list_ports):
            text = f"not tried: the agent holds it, with {agent.words(keys)}"
            yield Finding(Verdict.FAULT, topic, f"{text}. Stop it, or restart it on these settings")
        else:
            yield from check(None, True)

    inputs = input_devices(config, list_ports)
    checks = (
        part("receiver", lambda status, free: _receiver(config, account, status, free, list_ports)),
        part("RTCM", lambda status, free: corrections_findings(config, status, free)),
        part("wheels", lambda status, free: _wheels(config, account, status, free)),
        part("poses", lambda status, free: _poses(config, status, free)),
        outputs_findings(config, account, agent.status if agent else None, is_free, inputs),
        part("broker", lambda status, _: _broker(config, status)),
    )
    told = ""
    for check in checks:
        for finding in check:
            told += finding.text
            yield finding
    yield disk_finding(directory, config.recorder, account)
    yield from _other_problems(agent, told) if agent else ()


def _agent(agent: Running) -> Finding:
    running = f"running for {agent.status.health.uptime_s:,.0f} s"
    if keys := agent.differing():
        text = f"{running}, but with {agent.words(keys)}. Restart it for these settings to count"
        return Finding(Verdict.WARNING, "agent", text)
    return Finding(Verdict.OK, "agent", f"{running}; devices are as it reports them")


def _other_problems(agent: Running, told: str) -> Iterator[Finding]:
    is_same = not agent.differing()
    for problem in agent.status.problems:
        if problem.text not in told:
            verdict = Verdict.FAULT if is_same and problem.level == "error" else Verdict.WARNING
            yield Finding(verdict, "agent", "on its own settings, " * (not is_same) + problem.text)


def _is_held(topic: str, config: Config, agent: Running, list_ports: _ListPorts) -> bool:
    """Whether a trial of this part would take something from the agent."""
    match topic:
        case "receiver":
            port = config.receiver.port
            with suppress(OSError):
                return agent.holds(
                    str(only_receiver(list_ports()).device) if config.receiver.is_auto else port
                )
        case "wheels" if config.wheels.profile != "none" and config.wheels.interface != "socketcan":
            return agent.holds(config.wheels.channel)
        case "poses" if config.odometry.port:
            return not agent.differing("odometry.port")
        case "RTCM" if server := config.rtk.server():  # many allow one connection for each login
            return f"://{server.host}" in agent.value("rtk.corrections").lower().replace("[", "")
    return False


def _receiver(
    config: Config,
    account: Account,
    status: Status | None,
    is_free: bool,
    list_ports: _ListPorts,
) -> Iterator[Finding]:
    settings = config.receiver
    port = (status and status.receiver.port) or settings.port
    if port == settings.port and settings.is_auto:
        try:
            port = str(only_receiver(list_ports()).device)
        except OSError as error:
            port = ""
            if status is None:
                yield Finding(Verdict.FAULT, "port", str(error))
                return
    faults = list(port_faults(Path(port), account, config.state.path())) if port else []
    yield from faults
    if status is not None:
        observed = Observed.by_agent(status)
    elif is_free and not faults:
        observed = try_receiver(settings, list_ports, config.estimator.bands == "auto", config.rtk)
    else:
        why = "not tried until the port is mended" if faults else _LEFT_ALONE
        yield Finding(Verdict.SKIPPED, "receiver", why)
        return
    if observed.link.port is not None and not faults:
        yield Finding(Verdict.OK, "port", observed.link.port)
    yield from receiver_findings(observed, settings, config.rtk)


def _wheels(
    config: Config, account: Account, status: Status | None, is_free: bool
) -> Iterator[Finding]:
    settings = config.wheels
    if settings.profile == "none":
        yield Finding(Verdict.SKIPPED, "wheels", "wheels.profile is none")
        return
    well = f"{settings.profile} on {settings.channel}"
    is_shared = settings.interface == "socketcan"  # a serial adapter has one reader
    faults = [] if is_shared else port_faults(Path(settings.channel), account, config.state.path())
    if fault := next(iter(faults), None):
        yield Finding(Verdict.FAULT, "wheels", fault.text)
    elif status is not None:
        problem, rate_hz = status.health.wheels_problem, status.health.wheels_rate_hz
        # The agent filters the bus, so only a listen of our own can tell what else is on it.
        if problem and is_shared and (more := check_bus(settings).problem) not in (None, problem):
            problem = f"{problem}; {more}"
        elif problem and not is_shared:
            problem += "; the adapter's other traffic can be surveyed once the agent is stopped"
        yield judged("wheels", problem, f"{well}, {rate_hz or 0:.0f} readings a second")
    elif is_free or is_shared:
        report = check_bus(settings)
        yield judged("wheels", report.problem, f"{well}, {report.frames} frames heard")
        if report.frames and report.error_frames:
            mend = "check the bus's termination and wiring"
            yield Finding(Verdict.WARNING, "wheels", f"{report.error_frames} error frames: {mend}")
    else:
        yield Finding(Verdict.SKIPPED, "wheels", _LEFT_ALONE)


def _poses(config: Config, status: Status | None, is_free: bool) -> Iterator[Finding]:
    """A running agent tells of them among its problems."""
    if config.odometry.port and status is None:
        yield (
            try_poses(config.odometry)
            if is_free
            else Finding(Verdict.SKIPPED, "poses", _LEFT_ALONE)
        )


def _broker(config: Config, status: Status | None) -> Iterator[Finding]:
    settings = config.mqtt
    if not settings.url:
        yield Finding(Verdict.SKIPPED, "broker", "mqtt.url is not set")
    elif status is not None and (link := status.mqtt) is not None:
        problem = link.problem or (None if link.connected else f"still connecting to {link.broker}")
        yield judged("broker", problem, f"connected to {link.broker} as {link.robot}")
    else:
        from agent.mqtt.check import check_broker  # paho and ssl are slow to import

        tried = judged("broker", check_broker(settings), f"{settings.url} accepts our login")
        yield allowing_for_credentials(tried, "mqtt", settings, bool(settings.username))
