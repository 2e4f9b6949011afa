"""Whether the robot can be on a point that it is said to be on."""

import math
from dataclasses import replace

from estimator.arrays import Floats
from estimator.frames import Geodetic, ecef_from_geodetic, enu_from_ecef, geodetic_from_ecef
from estimator.saved import SavedPlace

_FAR_M = (10.0, 20.0)  # from the code solution: across, and in height
_FAR_SIGMAS, _MAX_SIGMA_M = 5.0, 1e6
_AT_START_M = 0.5


class PointRefusedError(ValueError):
    """A known point was not taken; the message says why."""


class PointFarError(PointRefusedError):
    """The code puts the robot elsewhere."""


def stands_at(place: SavedPlace, start: Geodetic, datum_ecef_m: Floats) -> bool:
    east, north, _ = enu_from_ecef(start) @ (place.published_ecef_m - ecef_from_geodetic(start))
    # A robot that is lost somewhere near the start must not be declared to be on it.
    sigma_m = min(math.hypot(*place.relative_sigma_enu_m[:2]), _AT_START_M)
    if place.point_sigma_m is None:
        sigma_m = math.hypot(place.position_sigma_m, *(place.shift_ecef_m - datum_ecef_m))
    return math.hypot(east, north) < _AT_START_M + 2 * sigma_m


def check_point(point: Geodetic, sigma_m: float, here_ecef_m: Floats, here_enu_m2: Floats) -> None:
    """Against the estimate on the Earth, and its covariance."""
    if not abs(sigma_m) <= _MAX_SIGMA_M:
        raise PointRefusedError(f"the point's sigma must be at most {_MAX_SIGMA_M:,.0f} m")
    here = geodetic_from_ecef(here_ecef_m)
    east_m2, north_m2, up_m2 = here_enu_m2.diagonal()
    across_limit_m = max(_FAR_M[0], _FAR_SIGMAS * math.sqrt(east_m2 + north_m2))
    height_limit_m = max(_FAR_M[1], _FAR_SIGMAS * math.sqrt(up_m2))
    across_m, height_m = _across_m(point, here), abs(point.height_m - here.height_m)
    if not across_m <= across_limit_m:
        swapped = _across_m(Geodetic(point.lon_deg, point.lat_deg, 0.0), here) < 1_000
        raise PointFarError(
            f"the point is {across_m:,.0f} m from the code solution at {here.lat_deg:.5f}, "
            f"{here.lon_deg:.5f} (limit {across_limit_m:.0f} m)"
            + (": latitude and longitude are swapped" if swapped else "")
        )
    if not height_m <= height_limit_m:
        raise PointFarError(
            f"the point's height is {height_m:,.0f} m from the code solution's "
            f"{here.height_m:.0f} m (limit {height_limit_m:.0f} m): "
            "give it above the ellipsoid, not above sea level"
        )


def _across_m(point: Geodetic, here: Geodetic) -> float:
    return math.dist(*map(ecef_from_geodetic, (replace(point, height_m=here.height_m), here)))
