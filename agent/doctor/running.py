"""A running agent, and where it is not on the configuration that is being judged."""

import os
from dataclasses import dataclass
from pathlib import Path

import msgspec

from agent.config.schema import Config
from agent.control.client import ask_settings, ask_status
from agent.control.protocol import Settings, Status
from agent.control.settings import settings_of
from drivers.nmea.targets import parse_target

_PATH_KEYS = ("receiver.port", "wheels.channel", "wheels.dbc", "_file")
_NAMED_KEYS = 5


@dataclass(frozen=True, slots=True)
class Running:
    status: Status
    own: Settings
    given: Settings

    @classmethod
    def ask(cls, config: Config) -> "Running":
        """Raises `InputError`."""
        directory = config.state.path()
        return cls(ask_status(directory), ask_settings(directory), settings_of(config))

    def differing(self, *prefixes: str) -> list[str]:
        """The keys that it has other values for: all, or those that start so."""
        shared = (key for key in self.given.by_key if key in self.own.by_key)
        return [key for key in shared if key.startswith(prefixes or "") and self._differs(key)]

    def words(self, keys: list[str]) -> str:
        told = [self._difference(key) for key in keys[:_NAMED_KEYS]]
        more = len(keys) - len(told)
        return "; ".join([*told, f"{more} more"] if more else told)

    def value(self, key: str) -> str:
        return str(msgspec.json.decode(self.own.by_key[key].json) or "")

    def holds(self, port: str) -> bool:
        """Whether it has this device or address open, or keeps trying to."""
        names = [self.status.receiver.port or "", self.value("receiver.port")]
        names += [parse_target(link.name).place for link in self.status.outputs or ()]
        if self.value("wheels.profile") != "none":
            names.append(self.value("wheels.channel"))
        return _place(port, self.given) in {_place(name, self.own) for name in names}

    def _differs(self, key: str) -> bool:
        own, given = self.own.by_key[key], self.given.by_key[key]
        if not key.endswith(_PATH_KEYS):
            return key != "state.directory" and own != given  # it was found there
        own_name, given_name = (msgspec.json.decode(one.json) or "" for one in (own, given))
        return _place(own_name, self.own) != _place(given_name, self.given)

    def _difference(self, key: str) -> str:
        own, given = self.own.by_key[key].json, self.given.by_key[key].json
        if own == given or key.endswith("password_file"):  # which may be the password, by mistake
            return f"another {key}"
        return f"{key} = {own}, not {given}"


def _place(name: str, settings: Settings) -> str:
    """One name for each file. `auto`, `can0` and addresses stay as they are."""
    path = Path(settings.folder, os.path.expanduser(name))  # noqa: PTH111 never raises
    is_path = name and "://" not in name and ("/" in name or os.path.lexists(path))
    return os.path.realpath(path) if is_path else name
