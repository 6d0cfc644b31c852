"""Our element sets as Skyfield sees them from Monterey: an outside truth for Doppler."""

from skyfield.api import EarthSatellite, load, wgs84

from groundstation.orbit.omm import to_omm
from tests.support.station_file import MONTEREY

TIMESCALE = load.timescale()
SITE = wgs84.latlon(MONTEREY.latitude_deg, MONTEREY.longitude_deg, MONTEREY.altitude_m)
LIGHT_KM_S = 299_792.458
UNUSED_BY_SGP4 = {
    "CLASSIFICATION_TYPE": "U",
    "OBJECT_ID": "",
    "EPHEMERIS_TYPE": 0,
    "ELEMENT_SET_NO": 1,
    "REV_AT_EPOCH": 1,
    "MEAN_MOTION_DOT": 0,
    "MEAN_MOTION_DDOT": 0,
}


def line_of_sight(elements):
    message = UNUSED_BY_SGP4 | to_omm(elements)
    message["EPOCH"] = message["EPOCH"].removesuffix("Z")
    return EarthSatellite.from_omm(TIMESCALE, message) - SITE
