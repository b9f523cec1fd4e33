"""A grid as GeoJSON (RFC 7946): a point for each bus, and a straight line for each branch."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

Point = Sequence[float]
Columns = Mapping[str, Any]  # each a list or an array

GEOJSON = "grid.geojson"
GEOJSON_MARK = b'"generator": "essplan"'

_WIDEST_DEGREES = 5.0


def is_longitude_and_latitude(points: Iterable[Point]) -> bool:
    """A drawing's coordinates may fit the range too. They lie round its origin, or on a raster."""
    places = np.array([point for point in points if np.isfinite(point).all()], float).reshape(-1, 2)
    if not len(places) or (abs(places) > [180, 90]).any():
        return False
    is_drawn = (abs(places).max(axis=1) < _WIDEST_DEGREES).any() or (4 * places % 1 == 0).all()
    return bool(np.ptp(places, axis=0).max() < _WIDEST_DEGREES and not is_drawn)


def grid_geojson(
    points: Mapping[str, Point], buses: Columns, branches: Columns, ends: Iterable[tuple[str, str]]
) -> str | None:
    """None unless the points are longitude and latitude.

    `buses` has a column "bus", and `ends` are each branch's two buses. What has no point is left out.
    """
    if not is_longitude_and_latitude(points.values()):
        return None
    features = [
        _feature("bus", "Point", list(points[row["bus"]]), row)
        for row in _rows(buses)
        if row["bus"] in points
    ]
    features += [
        _feature("branch", "LineString", [list(points[bus]) for bus in pair], row)
        for row, pair in zip(_rows(branches), ends, strict=True)
        if all(bus in points for bus in pair)
    ]
    listing = ",\n".join(features)
    return f'{{"type": "FeatureCollection", {GEOJSON_MARK.decode()}, "features": [\n{listing}\n]}}\n'


def _rows(columns: Columns) -> Iterable[dict[str, Any]]:
    lists = [values.tolist() if isinstance(values, np.ndarray) else values for values in columns.values()]
    return (dict(zip(columns, map(_plain, row), strict=True)) for row in zip(*lists, strict=True))


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return float(f"{value:.7g}") if math.isfinite(value) else None
    return value


def _feature(element: str, kind: str, coordinates: list[Any], row: Mapping[str, Any]) -> str:
    geometry = {"type": kind, "coordinates": coordinates}
    feature = {"type": "Feature", "geometry": geometry, "properties": {"element": element, **row}}
    return json.dumps(feature, ensure_ascii=False, allow_nan=False)
