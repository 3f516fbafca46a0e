"""The times to promise, given a journey that the plan can carry.

A promise is looser than that journey, so that the plan can still change and traffic has some room.
"""

from matcher.base.model import Promise, Rider

SOONER_SHARE = 0.4  # of the span lies before the planned departure, where the rider can leave so soon
ROOM_S = 300  # by which later plans may put the arrival off
BUFFER_S = 240  # is then still left before the promised arrival, for delays that the margins miss


def promise_around(rider: Rider, departures: tuple[int, int], sure_arrival: int, since: int, span_s: int) -> Promise:
    """`departures` are the planned one, and the latest that the same ride would allow with nobody else in it."""
    (planned, latest), since = departures, max(since, rider.earliest_departure)
    opens = min(max(planned - int(SOONER_SHARE * span_s), latest - span_s + 59), planned)
    opens = max(opens - opens % 60, since)
    arrival = sure_arrival + ROOM_S + BUFFER_S
    arrival = max(min(arrival - arrival % -60, rider.latest_arrival), sure_arrival)
    return Promise(opens, min(opens + span_s, arrival), arrival, since, min(BUFFER_S, arrival - sure_arrival))
