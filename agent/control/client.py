"""The commands' end."""

import socket
from contextlib import suppress
from pathlib import Path

import msgspec

from agent.control.protocol import (
    GetSettings,
    GetStatus,
    Reply,
    Request,
    Settings,
    Status,
    socket_address,
)
from drivers.errors import InputError

_TIMEOUT_S = 10.0
_MAX_REPLY_BYTES = 1_000_000


class NoAgentError(InputError):
    """No agent runs on the state directory."""


def ask(directory: Path, request: Request) -> Reply:
    """Raises `InputError` if the agent is not reached, or refuses."""
    try:
        with socket.socket(socket.AF_UNIX) as connection, socket_address(directory) as address:
            connection.settimeout(_TIMEOUT_S)
            connection.connect(address)
            connection.sendall(msgspec.json.encode(request) + b"\n")
            with connection.makefile("rb") as stream:
                reply = msgspec.json.decode(stream.readline(_MAX_REPLY_BYTES), type=Reply)
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        raise NoAgentError(
            f"no agent is running on {directory}: start it, or give the same --config or"
            " state.directory that it has"
        ) from None
    except PermissionError:
        raise InputError(
            f"only the agent's own user may reach it in {directory}: use sudo"
        ) from None
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(
            f"the agent on {directory} gave no proper answer ({error}): try again, or restart it"
        ) from None
    if not reply.done:
        raise InputError(reply.text)
    return reply


def ask_status(directory: Path) -> Status:
    status = ask(directory, GetStatus()).status
    if status is None:
        raise InputError(f"the agent on {directory} sent no status: restart it")
    return status


def ask_settings(directory: Path) -> Settings:
    """For an agent that has just told its status."""
    with suppress(InputError):
        if settings := ask(directory, GetSettings()).settings:
            return settings
    raise InputError(f"the agent on {directory} does not tell its settings: restart it")
