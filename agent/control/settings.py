"""What an agent runs on, so that `doctor` can tell it from the configuration that it was given."""

import zlib
from contextlib import suppress
from operator import attrgetter
from pathlib import Path

import msgspec

from agent.config.keys import keys
from agent.config.loading import without_logins
from agent.config.schema import Config
from agent.control.protocol import Setting, Settings


def settings_of(config: Config) -> Settings:
    texts = {key: msgspec.json.encode(attrgetter(key)(config)).decode() for key in keys()}
    folder = "/"
    with suppress(OSError):  # it has been deleted
        folder = str(Path.cwd())
    return Settings(folder, {key: _setting(text) for key, text in texts.items()})


def _setting(text: str) -> Setting:
    return Setting(without_logins(text), zlib.crc32(text.encode()))
