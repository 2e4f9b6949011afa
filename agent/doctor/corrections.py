"""The source of corrections, from the agent or from a trial of our own."""

import select
import time
from collections.abc import Iterator
from contextlib import closing

from agent.config.schema import Config
from agent.control.display import corrections_words
from agent.control.protocol import Status
from agent.doctor.credentials import allowing_for_credentials
from agent.doctor.findings import Finding, Verdict, judged
from drivers.clocks import GnssClock
from drivers.corrections.addresses import Caster, Server
from drivers.corrections.settings import RtkSettings
from drivers.corrections.written_back import ONE_WAY
from drivers.nmea.targets import parse_target

_TOPIC = "RTCM"
_LONGEST_S = 25.0  # for the connection, and then for a silence to be named


def corrections_findings(config: Config, status: Status | None, is_free: bool) -> Iterator[Finding]:
    if status is not None and (link := status.corrections) is not None:
        if link.passed or link.problem:
            yield judged(_TOPIC, link.problem, corrections_words(link))
        else:
            yield Finding(Verdict.WARNING, _TOPIC, corrections_words(link))
    elif not config.rtk.corrections:
        return
    elif (server := config.rtk.server()) is None:
        kinds = {parse_target(output).kind for output in config.nmea.outputs}
        if kinds & {"pty", "serial", "tcp"}:
            yield Finding(Verdict.SKIPPED, _TOPIC, "only a running agent hears its outputs")
        else:
            yield Finding(Verdict.FAULT, _TOPIC, ONE_WAY)
    elif is_free:
        has_user = isinstance(server, Caster) and bool(server.user)
        yield allowing_for_credentials(_try_server(server, config.rtk), "rtk", config.rtk, has_user)
    else:  # many casters allow one connection for each login
        yield Finding(Verdict.SKIPPED, _TOPIC, "not tried, since the agent may be using the login")


def _try_server(server: Server, settings: RtkSettings) -> Finding:
    """It tells no position, and passes nothing on."""
    from drivers.corrections.client import Client  # ssl is slow to import

    end_mono_s = time.monotonic() + _LONGEST_S
    with closing(Client(server, settings, GnssClock(), whereabouts=None)) as client:
        while (now_mono_s := time.monotonic()) < end_mono_s:
            if client.read(now_mono_s):
                return Finding(Verdict.OK, _TOPIC, f"{client.name} sends RTCM 3")
            if problem := client.problem(now_mono_s):
                if isinstance(server, Caster) and settings.send_position and client.is_waiting:
                    text = "accepts us but is silent, as a network mount is without a position"
                    mend = "start the agent, which sends it, and see `phasefix status`"
                    return Finding(Verdict.WARNING, _TOPIC, f"{client.name} {text}: {mend}")
                return Finding(Verdict.FAULT, _TOPIC, problem)
            select.select(client.filenos(), [], [], 0.05)
    return Finding(
        Verdict.FAULT, _TOPIC, f"no answer from {client.name}: check the network and DNS"
    )
