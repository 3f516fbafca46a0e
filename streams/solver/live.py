"""A city as it now stands on disk, with its zones, and in its realtime feeds."""

import threading
from collections.abc import Callable
from pathlib import Path

from matcher.rules.network import Network
from routing.backends import open_roads
from routing.city import City
from routing.realtime.outlook import Fates, Messages, Outlook
from streams.options import MatchOptions
from streams.solver.zones import LiveZones


class LiveCity:
    """It is loaded again whenever a new build or calibration has taken its place, and `on_load` is then called."""

    def __init__(
        self, folder: Path, zones: Path | None, options: MatchOptions, on_load: Callable[[Network], None]
    ) -> None:
        self._folder, self._options, self._on_load = folder, options, on_load
        self._build, self._lock = "", threading.Lock()
        self._zones = LiveZones(zones)

    def timetabled(self) -> Network:
        with self._lock:
            city = City(self._folder)
            calibration, zones = city.calibration(), self._zones.of(city)
            if city.manifest.build != self._build:
                self._network = Network(city, self._options, open_roads(city, self._options), calibration)
                self._outlook = Outlook(self._network.transit, self._options.realtime_max_age)
            elif calibration != self._network.calibration:
                self._network = self._network.under(self._network.transit)
                self._network.calibrate(calibration)
            else:
                return self._network.within(zones)
            self._on_load(self._network)
            self._build = city.manifest.build
            return self._network.within(zones)

    def predicted(self, messages: Messages, now: int, **limits: float) -> Network:
        """For one decision, beside any others."""
        zones = self.timetabled().zones
        with self._lock:
            return self._network.under(self._outlook.transit(messages, now), **limits).within(zones)

    def take_fates(self) -> Fates:
        with self._lock:
            return self._outlook.take_fates()
