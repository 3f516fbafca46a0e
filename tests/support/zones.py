"""Zones as GeoJSON."""

import json

from simulation.town import position


def ring(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def around(column, row, blocks=1.0):
    """A square about a junction of the invented town."""
    lat, lon = position(column, row)
    return ring(lon - 0.003 * blocks, lat - 0.002 * blocks, lon + 0.003 * blocks, lat + 0.002 * blocks)


def zone(name, /, *rings, **properties):
    geometry = {"type": "Polygon", "coordinates": list(rings)}
    return {"type": "Feature", "properties": {"id": name, **properties}, "geometry": geometry}


def hours(opens, closes, *days):
    return [{"from": opens, "to": closes} | ({"days": list(days)} if days else {})]


def zone_file(folder, *features, **members):
    path = folder / "zones.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": list(features), **members}))
    return path


def town_halves(**east):
    """They overlap in the middle, and leave out the far north."""
    (south, west), (north, middle), (_, far) = position(-2, -2), position(18, 24), position(60, 0)
    return [
        zone("west", ring(west, south, middle + 0.01, north), name="West <b>side</b>"),
        zone("east", ring(middle - 0.01, south, far, north), **east),
    ]
