"""All checks in order. What a running agent holds is asked of it, and never taken from it."""

from collections.abc import Callable, Iterator
from pathlib import Path

from agent.config.devices import input_devices
from agent.config.schema import Config
from agent.control.client import NoAgentError, ask_status
from agent.control.protocol import Status
from agent.doctor.account import Account, agents_account
from agent.doctor.corrections import corrections_findings
from agent.doctor.disk import disk_finding
from agent.doctor.findings import Finding, Verdict, judged
from agent.doctor.outputs import outputs_findings
from agent.doctor.port import port_faults
from agent.doctor.receiver import Observed, receiver_findings, try_receiver
from drivers.errors import InputError
from drivers.receiver.devices import UsbPort, only_receiver, usb_ports
from drivers.wheels.listen import check_bus

_LEFT_ALONE = "not tried, since the agent may be using it"


def examine(
    config: Config, list_ports: Callable[[], list[UsbPort]] = usb_ports
) -> Iterator[Finding]:
    directory = config.state.path()
    account = agents_account(directory)
    status, is_free = None, False
    try:
        status = ask_status(directory)
        text = f"running for {status.health.uptime_s:,.0f} s; devices are as it reports them"
        yield Finding(Verdict.OK, "agent", text)
    except NoAgentError:
        is_free = True
        yield Finding(Verdict.SKIPPED, "agent", "not running, so the devices are tried directly")
    except InputError as error:
        yield Finding(Verdict.FAULT, "agent", str(error))

    checks = (
        _receiver(config, account, status, is_free, list_ports),
        corrections_findings(config, status, is_free),
        _wheels(config, account, status, is_free),
        outputs_findings(config, account, status, is_free, input_devices(config, list_ports)),
        _broker(config, status),
    )
    told = ""
    for check in checks:
        for finding in check:
            told += finding.text
            yield finding
    yield disk_finding(directory, config.recorder, account)
    for problem in status.problems if status else ():
        if problem.text not in told:
            verdict = Verdict.FAULT if problem.level == "error" else Verdict.WARNING
            yield Finding(verdict, "agent", problem.text)


def _receiver(
    config: Config,
    account: Account,
    status: Status | None,
    is_free: bool,
    list_ports: Callable[[], list[UsbPort]],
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
        yield judged("wheels", problem, f"{well}, {rate_hz or 0:.0f} readings a second")
    elif is_free or is_shared:
        report = check_bus(settings)
        yield judged("wheels", report.problem, f"{well}, {report.frames} frames heard")
        if report.frames and report.error_frames:
            mend = "check the bus's termination and wiring"
            yield Finding(Verdict.WARNING, "wheels", f"{report.error_frames} error frames: {mend}")
    else:
        yield Finding(Verdict.SKIPPED, "wheels", _LEFT_ALONE)


def _broker(config: Config, status: Status | None) -> Iterator[Finding]:
    if status is not None and status.mqtt is not None:
        link = status.mqtt
        problem = link.problem or (None if link.connected else f"still connecting to {link.broker}")
        yield judged("broker", problem, f"connected to {link.broker} as {link.robot}")
    elif not config.mqtt.url:
        yield Finding(Verdict.SKIPPED, "broker", "mqtt.url is not set")
    elif status is not None:
        text = "the agent was started without mqtt.url: restart it"
        yield Finding(Verdict.FAULT, "broker", text)
    else:
        from agent.mqtt.check import check_broker  # paho and ssl are slow to import

        yield judged("broker", check_broker(config.mqtt), f"{config.mqtt.url} accepts our login")
