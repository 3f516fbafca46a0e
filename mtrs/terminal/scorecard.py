"""A scorecard in words, for a terminal and for the report alike."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rich.console import Console
from rich.table import Table

from mtrs.terminal.readable import sooner

type Card = Mapping[str, Any]


def _minutes(seconds: float) -> str:
    return f"{seconds / 60:.1f} min"


def _spread(figure: Card) -> str:
    return "–" if figure["median"] is None else f"{figure['median'] / 60:.1f} / {_minutes(figure['p90'])}"


_SHARE, _NUMBER, _WHOLE = "{:.1%}".format, "{:,.1f}".format, "{:,.0f}".format
# The key, its words and its style.
_ROWS: list[tuple[str, str, Callable[[Any], str]]] = [
    ("requests", "requests", _WHOLE),
    ("served", "served", _WHOLE),
    ("people", "people carried", _WHOLE),
    ("confirmed", "confirmed at booking", _WHOLE),
    ("promises_kept_share", "  promises kept", _SHARE),
    ("on_time_share", "on time", _SHARE),
    ("compared", "could have gone by transit alone", _WHOLE),
    ("slower_than_transit_share", "slower than transit alone", _SHARE),
    ("arrival_gain_s", "arrival, against transit alone", sooner),
    ("missed_connection_share", "missed a vehicle after the car", _SHARE),
    ("platform_wait_s", "platform wait, median / p90", _spread),
    ("pickup_late_s", "pickup late, median / p90", _spread),
    ("revisions_per_rider", "revisions a rider", "{:.2f}".format),
    ("rides", "rides", _WHOLE),
    ("rides_refused", "  declined or unconfirmed", _WHOLE),
    ("hired_vehicles", "hired vehicles", _WHOLE),
    ("hired_offers", "  their shifts or offers", _WHOLE),
    ("rostered_hours", "rostered hours", _NUMBER),
    ("vehicle_hours", "vehicle hours", _NUMBER),
    ("revenue_hours", "  with riders", _NUMBER),
    ("empty_hours", "  empty", _NUMBER),
    ("idle_hours", "  between rides", _NUMBER),
    ("riders_per_vehicle_hour", "riders a vehicle hour", "{:.2f}".format),
    ("people_per_vehicle_hour", "people a vehicle hour", "{:.2f}".format),
    ("vehicle_km", "vehicle km", _WHOLE),
    ("revenue_km", "  with riders", _WHOLE),
    ("empty_km", "  empty", _WHOLE),
    ("lift_km", "km of commuters' lifts", _WHOLE),
    ("passenger_km", "passenger km", _WHOLE),
    ("km_if_driven_alone", "km had they all driven", _WHOLE),
    ("cost", "cost", _WHOLE),
    ("cost_per_rider", "cost a rider", "{:,.2f}".format),
    ("cost_per_person", "cost a person", "{:,.2f}".format),
    ("cost_per_ride", "cost a vehicle's ride", "{:,.2f}".format),
    ("fares", "fares", "{:,.2f}".format),
]
_REASONS = {
    "no_driver": "no car could come",
    "outcompeted": "the cars were taken",
    "no_time_saving": "a car saves too little",
    "too_late": "cannot arrive in time",
    "no_timetable": "no timetable that day",
    "unroutable": "out of reach",
    "no_show": "did not come",
    "not_carried": "nobody fetched them",
}
_BY_HOUR = ("requests", "served", "on_time_share", "pickup_late_s", "revenue_hours", "empty_hours", "vehicle_km")
_BY_ZONE = ("requests", "served", "on_time_share", "arrival_gain_s", "pickup_late_s", "rides", "vehicle_km")


def rows(cards: Mapping[str, Card], keys: tuple[str, ...] = ()) -> list[list[str]]:
    """Cards side by side under their names, with a row for each figure and each reason for turning riders away."""
    table = [["", *cards]]
    left_out = () if any(card.get("confirmed") for card in cards.values()) else ("confirmed", "promises_kept_share")
    for key, words, style in (row for row in _ROWS if (not keys or row[0] in keys) and row[0] not in left_out):
        cells = ["" if key not in card else "–" if card[key] is None else style(card[key]) for card in cards.values()]
        table.append([words, *cells])
        if key == "served" and not keys:
            for reason in dict.fromkeys(reason for card in cards.values() for reason in card["unserved"]):
                counts = (str(card["unserved"].get(reason, 0)) for card in cards.values())
                table.append([f"  not: {_REASONS.get(reason, reason)}", *counts])
            if any(card["unanswered"] for card in cards.values()):
                table.append(["  no ride or refusal yet", *(str(card["unanswered"]) for card in cards.values())])
    return table


def tables(card: Card) -> dict[str, list[list[str]]]:
    """By their titles."""
    parts = {f"{mile} mile": each for mile, each in card["by_mile"].items()}
    parts |= {"wheelchair": card["by_wheelchair"]["with"]} if "with" in card["by_wheelchair"] else {}
    hours = [list(column) for column in zip(*rows(card["by_hour"], _BY_HOUR), strict=True)]
    hours[0] = [f"hours {words.strip()}" if words.startswith(" ") else words for words in hours[0]]
    zones = (
        {"By zone": rows({name or "outside": each for name, each in card["by_zone"].items()}, _BY_ZONE)}
        if "by_zone" in card
        else {}
    )
    return {f"The day, as {card['basis']}": rows({"all": card, **parts}), "By the hour": hours, **zones}


def notes(card: Card) -> list[str]:
    """What each kind of figure rests on."""
    said = {"planned": "on plans", "reported": "on drivers' reports", "simulated": "on the simulation"}
    lines = [
        f"{kind.capitalize()} rest {' and '.join(f'{said[basis]} ({count})' for basis, count in counts.items())}."
        for kind, counts in card["rests_on"].items()
        if counts
    ]
    if "reported" in card["rests_on"]["arrivals"]:
        lines.append("After a reported drop-off, transit is taken to have kept its timetable.")
    if card["compared"] < card["served"]:
        share = f"{card['compared']:,} of the {card['served']:,} riders served"
        lines.append(f"Figures against transit rest on {share}; transit alone could not get the others there in time.")
    if card["unnamed_vehicles"] > 1 and card["rostered_hours"]:
        lines.append("Each offer's id counts as a vehicle, unless the offer has a vehicle_id.")
    return [*lines, *_cost_notes(card)]


def _cost_notes(card: Card) -> Iterator[str]:
    prices, hours = card["prices"], card["vehicle_hours"]
    yield f"A km costs {prices['km']:g}, and a vehicle hour {prices['vehicle_hour']:g}."
    if card.get("lift_km"):
        yield "A commuter's lift is priced by the km with riders aboard, or by what it adds if that is more."
    if hours:
        yield f"The cost counts {hours:,.1f} hours, from each shift's first ride to its last."
    if rostered := card["rostered_hours"]:
        whole = card["cost"] + prices["vehicle_hour"] * (rostered - hours)
        yield f"With the {rostered:,.1f} hours that were rostered in their place, it would be {whole:,.0f}."


def show(title: str, cells: list[list[str]], on_stderr: bool = False) -> None:
    table = Table(title=title, title_justify="left", box=None, pad_edge=False)
    for at, heading in enumerate(cells[0]):
        table.add_column(heading, justify="right" if at else "left")
    for row in cells[1:]:
        table.add_row(*row)
    console = Console(stderr=on_stderr, markup=False, highlight=False, emoji=False)
    console.width = console.width if console.is_terminal else 200
    console.print(table, "")
