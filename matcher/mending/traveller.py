"""One rider of an announced ride: their journey with the car at some times, and whether that will do."""

import math
from collections.abc import Iterator
from functools import cached_property

from matcher.base.model import Passenger
from matcher.mending.tracing import Fit, Position, Section, Trace
from matcher.mending.ways import OVERNIGHT_S, OVERTIME_S, Ways, by_transit_alone, vehicles
from matcher.rules import sense
from matcher.rules.lateness import SMALL_S, Car, Report
from matcher.rules.network import Network
from matcher.rules.terms import terms_of
from matcher.rules.times import sure_by
from matcher.screening.zones import zones_of
from matcher.writing.journeys import WORTH_A_CHANGE_S, joined
from matcher.zones.model import open_spans
from routing.transit.footpaths import Door
from routing.transit.journey import Journey, Legs
from routing.transit.scan import Links
from routing.transit.search import Alone, Search
from routing.transit.stations import Station
from routing.transit.vehicles import moved


def is_on_their_way(announced: Journey, now: int, notice_s: int) -> bool:
    """They have left, or it is too late to tell them not to."""
    return announced.departure < now + notice_s


def beside_the_car(legs: Legs) -> tuple[Legs, Legs]:
    at = next(at for at, leg in enumerate(legs) if leg.mode == "car")
    return legs[:at], legs[at + 1 :]


