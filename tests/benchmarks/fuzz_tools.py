"""Ways to damage an input, and what must hold for any output."""

import dataclasses
import math
import re

import numpy as np

from estimator.measurements import Epoch
from estimator.satellites import SATELLITE_IDS

WILD_NUMBERS = (0.0, -1.0, 1e-300, 1e-9, 0.5, 255.0, 1e5, -1e9, 1e15, 1e99, -1e300)
WILD_WORDS = (
    *(b"nan", b"inf", b"1e999", b"1e308", b"-1e99", b"1e-320", b"0", b"-1", b"99", b"9" * 30),
    *(b"", b" ", b"\n", b"\r", b"\t", b"\0", b"\xff", b",", b";", b'"', b"#", b">", b"[" * 400),
    *("²".encode(), "٣".encode(), b"\\ud800", b"null", b"\xb5\x62"),
)
_NUMBER = re.compile(rb"-?\d*\.?\d+([eED][-+]?\d+)?")


def damaged(data, rng):
    for _ in range(rng.choice((1, 1, 2, 5, 20))):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice((0, 1, 1, 2, 8, 80, 1000))
        number = _NUMBER.search(data, start)
        match rng.randrange(7):
            case 0:
                patch = rng.randbytes(end - start)
            case 1:
                patch = rng.choice(WILD_WORDS)
            case 2:
                source = rng.randrange(len(data) + 1)
                patch = data[source : source + rng.randrange(200)]
            case 3 if number:  # keeps fixed columns in place
                start, end = number.span()
                patch = rng.choice(WILD_WORDS).rjust(end - start)
            case 4 if number:
                start, end = number.span()
                patch = re.sub(rb"\d", lambda _: b"%d" % rng.randrange(10), number[0])
            case 5 if rng.random() < 0.2:
                patch, end = b"", len(data)
            case _:
                start, end = data.rfind(b"\n", 0, start) + 1, data.find(b"\n", start) + 1
                patch, end = data[start:end] * rng.choice((0, 2)), max(start, end)
        data = data[:start] + patch + data[end:]
    return data


def pieces(data, rng):
    cuts = sorted(rng.randrange(len(data) + 1) for _ in range(rng.randrange(20)))
    return [data[start:end] for start, end in zip([0, *cuts], [*cuts, None], strict=True)]


def check_finite(value, name="value"):
    """Every number in it, however deep."""
    if isinstance(value, Epoch):
        check_epoch(value)
    elif dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            check_finite(getattr(value, field.name), field.name)
    elif isinstance(value, tuple | list):
        for item in value:
            check_finite(item, name)
    elif isinstance(value, float | np.ndarray):
        assert np.isfinite(value).all(), f"{name} is {value}"


def check_epoch(epoch):
    """What `Epoch` promises the estimator."""
    assert math.isfinite(epoch.time_gps_s)
    assert len(set(epoch.satellite.tolist())) == len(epoch.satellite)
    assert ((epoch.satellite > 0) & (epoch.satellite < SATELLITE_IDS)).all()
    measured = [epoch.frequency_hz, epoch.code_m, epoch.phase_cyc, epoch.doppler_hz, epoch.cn0_dbhz]
    assert np.isfinite(measured).all() and (epoch.lock_s >= 0).all()
    assert not epoch.phase_cyc[~epoch.has_phase].any()
    assert not epoch.doppler_hz[~epoch.has_doppler].any()
