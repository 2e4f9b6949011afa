"""What a receiver says of itself in MON-VER."""

import re
from dataclasses import dataclass

_SOFTWARE_BYTES, _HARDWARE_BYTES, _ITEM_BYTES = 30, 10, 30
_FAMILIES = {"00070000": "7", "00080000": "M8", "00190000": "F9", "000B0000": "X20"}
_FIRST_PROTOCOL_WITH_KEYS = 27


@dataclass(frozen=True, slots=True)
class Identity:
    model: str
    firmware: str
    protocol: float  # 0 if it names none

    @property
    def has_keys(self) -> bool:
        """Whether it is set up by CFG-VALSET, and not by the older messages."""
        return self.protocol >= _FIRST_PROTOCOL_WITH_KEYS

    @property
    def has_three_bands(self) -> bool:
        return "X20" in self.model

    @property
    def is_generation_20(self) -> bool:
        return "X20" in self.model or "F20" in self.model

    @property
    def has_fusion(self) -> bool:
        return "F9R" in self.model or self.firmware.startswith("HPS")

    @property
    def has_l5(self) -> bool:
        """An F9P-15B calls itself a ZED-F9P, and only its firmware's name tells it apart."""
        return self.has_three_bands or "L1L5" in self.firmware


def read_identity(payload: bytes) -> Identity:
    items_at = _SOFTWARE_BYTES + _HARDWARE_BYTES
    texts = (_text(payload[at : at + _ITEM_BYTES]) for at in range(items_at, 1_000, _ITEM_BYTES))
    # Firmware before 3.01 has a space where later ones have the equals sign.
    items = {m[1]: m[2] for text in texts if (m := re.fullmatch(r"([A-Z]+)[= ](.+)", text))}
    protocol = re.match(r"\d+(\.\d+)?", items.get("PROTVER", ""))
    family = _FAMILIES.get(_text(payload[_SOFTWARE_BYTES:items_at]), "receiver")
    return Identity(
        model=items.get("MOD", f"u-blox {family}"),
        firmware=items.get("FWVER", _text(payload[:_SOFTWARE_BYTES])),
        protocol=float(protocol[0]) if protocol else 0.0,
    )


def _text(field: bytes) -> str:
    return re.sub(rb"[^ -~]", b"?", field.partition(b"\0")[0]).decode().strip()
