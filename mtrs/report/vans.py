"""Scorecards of fleets of several sizes, as one plot."""

from collections.abc import Mapping
from typing import IO

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from streams.wire.records import Json


def plot_vans(cards: Mapping[int, Json], out: IO[bytes], kind: str) -> None:
    """`kind` is a file's suffix, such as png."""
    curves = {
        "riders served, %": lambda card: 100 * card["served"] / max(card["requests"], 1),
        "riders a vehicle hour": lambda card: card["riders_per_vehicle_hour"],
        "cost a rider": lambda card: card["cost_per_rider"],
    }
    figure = Figure((9, 3), layout="constrained")
    for axes, (title, figure_of) in zip(figure.subplots(1, len(curves)), curves.items(), strict=True):
        axes.plot(list(cards), [figure_of(card) for card in cards.values()], "o-")
        axes.set(title=title, xlabel="vans")
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    figure.savefig(out, format=kind, dpi=120)
