"""Confirm a booking or refuse it, and find another place for a confirmed rider who has lost theirs."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from matcher.base.model import Decision, Driver, Duty, Promise, Rider, Sketch, Span, Unserved, by_driver
from matcher.mending.model import Rematched, Stranded
from matcher.mending.nearest import nearest
from matcher.mending.places import with_seats
from matcher.mending.plan import Plan, Supply, at_any_price, carried_by
from matcher.mending.search import RESCUE_ROUNDS, ROUNDS, PlanSearch
from matcher.promising.fitting import Fitting
from matcher.promising.reasons import NO_ROOM, NO_SHIFT, OTHER_WAY
from matcher.rules.limits import is_at_work
from matcher.screening.request import Request

OTHER_TIMES_S = tuple(sign * minutes * 60 for minutes in (30, 60, 90, 120) for sign in (-1, 1))
MOST_ALTERNATIVES = 3
NOTHING = Rematched([], [], set(), [])


class Answer(NamedTuple):
    """With no refusal, the rider has a place: in the plan under this promise, or else in a spare seat."""

    rider_id: str
    promise: Promise | None = None
    refusal: Unserved | None = None
    alternatives: Sequence[Span] = ()  # each an earliest departure and a latest arrival
    has_no_shift: bool = False


class _Refused(Exception):
    def __init__(self, refusal: Unserved, improved: Plan | None = None) -> None:
        self.refusal, self.improved = refusal, improved


def corrected(plan: Plan, vans: Sequence[Driver], duties: Mapping[str, Duty]) -> Rematched | None:
    """These vans' plans without the riders who no longer fit. None if they hold as they are, and all can wait."""
    decision = plan.checked(vans, duties)
    is_same = not decision.rides and _in_outline(decision.sketches) == _in_outline(plan.sketches_of(vans))
    return None if is_same else _as_found(decision, vans)


def _in_outline(sketches: Sequence[Sketch]) -> list[tuple[str, str, list[str]]]:
    return sorted(((s.driver_id, s.station_name, list(s.rider_ids)) for s in sketches), key=lambda each: each[0])


def _as_found(decision: Decision, vans: Sequence[Driver]) -> Rematched:
    plans = by_driver(decision.sketches, (each.id for each in vans))
    return Rematched(decision.rides, [], set(), decision.relinks, plans=plans)


