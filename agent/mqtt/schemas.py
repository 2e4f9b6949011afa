"""JSON Schemas of the payloads, and the manual's tables of their fields.

`python -m agent.mqtt.schemas docs/schemas` writes both anew.
"""

import json
import re
import sys
from pathlib import Path
from typing import Any

import msgspec

from agent.payloads import SCHEMA_VERSION, FixPayload, HealthPayload, StatusPayload

PAYLOADS: dict[str, type[msgspec.Struct]] = {
    "fix": FixPayload,
    "health": HealthPayload,
    "status": StatusPayload,
}
# These are always sent now, but a message from release 0.1.0 must stay valid.
_ADDED = {
    "fix": ("frame_earth", "frame_far", "integrity"),
    "health": ("frame_known", "frame_earth", "frame_far", "sigma_abs_m", "integrity"),
    "status": (),
}
_TABLE = re.compile(r"^\| Field of `(\w+)` .*\n(?:\|.*\n)*", re.MULTILINE)


def json_schema(kind: str) -> dict[str, Any]:
    payload = PAYLOADS[kind]
    body: dict[str, Any] = msgspec.json.schema(payload)["$defs"][payload.__name__]
    for field in body["properties"].values():
        field.pop("default", None)  # defaults serve our constructors
    body["properties"]["schema"]["const"] = SCHEMA_VERSION
    unset = [f.name for f in msgspec.structs.fields(payload) if f.default is msgspec.UNSET]
    body["required"] = [name for name in body["properties"] if name not in (*_ADDED[kind], *unset)]
    body["title"] = f"phasefix {kind}"
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **body}


def schema_text(kind: str) -> str:
    """One line for each field, which makes it a table to read as well."""
    schema = json_schema(kind)
    fields = ",\n".join(
        f"    {json.dumps(name)}: {json.dumps(field, sort_keys=True)}"
        for name, field in schema.pop("properties").items()
    )
    head = "".join(f"  {json.dumps(key)}: {json.dumps(value)},\n" for key, value in schema.items())
    return f'{{\n{head}  "properties": {{\n{fields}\n  }}\n}}\n'


def with_tables(page: str) -> str:
    """The manual's page, with each table of fields as its schema has it."""
    return _TABLE.sub(lambda found: _table(found[1]), page)


def _table(kind: str) -> str:
    rows = (
        f"| `{name}` | {_type_words(field)} | {field['description']} |\n"
        for name, field in json_schema(kind)["properties"].items()
    )
    return f"| Field of `{kind}` | Type | Means |\n|-|-|-|\n{''.join(rows)}"


def _type_words(field: dict[str, Any]) -> str:
    if "anyOf" in field:
        return " or ".join(map(_type_words, field["anyOf"]))
    return field.get("type") or ", ".join(f"`{value}`" for value in field["enum"])


if __name__ == "__main__":
    for kind in PAYLOADS:
        Path(sys.argv[1], f"{kind}.schema.json").write_text(schema_text(kind), encoding="utf-8")
    if (page := Path(sys.argv[1]).parent / "mqtt.md").exists():
        page.write_text(with_tables(page.read_text(encoding="utf-8")), encoding="utf-8")
