"""The OpenAPI document of the board, generated from the types."""

import functools
import operator
from collections.abc import Callable
from typing import Any

from mtrs.board.bookings import Answer
from mtrs.board.callers import RecentCallers
from mtrs.board.posting import ACTIONS
from mtrs.board.scores import Score
from mtrs.board.views import BoardView, DriverView, Found, FoundPlaces, RiderView
from mtrs.files.addresses import ENDS
from streams.wire.events import EVENT_TYPES
from streams.wire.openapi import Document
from streams.wire.records import Json

REGION = "/v1/regions/{region}"
_VIEWS: dict[str, Any] = {
    "riders/{id}": RiderView,
    "drivers/{id}": DriverView,
    "board": BoardView,
    "search": Found,
    "score": Score,
    "places": FoundPlaces,
    "callers": RecentCallers,
}
_SEARCHES = "search", "places", "callers"
_REFUSALS = {
    401: "The token is missing or wrong.",
    403: "The request is from another site, or needs a token where the board has none.",
    404: "There is no such region, rider or driver.",
    410: "The token is of a shift that is over.",
    429: "Too many requests; see Retry-After.",
    503: "The board has not read up to the topics' ends, or cannot reach Kafka; or the city has no addresses.",
}


def openapi() -> Json:
    action: Any = functools.reduce(operator.or_, (EVENT_TYPES[name] for name in ACTIONS))
    document = Document("mtrs board", [*_VIEWS.values(), action, Answer])

    def parameters(path: str) -> list[Json]:
        places = {"region": "path"} | (
            {"id": "path"} if "{id}" in path else {"q": "query"} if path in _SEARCHES else {}
        )
        return [{"name": n, "in": at, "required": True, "schema": {"type": "string"}} for n, at in places.items()]

    paths: Json = {
        f"{REGION}/{path}": {
            "get": {
                "operationId": path.partition("/")[0],
                "parameters": parameters(path),
                "security": [{}, {"token": []}],
                "responses": {"200": document.body(kind, kind.__doc__), **document.refusals(_REFUSALS)},
            }
        }
        for path, kind in _VIEWS.items()
    }
    sent = document.body(action, "It is on its topic. The answer will be in the rider's or the driver's story.")
    paths[f"{REGION}/events"] = {
        "post": {
            "operationId": "send",
            "parameters": parameters(""),
            "security": [{"token": []}],
            "requestBody": {
                "required": True,
                **document.body(action, "Any event, but of riders' requests only a walk-on."),
            },
            "responses": {
                "202": sent,
                **document.refusals({400: "A field is at fault.", 413: "The body is too large."} | _REFUSALS),
            },
        }
    }
    paths |= _bookings(document, parameters)
    fix = {
        "parameters": [
            {"name": n, "in": "path", "required": True, "schema": {"type": "string"}} for n in ("region", "token")
        ],
        "description": "A position in OsmAnd's protocol: lat, lon and timestamp in a query or a form, or JSON.",
        "responses": {
            "200": {"description": "It is on its topic, or was left out because the vehicle had no shift then."},
            **document.refusals({400: "A field is at fault."} | _REFUSALS),
        },
    }
    paths[f"{REGION}/gps/{{token}}"] = {
        method: {"operationId": f"{method}Position", **fix} for method in ("get", "post")
    }
    return document.of(paths)


def _bookings(document: Document, parameters: Callable[[str], list[Json]]) -> Json:
    text, request = {"type": "string"}, document.schemas["RiderRequest"]
    more = {field: text | {"description": f"stands for {end}, or is shown beside it"} for end, field in ENDS.items()}
    more["contact"] = {"$ref": "#/components/schemas/Contact"}
    change = {"type": "object", "properties": request["properties"] | more}
    ends = [{"anyOf": [{"required": [each]} for each in pair]} for pair in ENDS.items()]
    document.schemas["Change"] = change | {"description": "Fields that are left out stay as they were."}
    document.schemas["Booking"] = change | {"required": ["earliest_departure", "latest_arrival"], "allOf": ends}
    document.schemas["Booking"]["description"] = "A rider's request, whose type, id and mile may be left out."
    refusals = {
        400: "A field is at fault.",
        409: "The service refused it, or its id is taken.",
        413: "The body is too large.",
    }
    responses = {
        "200": document.body(Answer, "The service has answered. The status says whether there is a ride."),
        "202": document.body(Answer, "It is on Kafka and stands, but had no answer within ten seconds."),
        **document.refusals(refusals | _REFUSALS),
    }

    def operation(name: str, path: str, body: str | None) -> Json:
        content = {"application/json": {"schema": {"$ref": f"#/components/schemas/{body}"}}}
        found = {
            "operationId": name,
            "parameters": parameters(path),
            "security": [{"token": []}],
            "responses": responses,
        }
        return found | ({"requestBody": {"required": True, "content": content}} if body else {})

    (book := operation("book", "", "Booking"))["parameters"].append(
        {"name": "Idempotency-Key", "in": "header", "schema": text, "description": "Stands for an id that is left out."}
    )
    one = {"put": operation("change", "{id}", "Change"), "delete": operation("cancel", "{id}", None)}
    return {f"{REGION}/bookings": {"post": book}, f"{REGION}/bookings/{{id}}": one}
