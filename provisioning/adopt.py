"""Check the files that someone put on the boot partition, and make them the configuration.

Usage: adopt.py BOOT_DIRECTORY CONFIG_DIRECTORY

A file leaves the boot partition only after its copy is safe, so a power cut loses nothing.
Secrets leave it even when the configuration is refused: they then wait for a good one, because
they may not suit the one that is running.
"""

import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from agent.config.devices import input_devices
from agent.config.loading import config_from_values, values_from_toml
from agent.config.schema import Config
from agent.errors import UsageError
from drivers.errors import InputError
from drivers.nmea import guard
from drivers.nmea.targets import parse_target
from drivers.text import read_text

CONFIG = "phasefix.toml"
ERROR_NOTE = "phasefix-error.txt"
ADOPTED_NOTE = "phasefix-adopted.txt"
CREDENTIALS = ("mqtt-password", "mqtt-ca", "mqtt-cert", "mqtt-key", "ntrip-password", "ntrip-ca")
STATE = Path("/var/lib/phasefix")

_MAX_CHARACTERS = 500_000
_HIDDEN_FROM_SERVICE = ("/home", "/root", *guard.TEMPORARY)
_SECRET_FILES = {  # with the credential that replaces each
    "mqtt.password_file": "mqtt-password",
    "mqtt.key_file": "mqtt-key",
    "rtk.password_file": "ntrip-password",
}
# A caster's user belongs in its address, and stays. The last choice is any other URL's login.
_LOGIN = re.compile(
    r"""(corrections["']?[ \t]*=[ \t]*["']?(?:\w+://)?+[^\s:"]*)(?::[^"\n]*)?(@)|(://)\S*@"""
)
_SECRET_VALUE = re.compile(
    r"""((?:pass(?:word|wd|phrase)?|pwd|secret|token)["']?[ \t]*[=:]).*""", re.IGNORECASE
)
_PRIVATE_KEY = re.compile(r"-----BEGIN [A-Z ]*PRIVATE KEY.*?(?:END [A-Z ]*-----|\Z)", re.DOTALL)


def adopt(boot: Path, etc: Path) -> bool:
    """Leaves a note on the boot partition, and says whether all went well."""
    # Notepad adds `.txt`, and Windows hides it.
    dropped = _named(boot, r"phasefix\.toml(\.txt)?")
    try:
        credentials = _withdraw_credentials(boot, etc / "waiting")
        if not dropped and not credentials:
            return True
        config = _adopt_config(dropped, boot, etc) if dropped else None
        credentials = _release_credentials(etc / "waiting", etc / "credentials")
    except (UsageError, InputError, OSError) as error:
        _note(
            boot / ERROR_NOTE,
            "Refused. The robot runs with its last good configuration.",
            str(error).replace(f"{boot}/", ""),
            "Mend this, and start the robot again.",
        )
        (boot / ADOPTED_NOTE).unlink(missing_ok=True)
        for path in dropped:
            _remove_secrets(path)
        return False
    lines = [f"Adopted {name} as {etc}/credentials/{name}." for name in credentials]
    if config:
        robot = config.mqtt.robot_name()
        lines = [f"Adopted {CONFIG} as {etc / CONFIG}.", *lines, f"The robot's name is {robot}."]
        lines += _output_warnings(config)
    _note(boot / ADOPTED_NOTE, *lines)
    (boot / ERROR_NOTE).unlink(missing_ok=True)
    for path in dropped:
        _erase(path)
    return True


def _named(boot: Path, pattern: str) -> list[Path]:
    return sorted(path for path in boot.iterdir() if re.fullmatch(pattern, path.name.lower()))


def _withdraw_credentials(boot: Path, waiting: Path) -> list[str]:
    """Takes every sound one off the boot partition before it complains of the others."""
    names, faults = [], []
    for path in _named(boot, r"phasefix-(mqtt|ntrip)-.*"):
        name = path.name.lower().removeprefix("phasefix-").partition(".")[0]
        try:
            text = _credential_text(path, name)
        except InputError as error:
            faults.append(f"{error} (it may be a secret, so it was erased)")
        else:
            waiting.mkdir(mode=0o700, exist_ok=True)
            _replace(waiting / name, text, 0o600)
            names.append(name)
        _erase(path)
    if faults:
        raise InputError("\n".join(faults))
    return names


def _credential_text(path: Path, name: str) -> str:
    if name not in CREDENTIALS:
        known = ", ".join(f"phasefix-{each}" for each in CREDENTIALS)
        raise InputError(f"{path} should be named one of {known}")
    text = read_text(path, _MAX_CHARACTERS).strip("\n")
    if name.endswith("-password") and "\n" in text:
        raise InputError(f"{path} must hold the password alone, on one line")
    if not name.endswith("-password") and text and "-----BEGIN " not in text:
        raise InputError(f"{path} must be in PEM form, with a -----BEGIN line")
    return text + "\n"


