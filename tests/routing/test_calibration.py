"""Fitting driving times: to invented trips whose truth is known, and to Porto's."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from routing.base.errors import InputError
from routing.base.geo import as_rows
from routing.roads.calibration import When, urban
from routing.roads.table import drive_pairs
from routing.trips import Trips, foresee, learn
from simulation.past_trips import MONDAY
from simulation.town import position
from tests.support import cities


def invent(town, count, seed, days=range(7), hours=(0, 24)):
    """Trips and their true usual times. Weekday mornings are slow, as is leaving the west; nights are erratic."""
    random = np.random.default_rng(seed)
    ends = random.uniform(0, (40, 30), (2, count, 2))
    origins, destinations = (town.stands(as_rows([position(*at) for at in end])) for end in ends)
    day, hour = random.choice(days, count), random.uniform(*hours, count)
    factor = (1.3 + 0.7 * (day < 5) * np.exp(-(((hour - 8.5) / 1.5) ** 2))) * (1 + 0.2 * (ends[0, :, 0] < 12))
    usual_s = 40 + factor * drive_pairs(town.roads, origins, destinations).time_s
    duration_s = usual_s * random.lognormal(0, np.where(hour < 5, 0.25, 0.15))
    start = (MONDAY + day * 86_400 + hour * 3600).astype(np.int64)
    return Trips(start, origins, destinations, duration_s, np.full(count, np.nan)), usual_s


def believed(city, learned, trips, chance=0.9):
    return foresee(city, city.roads, trips, learned.calibration, chance, 500)


@pytest.fixture(scope="module")
def unseen(town):
    return invent(town, 3000, 2)


@pytest.mark.slow
def test_hours_days_places_and_spread_are_learned_from_a_dirty_log(town, unseen):
    trips, _ = invent(town, 3000, 1)
    trips.duration_s[:90] += 3 * 3600
    trips.duration_s[90:150] = 0
    trips.origins[150:180] = 0
    trips.destinations[180:190] = trips.origins[180:190]
    trips.driven_m[190:200] = 90_000
    learned = learn(town, town.roads, "osrm", trips.take(np.r_[:3000, 2900:3000]))
    assert list(learned.left_out.values()) == pytest.approx([100, 30, 10, 60, 10, 90], abs=6)
    assert learned.error < 0.13 and learned.free_flow_error > 0.3
    new, truth_s = unseen
    times, hour = believed(town, learned, new), new.start % 86_400 / 3600
    assert np.median(np.abs(times.usual_s / truth_s - 1)) < 0.045
    for weekend in (False, True):
        morning = (np.abs(hour - 8.5) < 1) & ((new.start - MONDAY >= 5 * 86_400) == weekend)
        assert np.median(times.usual_s[morning] / truth_s[morning]) == pytest.approx(1, abs=0.06)
    for rows in (hour < 4.5, hour > 6, times.free_flow.time_s < 500, times.free_flow.time_s > 900):
        assert 0.87 <= np.mean(new.duration_s[rows] <= times.safe_s[rows]) <= 0.94
    for chance in (0.2, 0.5, 0.75, 0.99):
        within = np.mean(new.duration_s <= believed(town, learned, new, chance).safe_s)
        assert within == pytest.approx(chance, abs=0.03)


def test_hours_and_days_with_no_trips_follow_the_rest_with_more_doubt(town, unseen):
    learned = learn(town, town.roads, "osrm", invent(town, 60, 1, days=[1], hours=(11, 14))[0])
    new, truth_s = unseen
    times, hour = believed(town, learned, new), new.start % 86_400 / 3600
    assert np.median(np.abs(times.usual_s / truth_s - 1)) < 0.12
    spread = times.safe_s / times.usual_s
    assert spread[hour > 20].mean() > spread[np.abs(hour - 12.5) < 1].mean() + 0.1 > 1.2
    assert learned.calibration.usual.days[0] == learned.calibration.usual.days[2]


def test_no_single_trip_is_kept(town):
    trips, _ = invent(town, 900, 1)
    trips = trips.take(np.maximum(trips.origins, trips.destinations)[:, 1] < position(15, 0).lon)
    trips.origins[:4] = home = position(39, 29)
    calibration = learn(town, town.roads, "osrm", trips).calibration
    assert calibration.usual.grids and not any(grid.find(as_rows(home))[1].any() for grid in calibration.usual.grids)


def test_too_few_trips_and_durations_in_other_units_are_refused(town, unseen):
    trips = unseen[0].take(np.arange(200))
    with pytest.raises(InputError, match="only 19 of 19 trips"):
        learn(town, town.roads, "osrm", trips.take(np.arange(19)))
    with pytest.raises(InputError, match="in seconds"):
        learn(town, town.roads, "osrm", trips._replace(duration_s=trips.duration_s * 1000))


@pytest.mark.parametrize("zone", ["Europe/Lisbon", "Australia/Lord_Howe", "America/St_Johns"])
def test_moments_are_read_on_the_citys_wall_clock(zone):
    moments = np.random.default_rng(1).integers(1_700_000_000, 1_740_000_000, 2000)
    local = [datetime.fromtimestamp(moment, ZoneInfo(zone)) for moment in moments.tolist()]
    expected = [({5: 1, 6: 2}.get(at.weekday(), 0), at.hour * 3600 + at.minute * 60 + at.second) for at in local]
    assert list(zip(*When.of(moments, ZoneInfo(zone)), strict=True)) == expected


def test_portos_taxis_on_trips_that_the_fit_has_not_seen(porto):
    trips = cities.porto_trips()
    held = np.arange(len(trips.start)) % 3 == 0
    times = believed(porto, learn(porto, porto.roads, "osrm", trips.take(~held)), trips.take(held))
    assert np.median(np.abs(times.usual_s / trips.duration_s[held] - 1)) < 0.19
    assert 0.88 <= np.mean(trips.duration_s[held] <= times.safe_s) <= 0.93


def test_the_preset_is_what_portos_taxis_show(porto):
    trips = cities.porto_trips().take(np.arange(0, 3400, 10))
    stored, fitted = (foresee(porto, porto.roads, trips, each, 0.9, 500) for each in (urban(), cities.porto_preset()))
    assert stored.safe_s == pytest.approx(fitted.safe_s, rel=0.02), "run `make bench-traffic ARGS=preset`"
    assert not urban().usual.grids
