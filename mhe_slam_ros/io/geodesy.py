"""GPS coordinates in a local east-north frame."""

from __future__ import annotations

import math
from collections.abc import Sequence

from mhe_slam_ros.core.errors import InputError

Datum = tuple[float, float, float]  # latitude and longitude in degrees, altitude in metres

_MAX_ALTITUDE = 1e5
_SAME_PLACE = 1e-3  # m


def is_on_earth(latitude: float, longitude: float, altitude: float) -> bool:
    # Some receivers count longitude from 0 to 360.
    return abs(latitude) <= 90 and abs(longitude) <= 360 and abs(altitude) <= _MAX_ALTITUDE


def east_north(place: Datum, datum: Datum) -> tuple[float, float]:
    """Where `place` lies on the plane that touches the WGS 84 ellipsoid at `datum`."""
    import pymap3d  # only robots with GPS pay for the import

    east, north, _ = pymap3d.geodetic2enu(*place, *datum)
    return float(east), float(north)


def choose_datum(stated: Sequence[float] | None, saved: Datum | None) -> Datum | None:
    """The datum in force. A saved map's must not be contradicted: every landmark would move."""
    if stated is None:
        return saved
    datum = (stated[0], stated[1], stated[2])
    if not is_on_earth(*datum):
        raise InputError(
            f"parameter 'pose.datum' must be [latitude, longitude, altitude] in degrees and "
            f"metres, not {list(datum)}"
        )
    if saved is not None and math.hypot(*east_north(datum, saved)) > _SAME_PLACE:
        raise InputError(
            f"parameter 'pose.datum' is {list(datum)}, but the saved map was made about "
            f"{list(saved)}; leave the parameter out, or start a new map"
        )
    return saved or datum
