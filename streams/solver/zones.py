"""A region's zones, as their file now stands."""

import contextlib
import hashlib
import logging
import os
from collections.abc import Collection, Sequence
from pathlib import Path

from matcher.zones.model import Zone
from routing.base.errors import InputError
from routing.base.folder import default_cache
from routing.base.text import read_text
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
    """A file that is changed for the worse, or is caught half written, leaves the zones as they were.

    A copy of the last good text is kept in the cache, for any process on this machine that starts meanwhile.
    """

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
                self._zones = _read_and_keep(self._path, city)
                log.info("the zones are %s", ", ".join(repr(zone.id) for zone in self._zones))
            except InputError as error:
                if self._seen is None or seen[0] != self._seen[0]:  # stations are counted anew in another build
                    self._zones = _last_good(self._path, city, error)
                log.error("%s; the zones stay as they were", error)
            self._seen = seen
        return self._zones


def _copy_of(path: Path) -> Path:
    return default_cache() / "zones" / f"{hashlib.sha256(os.fsencode(path.absolute())).hexdigest()[:24]}.geojson"


def _read_and_keep(path: Path, city: City) -> Sequence[Zone]:
    from matcher.zones.geojson import parse_zones

    zones, copy = parse_zones(text := read_text(path, str(path)), path, city), _copy_of(path)
    with contextlib.suppress(OSError):  # the service can do without it
        copy.parent.mkdir(parents=True, exist_ok=True)
        (draft := copy.with_suffix(f".{os.getpid()}")).write_text(text, "utf-8")
        draft.replace(copy)
    return zones


def _last_good(path: Path, city: City, error: InputError) -> Sequence[Zone]:
    try:
        return zones_in(_copy_of(path), city)
    except InputError:
        raise error from None
