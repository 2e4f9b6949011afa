import json
import math
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from agent.mqtt.schemas import PAYLOADS, schema_text
from agent.payloads import FixPayload, fix_payload, utc_text
from estimator.fix import Integrity, OdometryState, Quality, Sigma
from estimator.frames import Geodetic
from estimator.gpstime import WEEK_S
from tests.agent.mqtt.fixes import fix_at
from tests.needs import ROOT
from tests.system.broker import VALIDATORS


def as_json(fix, **options):
    payload = json.loads(msgspec.json.encode(fix_payload(fix, 7, **options)))
    VALIDATORS["fix"].validate(payload)
    return payload


@pytest.mark.parametrize("kind", PAYLOADS)
def test_the_published_schema_is_that_of_the_type(kind):
    published = (ROOT / "docs" / "schemas" / f"{kind}.schema.json").read_text()
    assert published == schema_text(kind), "run: python -m agent.mqtt.schemas docs/schemas"


def test_a_fix_keeps_every_field_and_value_of_the_first_release():
    stored = (ROOT / "tests" / "stored" / "track" / "00000001.v1.jsonl").read_text()
    assert json.loads(stored.splitlines()[0]).items() <= as_json(fix_at(0)).items()


def test_a_fix_of_the_first_release_is_still_valid():
    stored = (ROOT / "tests" / "stored" / "track" / "00000001.v1.jsonl").read_text()
    old = json.loads(stored.splitlines()[0])
    assert "frame_earth" not in old and VALIDATORS["fix"].is_valid(old)
    assert msgspec.convert(old, FixPayload).integrity is None


def test_the_two_errors_and_the_velocity_land_in_their_own_fields():
    payload = as_json(fix_at(0, relative=Sigma(0.03, 0.04, 0.1), absolute=Sigma(3, 4, 10)))
    parts = ("m", "east_m", "north_m", "up_m")
    assert [payload[f"sigma_rel_{part}"] for part in parts] == [0.05, 0.03, 0.04, 0.1]
    assert [payload[f"sigma_abs_{part}"] for part in parts] == [5, 3, 4, 10]
    assert [payload[f"{axis}_m_s"] for axis in ("east", "north", "up")] == [0.012, 1.5, -0.004]


def test_only_a_jsonl_line_lists_the_satellites():
    assert not any(isinstance(value, list | dict) for value in as_json(fix_at(0)).values())
    assert as_json(fix_at(0), with_satellites=True)["satellites"] == [
        ["G05", "hold", 45.0, 180.0, 44.0, 0.0],
        ["E11", "repaired", 12.0, 7.3, 38.0, -3.0],
    ]


def test_only_a_jsonl_line_counts_the_outages():
    fix = replace(fix_at(0), outages_healed=np.int64(3), outages_unhealed=1)
    line = as_json(fix, with_satellites=True)
    assert (line["outages_healed"], line["outages_unhealed"]) == (3, 1)
    assert as_json(fix) == as_json(fix_at(0))


def test_no_position_is_null_and_never_zero():
    payload = as_json(fix_at(0, quality=Quality.NONE))
    assert (payload["lat_deg"], payload["sigma_abs_m"]) == (None, None)
    assert payload["reason"] == "too few satellites are received"


def test_what_is_not_a_number_becomes_null_and_numpy_values_pass():
    position = Geodetic(np.float64(-0.5), np.float64(-180), np.float64("nan"))
    payload = as_json(fix_at(0, position=position, hdop=math.inf, heading_deg=math.nan))
    assert (payload["lat_deg"], payload["lon_deg"]) == (-0.5, -180)
    assert payload["height_m"] is payload["hdop"] is payload["heading_deg"] is None


def test_a_bearing_just_short_of_north_is_zero():
    assert as_json(fix_at(0, course_deg=359.999))["course_deg"] == 0


def test_the_start_of_a_gps_week_is_still_saturday_in_utc():
    assert utc_text(2451 * WEEK_S + 0.1, 18) == "2026-12-26T23:59:42.100Z"


@pytest.mark.parametrize(
    ("field", "states"), [("odometry", OdometryState), ("integrity", Integrity)]
)
def test_the_schema_names_and_takes_every_state(field, states):
    words = VALIDATORS["fix"].schema["properties"][field]["description"]
    for state in states:
        assert as_json(replace(fix_at(0), **{field: state}))[field] == state.name.lower()
        assert state.name.lower() in words