class Traveller:
    def __init__(
        self, network: Network, announced: Passenger, station: Station, report: Report | None, now: int
    ) -> None:
        self._network, self._transit, self._options = network, network.transit, network.options
        self._announced, self.rider, self._report, self._now = announced, announced.rider, report, now
        self._kerb = network.kerb_of(station)
        journey, self._is_first = announced.journey, announced.rider.mile == "first"
        before, after = beside_the_car(journey.legs)
        self._by_car = journey.legs[len(before)]
        self._on_foot, self._by_transit = (before, after) if self._is_first else (after, before)
        self._is_all_on_foot = not (vehicles(self._by_transit) or announced.has_no_way_on)  # beyond the station
        self._section = Section(self._transit, self._by_transit, now, self._by_car.arrival if self._is_first else None)
        self._origin, self._has_left = journey.legs[0].start.point, journey.departure <= now
        self._is_committed = (
            announced.is_under_way or bool(report) or is_on_their_way(journey, now, self._options.notice)
        )
        self._may_leave = max(self.rider.earliest_departure, min(journey.departure, now + self._options.notice), now)
        self._end = self.rider.latest_arrival
        if self._is_committed:
            self._end = max(self._end, journey.arrival, now) + OVERTIME_S
        self._forward: dict[tuple[int, int], Ways] = {}
        self._backward: dict[int, Search] = {}

    def undisturbed(self, car: Car) -> Passenger | None:
        """Their journey, if it is as good as what they were told."""
        if not self._is_first and self._report and self._report.stop >= car.at_door(self.rider.id):
            return self._announced._replace(journey=self._joined(car, self._by_transit))  # they are home
        if not (journey := self._same(car, Fit.TIGHT)) or self._announced.has_no_way_on:
            return None
        if (fallback := self._announced.fallback) and not self._is_at_station(car):
            held = self._holds(fallback.legs, car, Fit.TIGHT)
            if not held or held.arrival >= fallback.arrival + SMALL_S:
                return None
        pairs = zip(journey.legs, self._announced.journey.legs, strict=True)
        ahead = [(new, old) for new, old in pairs if max(new.arrival, old.arrival) > self._now]
        if all(max(abs(a.departure - b.departure), abs(a.arrival - b.arrival)) < SMALL_S for a, b in ahead):
            return self._announced._replace(journey=journey)
        return None

    def with_car(self, car: Car, leg_s: int = 0) -> Passenger | None:
        """The journey that upsets them least among those that will do. One who is in the car always has one."""
        is_aboard = self._is_aboard(car)
        for journey in self._journeys(car, leg_s, is_aboard):
            if is_aboard or self._will_do(journey, car):
                return self._passenger(journey, car)
        if is_aboard:
            done = self._trace(car).position.done
            return Passenger(self.rider, self._joined(car, done), None, is_under_way=True, has_no_way_on=True)
        return None

    def is_in_hours(self, car: Car) -> bool:
        """Whether a zone of their door is open at that car's pickup. No hours bind one who is on their way."""
        zones = zones_of(self._network, self.rider)
        if not zones or is_on_their_way(self._announced.journey, self._now, self._options.notice):
            return True
        met, _ = car.time_aboard(self.rider.id)
        return bool(open_spans(zones, self._network.city.zone, met, met))

    def smoothed(self, car: Car, passenger: Passenger) -> Passenger:
        """Without a change of vehicle that gains too little, where that will do too."""
        if vehicles(passenger.journey.legs) < 2 or passenger.journey == self._same(car, Fit.TIGHT):
            return passenger
        return self.with_car(car, WORTH_A_CHANGE_S - 1) or passenger

    def ignoring_margins(self, car: Car) -> Passenger | None:
        """One who is on their way is better off with a tight connection than with no car.

        One whose car is late as was foreseen keeps it too, while their fallback is as good as they were told.
        """
        if self._is_committed and (journey := self._same(car, Fit.TIGHT)) and self._will_do(journey, car):
            return self._passenger(journey, car)
        if (announced := self._announced.fallback) and car.station.departure > self._by_car.arrival:
            for found in (self._passenger(each, car) for each in self._journeys(car, WORTH_A_CHANGE_S - 1, False)):
                if (
                    found.fallback
                    and found.fallback.arrival <= announced.arrival
                    and found.journey.departure >= self._may_leave
                ):
                    return found._replace(alone=self._announced.alone, is_under_way=True)
        return None

    def _passenger(self, journey: Journey, car: Car) -> Passenger:
        alone = self._announced.alone if self._is_committed else self._baseline
        return Passenger(self.rider, journey, alone, self._is_committed, fallback=self._fallback(journey, car))

    def _is_aboard(self, car: Car) -> bool:
        """Or has been. On the last mile only the driver can say so, since the rider may not have come."""
        if self._is_first:
            return car.passed >= car.at_door(self.rider.id)
        return self._has_reported(car)

    def _has_reported(self, car: Car) -> bool:
        """From the station, or from farther on."""
        return bool(self._report and self._report.stop >= car.at_station)

    # Fallbacks

    def _is_at_station(self, car: Car) -> bool:
        return self._now >= car.handover + car.in_hand.spare_s or self._has_reported(car)

    def _holds(self, legs: Legs, car: Car, least: Fit) -> Journey | None:
        """These legs as they are now predicted, for a car that uses up all its margins."""
        ready = car.handover + car.in_hand.spare_s
        legs, fit, _ = Section(self._transit, legs, self._now).trace(ready, self._options.handover_time)
        return Journey(legs) if legs and fit >= least else None

    def _fallback(self, journey: Journey, car: Car) -> Journey | None:
        """Their own way on if that would do, else the fallback that they know, else the best that there is."""
        if not (self._is_first and self._network.hours.has_fallbacks and (onward := beside_the_car(journey.legs)[1])):
            return None
        if self._is_at_station(car):
            return Journey(onward)
        known = self._announced.fallback and self._holds(self._announced.fallback.legs, car, Fit.WHOLE)
        if (
            known
            and self._announced.fallback
            and not journey.arrival <= known.arrival <= self._announced.fallback.arrival
        ):
            known = None
        if found := self._holds(onward, car, Fit.WHOLE) or known:
            return found
        ready, ways = car.handover + car.in_hand.spare_s, self._ways(self._far, 0, self._end)
        legs = ways.from_door(self._kerb, ready, self._options.handover_time, may_walk=False)
        return Journey(legs) if legs else None

    # Journeys

    def _trace(self, car: Car, is_afresh: bool = False) -> Trace:
        if self._is_first:
            return self._section.trace(car.station.departure, self._spare_s(car))
        leaves = self._section.last_call(car.handover) if is_afresh else self._announced.journey.departure
        return self._section.trace(leaves, 0)

    def _spare_s(self, car: Car) -> int:
        return self._options.handover_time * (not self._is_all_on_foot) + car.wait_s

    def _meets(self, car: Car, legs: Legs) -> Fit:
        """How the last mile's legs meet the car."""
        arrival = legs[-1].arrival if legs else self._now
        fit = Fit.of(car.handover - arrival, 0 if arrival <= self._now else self._spare_s(car))
        return fit if arrival <= car.handover else Fit.LOST

    def _same(self, car: Car, least: Fit, is_afresh: bool = False) -> Journey | None:
        """By the same vehicles. If `is_afresh`, a last mile starts just in time for the first of them."""
        if not self._is_first and self._is_aboard(car):
            return self._joined(car, self._by_transit)
        legs, fit, _ = self._trace(car, is_afresh)
        holds = fit >= least and (self._is_first or self._meets(car, legs) >= least)
        return self._joined(car, legs) if holds else None

    def _journeys(self, car: Car, leg_s: int, is_aboard: bool) -> Iterator[Journey]:
        """The same vehicles come first, unless others are well worth the change."""
        same = None if self._announced.has_no_way_on else self._same(car, Fit.WHOLE, is_afresh=not self._has_left)
        if same and self._is_all_on_foot:
            yield same
            return
        if not self._is_first:
            if same:
                yield same
            if (legs := self._to_station(car, leg_s)) and self._meets(car, legs) == Fit.WHOLE:
                yield self._joined(car, legs)
            return
        legs = self._from_station(car, leg_s, self._end)
        if is_aboard and not (legs or same):
            legs = self._from_station(car, leg_s, self._end + OVERNIGHT_S)
        best = self._joined(car, legs) if legs else None
        is_better = best and same and best.arrival + WORTH_A_CHANGE_S <= same.arrival
        yield from filter(None, (best, same) if is_better else (same, best))

    def _from_station(self, car: Car, leg_s: int, end: int) -> Legs | None:
        """Within the margin, a car that has not reported from the station may not be there yet."""
        ways, position = self._ways(self._far, leg_s, end), self._trace(car).position
        is_there = self._now >= car.handover or self._has_reported(car)
        if position.aboard or (position.done and is_there):
            return ways.from_position(position)
        return ways.from_door(self._kerb, car.station.departure, self._spare_s(car), self._is_aboard(car))

    def _to_station(self, car: Car, leg_s: int) -> Legs | None:
        if not self._has_left:
            return self._search_back(leg_s).via(self._kerb.place, self._to_kerb, -car.handover)
        ways, position = self._ways(self._kerb, leg_s, self._end), self._trace(car).position
        if position.done or position.aboard:
            return ways.from_position(position)
        return ways.from_door(self._far, self._now, 0, may_walk=False)

    def _joined(self, car: Car, by_transit: Legs) -> Journey:
        by_car = moved(self._by_car, *car.time_aboard(self.rider.id))
        return joined(self._is_first, self._on_foot, by_car, by_transit, self._has_left)

    # Searches, which are dear, and which most riders never need

    @cached_property
    def _far(self) -> Door:
        return self._transit.footpaths.door(self.rider.destination if self._is_first else self._origin)

    @cached_property
    def _to_kerb(self) -> Links:
        return self._transit.footpaths.links([self._kerb], False, self._options.handover_time)

    def _ways(self, door: Door, leg_s: int, end: int) -> Ways:
        if (leg_s, end) not in self._forward:
            start = self._now if self._has_left else self._may_leave
            self._forward[leg_s, end] = Ways(self._transit, door, start, max(end, start), leg_s)
        return self._forward[leg_s, end]

    def _search_back(self, leg_s: int) -> Search:
        if leg_s not in self._backward:
            span = self._may_leave, max(self._end, self._may_leave)
            self._backward[leg_s] = Search(self._transit, self._far, *span, reverse=True, leg_s=leg_s)
        return self._backward[leg_s]

    @cached_property
    def _baseline(self) -> Alone | None:
        door = self._transit.footpaths.door(self.rider.origin if self._is_first else self.rider.destination)
        search = self._ways(self._far, 0, self._end).search if self._is_first else self._search_back(0)
        return sense.as_they_would_go(self.rider, search.alone(door))

    @cached_property
    def _without_a_car(self) -> Alone | None:
        position = Position() if self._is_first else self._section.trace(self._announced.journey.departure, 0).position
        return by_transit_alone(self._transit, self.rider, self._origin, position, self._now)

    # Rules

    def _will_do(self, journey: Journey, car: Car) -> bool:
        """One who is on their way or confirmed need save nothing, and may be late if no car would be later still."""
        rider = self.rider
        if not self._has_left and journey.departure < self._may_leave:
            return False
        if self._is_committed or rider.promise:
            if journey.arrival <= max(rider.latest_arrival, self._announced.journey.arrival):
                return True
            return not (alone := self._without_a_car) or journey.arrival <= alone.first.arrival
        if (safe := self._safe_arrival(journey, car)) > rider.latest_arrival:
            return False
        terms, baseline = terms_of(self._network, rider), sense.baseline_of(rider, self._baseline)
        if baseline and terms.beats_transit and journey.arrival > baseline.arrival:
            return False
        must_not_be_slower = terms.saving is not None and self._network.hours.has_fallbacks
        if baseline and must_not_be_slower and safe - journey.departure > baseline.duration_s:
            return False
        told_s = self._announced.journey.duration_s
        return journey.duration_s <= terms.longest_journey_s(self._options, baseline, told_s)

    def _safe_arrival(self, journey: Journey, car: Car) -> float:
        if self._is_first and self._network.hours.has_fallbacks:
            return fallback.arrival if (fallback := self._fallback(journey, car)) else math.inf
        _, set_down = car.time_aboard(self.rider.id)
        margin_s = sure_by(self._network.handover(car.mile, car.handover), set_down, 0) - set_down - car.wait_s
        return journey.arrival + margin_s