class Answerer:
    def __init__(self, supply: Supply, span_s: int) -> None:
        self._supply, self._span_s = supply, span_s
        self._plan, self._shifts, self._duties = supply.plan, supply.offers, supply.duties

    def answer(self, riders: Sequence[Rider], offers_others: bool) -> tuple[list[Answer], Rematched]:
        """For one request, or for both ways of a round trip. A rider who is in the plan already asks for a change.

        There are no answers if the plan turns out not to hold. It is then corrected first.
        """
        plan, promises = self._plan.without({each.id for each in riders}), dict[str, Promise]()
        is_change = len(plan.planned.riders) < len(self._plan.planned.riders)
        try:
            for rider in riders:
                there = max((each.arrival for each in promises.values()), default=0)
                plan, promises[rider.id] = self._confirm(plan, _leaving_from(rider, there))
            if found := self._written(plan):
                return [Answer(name, promise) for name, promise in promises.items()], found
            raise _Refused(Unserved(riders[0], "no_driver", NO_ROOM))
        except _Refused as refused:
            refusal, improved = refused.refusal, refused.improved
        if upset := self._upset(refusal.rider) if refusal.message == NO_ROOM and not improved else None:
            return [], upset
        if len(riders) == 1 and refusal.message == NO_ROOM and (found := self._spare_seat(riders[0])):
            return [Answer(riders[0].id)], found
        own = self._refusal(plan, refusal, offers_others, riders)
        others = (Unserved(each, refusal.reason, OTHER_WAY) for each in riders if each.id != own.rider_id)
        answers = [
            own,
            *(Answer(each.rider.id, None, self._with_baseline(each), (), own.has_no_shift) for each in others),
        ]
        return answers, (improved and not (promises or is_change) and self._written(improved)) or NOTHING

    def _confirm(self, plan: Plan, rider: Rider) -> tuple[Plan, Promise]:
        """After a change, the promise that they had stands if it still suits."""
        before = self._plan.planned.riders.get(rider.id)
        if before and before.promise and _still_suits(before, rider):
            try:
                return self._fit(plan, replace(rider, promise=before.promise), ROUNDS)
            except _Refused:
                pass
        return self._fit(plan, rider, ROUNDS)

    def rescue(self, rider: Rider, firm: Sequence[str]) -> tuple[list[Answer], Rematched]:
        """Within their promise if that can be done at all, and else at the best times that are left.

        If they are among the `firm`, they may take the place of any rider who is not.
        """
        assert rider.promise
        eased = replace(rider, promise=rider.promise.eased())
        tries = [(rider, ()), (eased, ()), *[(eased, firm)] * (rider.id in firm), (replace(rider, promise=None), ())]
        for each, pushes in tries:
            try:
                plan, promise = self._fit(self._plan, each, RESCUE_ROUNDS, pushes, is_rescue=True)
                if found := self._written(plan, [rider.id]):
                    return [Answer(rider.id, promise)], found
                refusal = Unserved(each, "no_driver", NO_ROOM)
            except _Refused as refused:
                refusal = refused.refusal
            if each is not rider and (found := self._spare_seat(each)):
                return [Answer(rider.id)], found
        return [self._refusal(self._plan, self._with_baseline(refusal), True)], NOTHING

    def _fit(
        self, plan: Plan, rider: Rider, rounds: int, firm: Sequence[str] = (), is_rescue: bool = False
    ) -> tuple[Plan, Promise]:
        [request] = plan.screen([rider])
        if isinstance(request, Unserved):
            raise _Refused(request)
        if not (offers := plan.offers_of(nearest(plan.planned, self._shifts_for([rider]), [rider]))):
            raise _Refused(Unserved(rider, "no_driver", NO_SHIFT, request.alone))
        fitting = Fitting(plan.network, plan, [request], offers, self._duties)
        if not (fitting.keeps_everyone or is_rescue):
            raise _Refused(Unserved(rider, "no_driver", NO_ROOM, request.alone))
        fitting.insert(self._span_s)
        if not fitting.placed and not fitting.hopeful:
            raise _Refused(Unserved(rider, "no_driver", NO_ROOM, request.alone), plan)
        if not fitting.placed:
            fitting.find_room(rounds, firm)
        if not fitting.placed:
            raise _Refused(Unserved(rider, "outcompeted", NO_ROOM, request.alone), plan.changed(fitting.sketches()))
        promise = rider.promise or fitting.promise(self._span_s)
        return plan.changed(fitting.sketches(), replace(rider, promise=promise)), promise

    def _shifts_for(self, riders: Sequence[Rider]) -> list[Driver]:
        start, end = min(each.earliest_departure for each in riders), max(each.latest_arrival for each in riders)
        return [each for each in self._shifts if is_at_work(each, start, end)]

    def _written(self, plan: Plan, needed: Sequence[str] = ()) -> Rematched | None:
        """What has changed in the plan, with the rides that cannot wait. None unless it carries all whom it should.

        This checks the new promises from the start, so none is made on the word of the search alone.
        """
        before, after = self._plan.planned.sketches, plan.planned.sketches
        vans = [each for each in self._shifts if after.get(each.id) is not before.get(each.id)]
        if not vans:
            return None
        decision = plan.checked(vans, self._duties)
        return _as_found(decision, vans) if carried_by(decision) >= {*plan.riders_of(vans), *needed} else None

    def _upset(self, rider: Rider) -> Rematched | None:
        """The corrected plans of the vans near this rider, if they no longer carry all their riders."""
        vans = nearest(self._plan.planned, self._shifts_for([rider]), [rider])
        decision = self._plan.checked(vans, self._duties)
        return None if carried_by(decision) >= self._plan.riders_of(vans).keys() else _as_found(decision, vans)

    def _spare_seat(self, rider: Rider) -> Rematched | None:
        """In a ride of a shift that is announced already."""
        rides = {key: ride for key, ride in self._supply.rides.items() if ride.driver and ride.driver.is_shift}
        if not rides:
            return None
        network, supply = at_any_price(self._plan.network), self._supply._replace(rides=rides)
        found = with_seats(network, NOTHING, [Stranded(rider)], supply)
        return found if found.seats else None

    def _with_baseline(self, refusal: Unserved) -> Unserved:
        return refusal if refusal.alone else refusal._replace(alone=self._plan.screen([refusal.rider])[0].alone)

    def _refusal(self, plan: Plan, refusal: Unserved, offers_others: bool, both_ways: Sequence[Rider] = ()) -> Answer:
        is_hopeless = refusal.reason in ("unroutable", "no_timetable") and refusal.detail != "outside_hours"
        alternatives = self._alternatives(plan, refusal.rider, both_ways) if offers_others and not is_hopeless else []
        return Answer(refusal.rider.id, None, refusal, alternatives, refusal.message == NO_SHIFT)

    def _alternatives(self, plan: Plan, rider: Rider, both_ways: Sequence[Rider]) -> list[Span]:
        """The nearest times at which the same trip has room with nobody moved."""
        start, end, soonest = rider.earliest_departure, rider.latest_arrival, plan.now + plan.network.options.notice
        soonest = max([soonest, *(there.latest_arrival for there in both_ways[:1] if there.id != rider.id)])
        latest = min([math.inf, *(back.earliest_departure for back in both_ways[1:] if back.id != rider.id)])
        others = [
            replace(rider, id=f"{rider.id} {by_s}", earliest_departure=start + by_s, latest_arrival=end + by_s)
            for by_s in OTHER_TIMES_S
            if soonest <= start + by_s and end + by_s <= latest
        ]
        requests = [
            each for each in plan.screen([r for r in others if self._shifts_for([r])]) if isinstance(each, Request)
        ]
        riders = [each.rider for each in requests]
        if not (requests and (offers := plan.offers_of(nearest(plan.planned, self._shifts_for(riders), [rider])))):
            return []
        with_room = itertools.compress(
            riders, PlanSearch(plan.network, plan, requests, offers, self._duties).have_room()
        )
        return [Span(each.earliest_departure, each.latest_arrival) for each in with_room][:MOST_ALTERNATIVES]


def _still_suits(before: Rider, rider: Rider) -> bool:
    """Whether a change leaves a rider's trip and times as they were."""
    trip = ("mile", "origin", "destination", "earliest_departure", "latest_arrival", "arrive_by")
    return all(getattr(before, name) == getattr(rider, name) for name in trip)


def _leaving_from(rider: Rider, moment: int) -> Rider:
    """The way back of a round trip begins only once the way there has ended."""
    return replace(rider, earliest_departure=min(max(rider.earliest_departure, moment), rider.latest_arrival - 1))
