"""Finding addresses on a map of a few streets, on the invented town, and on central Helsinki."""

import random
import sqlite3

import pytest

from benchmarks.addresses import measure
from routing.base.geo import straight_m
from routing.places.index import NoIndex, Places
from routing.places.words import slips
from routing.places.writing import FILE_NAME, write_places
from routing.transit.stations import Station
from simulation.town import position, write_osm
from tests.support import cities


def street(name, *nodes, **tags):
    return {"highway": "residential", "name": name, **tags}, [position(*node) for node in nodes]


def house(name, number, *node, **tags):
    return {"addr:street": name, "addr:housenumber": number, **tags}, [position(*node)]


@pytest.fixture(scope="module")
def places(tmp_path_factory):
    saint, folder = "Rua de São João", tmp_path_factory.mktemp("places")
    shapes = [
        street(saint, (0, 0), (2, 0), **{"name:en": "Saint John Street"}),
        street(saint, (2, 0), (4, 0)),
        *(house(saint, number, at, 0.1) for at, number in enumerate(("12", "12 A", "120", "14-18"))),
        street("Rua 31 de Janeiro", (0, 3), (3, 3)),
        house("Rua 31 de Janeiro", "5", 1, 3.1),
        street("Hauptstraße", (0, 6), (1, 6)),
        street("Long Lane", (0, 9), (9, 9)),
        street("Church Street", (0, 12), (1, 12)),
        street("Church Street", (40, 12), (41, 12)),
        ({"place": "town", "name": "Weston"}, [position(1, 13)]),
        ({"place": "town", "name": "Easton"}, [position(41, 13)]),
        ({"amenity": "cafe", "name": "<b>Café</b> d'Or"}, [position(2, 2)]),
    ]
    write_osm(folder / "map.osm", shapes)
    write_places(folder / "map.osm", [Station("s", "Campanhã", position(5, 5), None, None, position(5, 5))], folder)
    return Places(folder)


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("RUA DE SAO JOAO 12", "Rua de São João 12"),
        ("12 joão são", "Rua de São João 12"),
        ("r. s. joao, nº 12a", "Rua de São João 12 A"),
        ("Rua Sao Jaoo 120, 2 esq", "Rua de São João 120"),
        ("16 St John St, 4000 Weston", "Rua de São João 14-18"),
        ("rua 31 janeiro 5", "Rua 31 de Janeiro 5"),
        ("haupt str", "Hauptstraße"),
        ("campa", "Campanhã"),
        ("cafe dor", "<b>Café</b> d'Or"),
        ("church st easton", "Church Street, Easton"),
    ],
)
def test_what_people_type_is_found(places, typed, name):
    assert places.find(typed).name == places.search(typed)[0].name == name


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("Church Street", "any of these, so add the area: Church Street, Weston; Church Street, Easton"),
        ("Long Lane 7", "The map has no house numbers on this street. This is the middle of the street"),
        ("Rua de São João 77", "The map has no number 77 on this street"),
        ("Rua de São João", "Add a house number"),
        ("Rua de São João 12, Elsewhere", "the most like it is Rua de São João 12"),
        *((text, "no such address") for text in ("", "Nowhere Road 4", '"*(', "NEAR(a b)", "9" * 500, "\x00")),
    ],
)
def test_a_doubt_is_said_and_not_guessed_at(places, typed, cause):
    with pytest.raises(ValueError, match=cause):
        places.find(typed)


def test_what_is_taken_on_trust_has_a_note(places):
    assert not places.find("Rua de São João 12").note
    assert "no house numbers" in places.find("Hauptstraße 3").note and "spelling" in places.find("Camapnhã").note
    assert "does not fit" in places.search("Hauptstraße Elsewhere")[0].note
    assert all("check the area" in each.note for each in places.search("Church Street")[:2])


def test_a_slip_is_one_edit_as_a_slow_count_of_edits_has_it():
    def edits(a, b):
        if not a or not b:
            return len(a + b)
        swapped = [1 + edits(a[2:], b[2:])] if len(a) > 1 and a[:2] == b[:2][::-1] else []
        return min(1 + edits(a[1:], b), 1 + edits(a, b[1:]), (a[0] != b[0]) + edits(a[1:], b[1:]), *swapped)

    draw = random.Random(1)
    for _ in range(300):
        a, b = ("".join(draw.choices("abc", k=draw.randint(3, 4))) for _ in range(2))
        assert (b in set(slips(a, "abc"))) == (edits(a, b) <= 1)


def test_a_point_is_named_by_its_house_or_else_its_street(places):
    names = [places.name_of(position(*node)) for node in ((0, 0.1), (4.5, 9), (20, 20))]
    assert names == ["Rua de São João 12", "Long Lane", None]


def test_the_command_answers_each_line(cli, town, tmp_path, monkeypatch):
    (typed := tmp_path / "typed.txt").write_text("20 dyer rd\n\ntown hal\n")
    with typed.open() as lines:
        monkeypatch.setattr("sys.stdin", lines)
        status, answers, _ = cli("places", "--city", town.folder, "-", "Alder")
    firsts = [[(each["name"], each["kind"]) for each in answer["places"][:1]] for answer in answers]
    assert (status, firsts) == (
        0,
        [[("Dyer Road 20", "address")], [], [("Town Hall", "place")], [("Alder", "station")]],
    )
    assert straight_m([answers[0]["places"][0][axis] for axis in ("lat", "lon")], position(-43.5, 9)) < 150


def test_a_city_with_no_index_or_a_newer_one_is_told_how_to_gain_it(cli, tmp_path):
    folder = cities.stored_city(3, tmp_path)
    status, _, said = cli("places", "--city", folder, "anything")
    assert status == 2 and "has no addresses; run `mtrs city build` again" in said
    assert Places(folder).name_of(position(0, 0)) is None
    with sqlite3.connect(folder / FILE_NAME) as newer:
        newer.execute("PRAGMA user_version = 2")
    with pytest.raises(NoIndex, match="format 2, where this release reads 1"):
        Places(folder).search("x")


def test_helsinkis_addresses_typed_carelessly(data):
    right, _, wrong = measure(data / "helsinki" / "centre.osm.pbf", 300, seed=2)
    assert right >= 0.95 * 300, wrong
