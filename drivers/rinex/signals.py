"""Which columns of an observation file hold each system's signal on each of the two bands."""

from dataclasses import dataclass

from drivers.rinex.fields import SYSTEMS
from drivers.rinex.header import Header
from estimator.satellites import B1I_HZ, E5B_HZ, L1_HZ, L2_HZ, L5_HZ, System

MAX_TYPES = 200
TYPE_LABELS = ("SYS / # / OBS TYPES", "# / TYPES OF OBSERV")
FIELD_CHARS = 16  # a value of 14, a loss-of-lock digit and a strength digit

# Band and attribute, best first. GLONASS has a frequency for each channel.
_SIGNALS = {
    System.GPS: "1C 1X 1L 1S 1W 1P",
    System.GALILEO: "1C 1X 1B 1Z",
    System.BEIDOU: "2I 1I 2X 2Q 1Q 1P 1X 1D",
    System.QZSS: "1C 1E 1X 1L 1S",
    System.GLONASS: "1C 1P",
}
# Version 2 names no attributes: the code's type, and the band of the other three.
_OLD_SIGNALS = (("CA", "A"), ("C1", "1"), ("P1", "1"))
# The civil signals come before GPS's P code, which is tracked without its key and so is noisy.
# E5b comes before E5a, since the I/NAV clock is for E1 and E5b. GLONASS has none, as in UBX.
_SECOND_SIGNALS = {
    System.GPS: "2L 2X 2S 5Q 5X 5I 2W 2P 2Y 2D",
    System.GALILEO: "7Q 7X 7I 5Q 5X 5I",
    System.BEIDOU: "7I 7X 7Q 5P 5X 5D",
    System.QZSS: "2L 2X 2S 5Q 5X 5I",
    System.GLONASS: "",
}
_SECOND_HZ = {"2": L2_HZ, "7": E5B_HZ, "5": L5_HZ}


@dataclass(frozen=True, slots=True)
class Column:
    start: int  # in a satellite's values, after its name
    divisor: float


@dataclass(frozen=True, slots=True)
class Signal:
    name: str  # of the phase, which slips when another takes its place
    frequency_hz: float
    code: Column
    phase: Column | None
    doppler: Column | None
    strength: Column | None


def observation_types(header: Header) -> dict[str, list[str]]:
    """By system letter. Raises `ValueError`."""
    types: dict[str, list[str]] = {}
    listed: list[str] = []
    for text in header.records.get(TYPE_LABELS[header.version < 3], []):
        if text[:6].strip():
            listed = []
            types.update(dict.fromkeys(SYSTEMS if header.version < 3 else text[0], listed))
        listed += text[6:].split()
        if len(listed) > MAX_TYPES:
            raise ValueError(f"more than {MAX_TYPES} observation types for one system")
    return types


def band_signals(header: Header, second_band: bool) -> dict[System, list[Signal]]:
    """The signals that the file has a code column for, best first. Raises `ValueError`."""
    types = observation_types(header)
    signals: dict[System, list[Signal]] = {system: [] for system in System}
    candidates = _second_candidates if second_band else _candidates
    for system, found in signals.items():
        divisors = _divisors(header, system)
        columns = {
            name: Column(place * FIELD_CHARS, divisors.get(name, divisors[""]))
            for place, name in enumerate(types.get(system.letter, []))
        }
        for code, name in candidates(system, header.version):
            if code in columns:
                others = (columns.get(kind + name) for kind in "LDS")
                frequency_hz = (
                    _SECOND_HZ[name[0]] if second_band else _first_hz(system, name, header.version)
                )
                found.append(Signal(name, frequency_hz, columns[code], *others))
        found.sort(key=lambda signal: signal.phase is None)
    return signals


def _candidates(system: System, version: float) -> list[tuple[str, str]]:
    if version >= 3:
        return [(f"C{name}", name) for name in _SIGNALS[system].split()]
    return [("C2", "2"), ("C1", "1")] if system is System.BEIDOU else list(_OLD_SIGNALS)


def _second_candidates(system: System, version: float) -> list[tuple[str, str]]:
    names = _SECOND_SIGNALS[system].split()
    if version >= 3:
        return [(f"C{name}", name) for name in names]
    return [(kind + band, band) for band in dict.fromkeys(n[0] for n in names) for kind in "CP"]


def _first_hz(system: System, name: str, version: float) -> float:
    # B1I is band 1 in version 3.02 and band 2 in the others; band 1 has since gone to B1C.
    is_b1c = name in ("1P", "1D") or (name == "1X" and version >= 3.03)
    return B1I_HZ if system is System.BEIDOU and not is_b1c else L1_HZ


def _divisors(header: Header, system: System) -> dict[str, float]:
    """Scale factors by type; the one under the empty name serves the rest."""
    divisors = {"": 1.0}
    letter, factor = "", "1"
    for text in header.records.get("SYS / SCALE FACTOR", []):
        if text[:1].strip():
            letter, factor = text[0], text[1:6].strip().lstrip("0")
        if letter != system.letter:
            continue
        if factor not in ("1", "10", "100", "1000"):
            raise ValueError(f"the scale factor {factor!r} is not 1, 10, 100 or 1000")
        divisors.update(dict.fromkeys(text[10:].split() or [""], int(factor)))
    return divisors