def _release_credentials(waiting: Path, credentials: Path) -> list[str]:
    names = [name for name in CREDENTIALS if (waiting / name).exists()]
    credentials.mkdir(mode=0o700, exist_ok=True)
    for name in names:
        (waiting / name).replace(credentials / name)
    _sync(credentials)
    return names


def _adopt_config(dropped: list[Path], boot: Path, etc: Path) -> Config:
    path, *others = dropped
    if others:
        raise UsageError(f"there are both {path} and {others[0]}: delete one")
    text = read_text(path, _MAX_CHARACTERS)
    values = values_from_toml(text, str(path))
    if not values:
        raise UsageError(f"{path} sets no key: was the card ejected before it was written?")
    config = config_from_values(values)
    _check_paths(config, boot)
    _replace(etc / CONFIG, _without_secrets(text, in_comments_only=True), 0o644)
    return config


def _check_paths(config: Config, boot: Path) -> None:
    """A path may be valid, and yet of no use to the confined service."""
    if config.state.directory and not Path(config.state.directory).is_relative_to(STATE):
        raise UsageError(f"state.directory: the service can write only in {STATE}; remove the key")
    files = {
        "wheels.dbc": config.wheels.dbc,
        "mqtt.password_file": config.mqtt.password_file,
        "mqtt.ca_file": config.mqtt.ca_file,
        "mqtt.cert_file": config.mqtt.cert_file,
        "mqtt.key_file": config.mqtt.key_file,
        "rtk.password_file": config.rtk.password_file,
        "rtk.ca_file": config.rtk.ca_file,
    }
    for key, path in ((key, Path(name)) for key, name in files.items() if name):
        if key in _SECRET_FILES and path.is_relative_to(boot):
            name = f"phasefix-{_SECRET_FILES[key]}"
            raise UsageError(f"{key}: a secret can't stay here; name it {name} and remove the key")
        if not (path.is_absolute() and path.is_file()):
            raise UsageError(f"{key}: the board has no such file; give its full path on the board")
        if any(map(path.is_relative_to, _HIDDEN_FROM_SERVICE)):
            raise UsageError(f"{key}: the service can't see that place; use /etc/phasefix")


def _output_warnings(config: Config) -> Iterator[str]:
    """No reason to refuse the file: the agent runs, and the other outputs work."""
    for output in config.nmea.outputs:
        target = parse_target(output)
        try:
            guard.refuse_inputs(target, input_devices(config))
        except OSError as error:
            yield f"Warning: nmea.outputs: {output}: {error}."
        if target.is_path and any(map(Path(target.place).is_relative_to, _HIDDEN_FROM_SERVICE)):
            yield (
                f"Warning: nmea.outputs: {output}: the service can't share that place; put a pty"
                f" in /run/phasefix and a file in {STATE}."
            )


def _without_secrets(text: str, *, in_comments_only: bool = False) -> str:
    def clean(part: str) -> str:
        return _SECRET_VALUE.sub(r'\1 ""', _LOGIN.sub(r"\1\2\3", part))

    if in_comments_only:
        return re.sub(r"(?m)^[ \t]*#.*", lambda comment: clean(comment[0]), text)
    return clean(_PRIVATE_KEY.sub("", text))


def _remove_secrets(path: Path) -> None:
    """A refused file stays to be mended, but without any password typed into it."""
    try:
        text = read_text(path, _MAX_CHARACTERS)
    except (InputError, OSError):
        return
    if (clean := _without_secrets(text)) != text:
        _erase(path)
        _replace(path, clean.replace("\n", "\r\n"), 0o644)


def _note(path: Path, *lines: str) -> None:
    text = "\n".join(lines) + "\n"
    print(text, end="", file=sys.stderr)
    _replace(path, text.replace("\n", "\r\n"), 0o644)


def _replace(path: Path, text: str, mode: int) -> None:
    new = path.with_name(f".{path.name}.new")
    descriptor = os.open(new, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode)
    with os.fdopen(descriptor, "wb") as file:
        file.write(text.encode())
        file.flush()
        os.fsync(descriptor)
    new.replace(path)
    _sync(path.parent)


def _erase(path: Path) -> None:
    """FAT forgets only the name of a deleted file, so its bytes are overwritten too.

    The name goes first: a power cut must not leave a blank file to be adopted.
    """
    with path.open("r+b") as file:
        size = min(os.fstat(file.fileno()).st_size, 4 * _MAX_CHARACTERS)
        path.unlink()
        _sync(path.parent)
        file.write(bytes(size))
        file.flush()
        os.fsync(file.fileno())


def _sync(directory: Path) -> None:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


if __name__ == "__main__":
    sys.exit(0 if adopt(Path(sys.argv[1]), Path(sys.argv[2])) else 1)
