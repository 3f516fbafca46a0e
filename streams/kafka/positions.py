"""Follow the topic of vehicles' positions, in no consumer group. A fix that is missed is simply not used."""

import logging
from collections.abc import Callable, Mapping
from datetime import tzinfo

from aiokafka import ConsumerRecord

from streams.health import Seldom
from streams.kafka.cluster.batches import why_left_out
from streams.kafka.following import Follower
from streams.kafka.options import POSITIONS, RegionOptions
from streams.wire.events import Fix, Rejected, decode, region_of, resolve, validate
from streams.wire.framing import unframed

log = logging.getLogger(__name__)

FROM_AGO_S = 300


class PositionFeed(Follower):
    def __init__(self, options: RegionOptions, zones: Mapping[str, tzinfo], use: Callable[[str, Fix], None]) -> None:
        """`use` is given each fix, with its region."""
        super().__init__([options.prefixed(POSITIONS)], FROM_AGO_S)
        self._options, self._zones, self._use, self._warning = options, zones, use, Seldom()

    def _take(self, record: ConsumerRecord) -> None:
        try:
            self._use(*self._fix_in(record))
        except Rejected as cause:
            if self._warning.is_due():
                log.warning("offset %d of %s is left out: %s", record.offset, record.topic, cause)

    def _fix_in(self, record: ConsumerRecord) -> tuple[str, Fix]:
        if fault := why_left_out(record):
            raise Rejected(fault)
        region = region_of(event := validate(decode(unframed(record.value))), self._zones, self._options.default_region)
        if not isinstance(fix := resolve(event, self._zones[region]), Fix):
            raise Rejected("type: must be vehicle_position")
        return region, fix
