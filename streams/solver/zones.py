"""A region's zones, as their file now stands."""

import logging
from collections.abc import Collection, Sequence
from pathlib import Path

from matcher.zones.model import Zone
from routing.base.errors import InputError
from routing.city import City
from streams.options import ZoneOptions

log = logging.getLogger(__name__)


def zone_files(settings: Sequence[str], regions: Collection[str]) -> dict[str, Path]:
    """By region, from settings of the form [REGION=]FILE."""
    files: dict[str, Path] = {}
    for setting in settings:
        region, is_named, name = setting.partition("=")
        if not is_named or (region not in regions and Path(setting).exists()):
            region, name = next(iter(regions)) if len(regions) == 1 else "", setting
        if region not in regions or region in files:
            raise InputError(f"--zones: must be one REGION=FILE at most for each of {', '.join(sorted(regions))}")
        files[region] = Path(name).expanduser()
    return files


def zones_in(path: Path | None, city: City) -> Sequence[Zone]:
    if path is None:
        return ()
    from matcher.zones.geojson import read_zones  # most cities have none, and are spared Shapely

    return read_zones(path, city)


def zones_of(city: City, options: ZoneOptions, region: str | None = None) -> Sequence[Zone]:
    """Where there is one region. Settings that name another may be there for a worker."""
    region = region or city.name
    named = {each.partition("=")[0] for each in options.zones if "=" in each and not Path(each).exists()}
    return zones_in(zone_files(options.zones, named if region in named else [region]).get(region), city)


class LiveZones:
    """A file that is changed for the worse, or is caught half written, leaves the zones as they were."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._zones: Sequence[Zone] = ()
        self._seen: tuple | None = None

    def of(self, city: City) -> Sequence[Zone]:
        if self._path is None:
            return ()
        try:
            stat = self._path.stat()
            seen: tuple = city.manifest.build, stat.st_mtime_ns, stat.st_size, stat.st_ino
        except OSError:
            seen = (city.manifest.build,)
        if seen != self._seen:
            try:
                self._zones = zones_in(self._path, city)
                log.info("the zones are %s", ", ".join(repr(zone.id) for zone in self._zones))
            except (InputError, OSError) as error:
                if self._seen is None or seen[0] != self._seen[0]:  # stations are counted anew in another build
                    raise InputError(str(error)) from None
                log.error("%s; the zones stay as they were", error)
            self._seen = seen
        return self._zones
