"""Finding the best terms on which a broker takes us: the version of MQTT, and the last will.

A broker tells its limits only after it has judged the will, and under 3.1.1 not at all. A hang-up
may be a refusal or a fault of the link, so no terms are given up for a single one.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, TypeVar

from agent.mqtt.faults import DialectError, HangUpError, WillQosError, WillRetainError


@dataclass(frozen=True, slots=True)
class Terms:
    mqtt5: bool = True
    retain: bool = True
    max_qos: int = 2


class _Closable(Protocol):
    def close(self) -> None: ...


Link = TypeVar("Link", bound=_Closable)


def negotiate(attempt: Callable[[Terms], Link], will_qos: int | None) -> Link:
    """MQTT 5 comes first, as only it tells of limits and of refused messages."""
    for _ in range(2):
        with contextlib.suppress(DialectError):
            return negotiate_mqtt5(attempt, will_qos)
    try:
        return attempt(Terms(mqtt5=False))
    except HangUpError:
        if will_qos is None:
            raise
    plainest = Terms(mqtt5=False, retain=False, max_qos=0)
    attempt(plainest).close()  # if even this fails, the will is not the cause
    for max_qos in (2, *reversed(range(will_qos))):
        for retain in (True, False):
            with contextlib.suppress(HangUpError):
                return attempt(Terms(False, retain, max_qos))
    return attempt(plainest)


def negotiate_mqtt5(attempt: Callable[[Terms], Link], will_qos: int | None) -> Link:
    terms = Terms()
    while True:
        try:
            return attempt(terms)
        except WillRetainError:
            if not terms.retain:
                raise
            terms = replace(terms, retain=False)
        except WillQosError:
            if not (refused_qos := min(will_qos or 0, terms.max_qos)):
                raise
            terms = replace(terms, max_qos=refused_qos - 1)
