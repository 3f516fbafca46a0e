"""Records as lines for people."""

from collections.abc import Mapping
from typing import Any

from matcher.base.model import station_among


def _clock(moment: str) -> str:
    return moment[11:16]


def sooner(gain_s: float) -> str:
    return f"{abs(gain_s) / 60:,.0f} min {'later' if gain_s < 0 else 'sooner'}"


def totals(summary: Mapping[str, Any]) -> str:
    gap = "no bound" if summary["gap"] is None else f"within {summary['gap']:.2%} of optimal"
    gap = f"no plan serves over {summary['most_served']}" if "most_served" in summary else gap
    joined = f", and {summary['joined']} more in free seats" if "joined" in summary else ""
    waiting = f" ({summary['carried_over']} left for a later window)" if summary["carried_over"] else ""
    return (
        f"window {_clock(summary['window_end'])}: {summary['served']} of {summary['riders']} riders served by "
        f"{summary['personal_drivers_used']} personal and {summary['designated_drivers_used']} designated drivers"
        f"{joined}{waiting}, "
        f"{summary['incurred_distance_m'] / 1000:,.1f} km driven, {summary['time_saved_s'] / 60:,.0f} min saved, "
        f"arrivals {sooner(summary['arrival_gain_s'])}; "
        f"{'optimal' if summary['status'] == 'optimal' else gap}, in {summary['elapsed_s']:.1f} s"
    )


def _vehicle(leg: Mapping[str, Any]) -> str:
    late = f" ({leg['delay_s'] / 60:.0f} min late)" if leg.get("delay_s", 0) >= 60 else ""
    return leg.get("route", leg["mode"]) + late


def ride(assignment: Mapping[str, Any]) -> str:
    if not assignment["riders"]:
        return f"{assignment['kind']} driver {assignment['driver_id']}: the ride is off"
    station = assignment["stops"][station_among(assignment["stops"], assignment["mile"])]
    way = "to" if assignment["mile"] == "first" else "from"
    lines = [
        f"{assignment['kind']} driver {assignment['driver_id']} {way} {assignment['station']['name']} "
        f"at {_clock(station['departure'])}, "
        f"{assignment['incurred_distance_m'] / 1000:+.1f} km"
    ]
    for rider in assignment["riders"]:
        legs = " > ".join(_vehicle(leg) for leg in rider["legs"] if leg["mode"] != "walk")
        instead = ""
        if rider["baseline"]:
            instead = f" instead of {rider['baseline']['duration_s'] / 60:.0f}, and {sooner(rider['arrival_gain_s'])}"
        times = f"{_clock(rider['departure'])}-{_clock(rider['arrival'])}"
        if rider.get("safe_arrival", rider["arrival"]) != rider["arrival"]:
            times += f" (by {_clock(rider['safe_arrival'])})"
        lines.append(f"    {rider['rider_id']}  {times}  {legs}: {rider['duration_s'] / 60:.0f} min{instead}")
    return "\n".join(lines)
