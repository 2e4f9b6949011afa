"""What a drive shows of the wheels, as configuration."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from agent.calibration.drive import Drive, WheelPath
from agent.calibration.fit import Fit, Unknown, fit_wheels
from drivers.errors import InputError
from drivers.wheels.profiles import wheel_layout
from drivers.wheels.settings import WheelSettings
from drivers.wheels.signals import Layout, Quantity

_FEWEST_PIECES = 4
_WORST_MISFIT_SHARE = 0.15
_LEAST_TURN_RAD = math.radians(60)
_LIVE_DELAY_S = 1.0

# With a larger standard deviation, a value is not worth setting.
_DISTANCE_SHARE = 0.02
_TURN_SHARE = 0.1
_DELAY_S = 0.05
_OFFSET_M = 0.1

_DRIVE_MORE = "drive for two minutes under open sky, with straights, stops and turns both ways"


@dataclass(frozen=True, slots=True)
class Findings:
    fit: Fit
    lag_s: float  # added to the wheels' times before the fit
    left_flipped: bool
    has_turn: bool


def examine(drive: Drive, settings: WheelSettings) -> Findings:
    """Raises `InputError` if not even the distance scale shows."""
    if not drive.has_wheels:
        raise InputError("the drive has no wheel motion: `phasefix doctor` checks the CAN bus")
    if not drive.has_track:
        raise InputError("the drive has no phase-tracked fix: `phasefix replay` on it says why")
    wheels = drive.wheel_path()
    best = _try(drive, wheels, left_flipped=False)
    if wheels.turn_rad is not None:
        flipped = wheels.with_left_flipped(settings.track_m / settings.turn_scale / 2)
        other = _try(drive, flipped, left_flipped=True)
        if other and (best is None or other.fit.misfit_m < best.fit.misfit_m / 2):
            best = other
    if best is None:
        raise InputError(
            "the drive has under half a minute in which the robot moves, phase is tracked and the"
            f" wheels turn: check that both logs are of the same time, or {_DRIVE_MORE}"
        )
    scale, sigma = best.fit.values[Unknown.DISTANCE_SCALE], best.fit.sigmas[Unknown.DISTANCE_SCALE]
    if best.fit.misfit_share > _WORST_MISFIT_SHARE:
        raise InputError(
            f"the wheels' path does not match the track (it stays {best.fit.misfit_m:.2f} m off):"
            " check that both logs are of the same drive, and the wheel settings"
        )
    if not sigma < _DISTANCE_SHARE * abs(scale):
        raise InputError(f"the drive is too short or uneven to show the distance: {_DRIVE_MORE}")
    return best


def _try(drive: Drive, wheels: WheelPath, *, left_flipped: bool) -> Findings | None:
    lag_s = drive.lag_s(wheels)
    wheels = replace(wheels, time_gps_s=wheels.time_gps_s + lag_s)
    pieces = drive.pieces(wheels)
    if pieces is None or len(pieces.level) < _FEWEST_PIECES:
        return None
    fit = fit_wheels(wheels, pieces)
    return Findings(fit, lag_s, left_flipped, wheels.turn_rad is not None) if fit else None


def configuration(
    findings: Findings, settings: WheelSettings, offset_m: tuple[float, float, float]
) -> str:
    """TOML to take the place of `settings`, which are those that the motions were made with."""
    fit, layout = findings.fit, wheel_layout(settings)
    if findings.left_flipped and not _turns_by_difference(layout):
        raise InputError(
            "the robot reports its speed as a turn, and its turn as speed: one wheel's sign is"
            " flipped in its controller, and must be mended there"
        )
    lines = [
        f"# From {fit.distance_m:.0f} m of driving, taken to be mostly forward, in {fit.pieces}"
        f" pieces ({fit.outliers} fit badly).",
        f"# The wheels now follow the track to {fit.misfit_m:.3f} m. ± is one standard deviation.",
        "[wheels]",
        *_distance_lines(findings, settings, layout),
        *_turn_lines(findings, settings, layout),
        *_delay_lines(findings, settings),
        "",
        *_antenna_lines(findings, offset_m),
    ]
    return "\n".join(lines)


def _turns_by_difference(layout: Layout) -> bool:
    return layout.turn is None and len(layout.travel) == 2


def _line(key: str, value: float, sigma: float, digits: int) -> str:
    return f"{key} = {value:.{digits}f}  # ± {max(abs(sigma), 10.0**-digits):.{digits}f}"


def _scaled_line(key: str, value: float, share: float, figures: int) -> str:
    digits = max(figures - 1 - math.floor(math.log10(abs(value) * 1.5)), 1)
    return _line(key, value, value * share, digits)


def _share(fit: Fit, unknown: Unknown) -> float:
    return float(fit.sigmas[unknown] / abs(fit.values[unknown]))


def _shows_turn(findings: Findings) -> bool:
    fit = findings.fit
    return fit.turned_rad >= _LEAST_TURN_RAD and _share(fit, Unknown.TURN_SCALE) < _TURN_SHARE


def _distance_lines(findings: Findings, settings: WheelSettings, layout: Layout) -> Iterator[str]:
    scale = settings.distance_scale * findings.fit.values[Unknown.DISTANCE_SCALE]
    if findings.fit.values[Unknown.DISTANCE_SCALE] < 0:
        yield "# This swaps forward and reverse. Do not use it if the drive was mostly in reverse."
    if len(layout.travel) == 2:
        sign, scale = (1 if scale > 0 else -1), abs(scale)
        yield f"left_sign = {settings.left_sign * sign * (-1 if findings.left_flipped else 1)}"
        yield f"right_sign = {settings.right_sign * sign}"
    yield _scaled_line("distance_scale", scale, _share(findings.fit, Unknown.DISTANCE_SCALE), 5)


def _turn_lines(findings: Findings, settings: WheelSettings, layout: Layout) -> Iterator[str]:
    fit = findings.fit
    if not findings.has_turn:
        yield "# No turn scale: these wheels give speed alone."
        return
    if not _shows_turn(findings):
        yield "# No track width or turn scale: the drive lacked turns. Add a few figures of eight."
        return
    scale, share = (
        settings.turn_scale * fit.values[Unknown.TURN_SCALE],
        _share(fit, Unknown.TURN_SCALE),
    )
    if layout.turn is None or layout.turn.quantity is not Quantity.TURN_RATE:
        scale /= fit.values[Unknown.DISTANCE_SCALE]  # which this turn will get as well
        share = math.hypot(share, _share(fit, Unknown.DISTANCE_SCALE))
    if not _turns_by_difference(layout):
        yield _scaled_line("turn_scale", scale, share, 4)
        return
    yield _scaled_line("track_m", settings.track_m / abs(scale), share, 4)
    yield "turn_scale = 1.0" if scale > 0 else "turn_scale = -1.0  # left and right are swapped"


def _delay_lines(findings: Findings, settings: WheelSettings) -> Iterator[str]:
    sigma_s = findings.fit.sigmas[Unknown.DELAY_S]
    offset_s = settings.time_offset_s + findings.lag_s - findings.fit.values[Unknown.DELAY_S]
    line = _line("time_offset_s", offset_s, sigma_s, 3)
    if not sigma_s < _DELAY_S:
        yield "# No delay: the drive lacked changes of speed. Add a few stops and starts."
    elif abs(offset_s) > _LIVE_DELAY_S:
        yield "# The log's clock was off. Set this to replay it, and never on the robot:"
        yield f"# {line}"
    else:
        yield line


def _antenna_lines(findings: Findings, offset_m: tuple[float, float, float]) -> Iterator[str]:
    arm = [Unknown.FORWARD_M, Unknown.LEFT_M]
    (forward_m, left_m), sigmas_m = findings.fit.values[arm], findings.fit.sigmas[arm]
    if not findings.has_turn:
        yield "# No antenna offset: it can't be found from speed alone. Use a tape measure."
    elif not (_shows_turn(findings) and sigmas_m.max() < _OFFSET_M):
        yield "# No antenna offset: the drive lacked tight turns both ways, at changing speed."
    else:
        yield "[antenna]"
        yield (
            f"offset_m = [{forward_m:.3f}, {left_m:.3f}, {offset_m[2]}]"
            f"  # ± {sigmas_m[0]:.3f}, ± {sigmas_m[1]:.3f}; the height is as it was set"
        )
