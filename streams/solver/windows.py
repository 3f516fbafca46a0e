"""Work out a window's verdict, in its solver's process."""

from dataclasses import replace

from matcher.base.model import Decision, Window
from matcher.planning.planner import Planner
from matcher.rules.network import Network
from streams.bookings.convert.from_matcher import write_joining, write_verdict
from streams.bookings.convert.to_matcher import read_ride
from streams.bookings.model.decisions import Verdict
from streams.bookings.model.jobs import Spare
from streams.bookings.model.keys import Versions
from streams.solver.messages import Draft


def draw_up(planner: Planner, network: Network, window: Window) -> Draft:
    """For a window that has promises to keep. Its verdict is then reached at once, on the bookings as they then are."""
    decision, _ = planner.decide(network, replace(window, is_draft=True), {})
    return Draft(decision.sketches, decision.elapsed_s)


def reach_verdict(
    planner: Planner, network: Network, window: Window, versions: Versions, spare: Spare, draft: Draft | None = None
) -> tuple[Verdict, Decision]:
    zone, rides = network.city.zone, {ride.plan.key: ride for ride in spare.rides} if window.all_riders else {}
    window = replace(window, proposal=draft.sketches) if draft else window
    decision, seats = planner.decide(network, window, {key: read_ride(ride) for key, ride in rides.items()})
    if draft:
        decision.elapsed_s += draft.elapsed_s
        decision.phases_s["draft"] = round(draft.elapsed_s, 3)
    joinings = []
    for seat in seats:
        joinings.append(joining := write_joining(ride := rides[seat.key], seat, zone, spare.versions))
        rides[seat.key] = replace(ride, plan=joining.revision.plan, revision=ride.revision + 1)
    return write_verdict(decision, versions, network.options, zone, joinings), decision


def first_to_leave(verdict: Verdict, not_before: int) -> int | None:
    """The driver of a ride that is joined may have set out already, but its new rider has not."""
    joined = (max(each.revision.plan.first_departure, not_before) for each in verdict.joinings)
    return min((*(plan.first_departure for plan in verdict.rides), *joined), default=None)
