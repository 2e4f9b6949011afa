"""A UBX frame, by its kind."""

from drivers.ubx.frames import encode_frame


def frame(kind: int, payload: bytes) -> bytes:
    return encode_frame(kind >> 8, kind & 0xFF, payload)
