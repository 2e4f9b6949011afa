"""The example file and the manual's tables, made from the schema.

`python -m agent.config.reference` writes both again, in a checkout.
"""

import json
import textwrap
from itertools import groupby
from pathlib import Path

from agent.config.keys import Key, keys, sections
from agent.config.schema import FORMAT_VERSION

EXAMPLE_FILE = Path(__file__).with_name("phasefix.toml")
MANUAL_PAGE = Path(__file__).parents[2] / "docs" / "configuration.md"

_TABLES_START = "<!-- From here on, written by `python -m agent.config.reference`. -->"
_EXAMPLE_HEAD = f"""\
# phasefix. Each key is shown with its default, or with an example where it has none.
# To change one, remove the # before it, then restart the agent.
#
# Most robots need only: wheels.profile, wheels.track_m, antenna.offset_m, nmea.outputs
# and, for a fleet, mqtt.url. `phasefix doctor` checks the result.

version = {FORMAT_VERSION}  # of this file's format"""


def example_text() -> str:
    lines = [_EXAMPLE_HEAD]
    for section, members in _by_section():
        lines += ["", "", f"[{section}]"]
        for key in members:
            choices = f" Choices: {', '.join(key.choices)}." if key.choices else ""
            shown = key.notes["examples"][0] if key.default is None else key.default
            comment = textwrap.wrap(_description(key) + choices, 96, break_on_hyphens=False)
            lines += ["", *(f"## {line}" for line in comment)]
            lines.append(f"# {key.name.partition('.')[2]} = {json.dumps(shown)}")
    return "\n".join(lines) + "\n"


def manual_text(page: str) -> str:
    """The page, with its tables made anew."""
    lines = [page.partition(_TABLES_START)[0] + _TABLES_START]
    for section, members in _by_section():
        lines += ["", f"## `[{section}]`", ""]
        if summary := sections()[section].__doc__:
            lines += [summary.splitlines()[0], ""]
        lines += ["| Key | Default | Takes | Meaning |", "|-|-|-|-|"]
        for key in members:
            default = "unset" if key.default is None else f"`{json.dumps(key.default)}`"
            cells = (f"`{key.name}`", default, key.takes.replace('"', "`"), _description(key))
            lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"


def _by_section() -> list[tuple[str, list[Key]]]:
    grouped = groupby(keys().values(), lambda key: key.name.partition(".")[0])
    return [(section, list(members)) for section, members in grouped]


def _description(key: Key) -> str:
    text: str = key.notes["description"]
    return text if text.endswith(".") else text + "."


if __name__ == "__main__":
    EXAMPLE_FILE.write_text(example_text(), encoding="utf-8")
    MANUAL_PAGE.write_text(manual_text(MANUAL_PAGE.read_text("utf-8")), encoding="utf-8")
