import pytest

from agent.mqtt.schemas import PAYLOADS, with_tables
from tests.manual import read, rows, spans
from tests.needs import ROOT
from tests.system.broker import VALIDATORS

PAGE = read(ROOT / "docs/mqtt.md")


@pytest.mark.parametrize("kind", PAYLOADS)
def test_the_manual_has_a_row_for_each_field(kind):
    table = PAGE.partition(f"| Field of `{kind}` ")[2].partition("\n\n")[0]
    listed = [spans(row)[0] for row in rows(table)[2:]]
    assert listed == list(VALIDATORS[kind].schema["properties"])


def test_the_tables_say_what_the_schemas_say():
    assert with_tables(PAGE) == PAGE, "run: python -m agent.mqtt.schemas docs/schemas"
    assert with_tables(PAGE.replace("| WGS 84 latitude |", "| Stale words |")) == PAGE
