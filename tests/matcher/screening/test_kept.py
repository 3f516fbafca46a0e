"""What is kept from one window to the next, against finding it afresh."""

import dataclasses
import random

import numpy as np
import pytest

from matcher.base.model import Window
from matcher.base.options import Options
from matcher.rules.network import Network
from matcher.screening import kept as keeping
from matcher.screening.kept import Kept
from matcher.screening.window import screen
from routing.realtime.outlook import Outlook
from simulation.demand import generate
from simulation.trip_updates import write_updates
from tests.auditor.disruption import Disruption
from tests.auditor.rides import seconds
from tests.support.cities import TOWN_END, TOWN_START

END = seconds(TOWN_END)


@pytest.fixture(scope="module")
def bookings(town):
    windows = list(generate(Network(town, Options()), seconds(TOWN_START), 4, 12, 1))
    riders = [rider for window in windows for rider in window.riders]
    riders = [dataclasses.replace(r, wheelchairs=int(n % 6 == 0), arrive_by=n % 5 == 0) for n, r in enumerate(riders)]
    return riders, [driver for window in windows for driver in window.drivers]


@pytest.fixture
def screened_anew(monkeypatch):
    names, screen_riders = [], keeping.screen_riders

    def counting(network, riders, *more):
        names.extend(rider.id for rider in riders)
        return screen_riders(network, riders, *more)

    monkeypatch.setattr(keeping, "screen_riders", counting)
    return names


def facts(screened):
    def fields(request):
        values = (getattr(request, each.name) for each in dataclasses.fields(request) if each.name != "far_door")
        return [value.tolist() if isinstance(value, np.ndarray) else value for value in values]

    return [fields(request) for request in screened.requests], screened.unserved, screened.offers, screened.unused


@pytest.mark.parametrize("seed", range(4))
def test_kept_results_are_the_fresh_ones_under_changing_delays(
    town, calibrated_town, town_auditor, bookings, screened_anew, tmp_path, seed
):
    city, draw, (riders, drivers) = calibrated_town if seed % 2 else town, random.Random(seed), bookings
    network, kept, reused = Network(city, Options(), calibration=city.calibration()), Kept(), 0
    outlook, [feed], updates = Outlook(network.transit), town_auditor.feeds, []
    for step in range(8):
        end = END + step // 2 * 1800
        if step % 4 != 1:  # delays come and go, and sometimes nothing is new
            updates = Disruption(town_auditor, end, draw.choice([0, 0.005, 0.2]), 10 * seed + step).updates[feed]
        write_updates(path := tmp_path / "updates.pb", updates)
        live = network.under(outlook.transit({feed: path.read_bytes()}, end))
        riders = [dataclasses.replace(r, seats=r.seats + 1) if draw.random() < 0.05 else r for r in riders]
        screened_anew.clear()
        found = screen(live, window := Window(end, riders, drivers), kept)
        reused += len(riders) - len(screened_anew)
        assert facts(found) == facts(screen(live, window))
    assert len(riders) < reused < 6 * len(riders)


def test_a_booking_is_screened_once_and_forgotten_when_it_is_gone(town, bookings, screened_anew):
    network, kept, (riders, drivers) = Network(town, Options()), Kept(), bookings
    later = [rider for rider in riders if rider.earliest_departure > END + 2100]
    screen(network, Window(END, later[:5], drivers), kept)
    screen(network, Window(END + 1800, later, drivers), kept)
    assert sorted(screened_anew) == sorted(rider.id for rider in later)
    screen(network, Window(END + 1800, later[:2], drivers[-1:]), kept)
    assert (len(kept._riders), len(kept._ways)) == (2, 1)
