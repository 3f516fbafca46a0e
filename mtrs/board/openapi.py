"""The OpenAPI document of the board, generated from the types."""

import functools
import operator
from typing import Any

from mtrs.board.scores import Score
from mtrs.board.views import BoardView, DriverView, Found, RiderView
from streams.wire.events import EVENT_TYPES
from streams.wire.openapi import Document
from streams.wire.records import Json

REGION = "/v1/regions/{region}"
ACTIONS = ("dispatch_order", "ride_reply", "cancellation", "ride_progress", "vehicle_position", "driver_offer")
_VIEWS: dict[str, Any] = {
    "riders/{id}": RiderView,
    "drivers/{id}": DriverView,
    "board": BoardView,
    "search": Found,
    "score": Score,
}
_REFUSALS = {
    401: "The token is missing or wrong.",
    403: "The request is from another site, or needs a token where the board has none.",
    404: "There is no such region, rider or driver.",
    410: "The token is of a shift that is over.",
    503: "The board has not read up to the topics' ends, or cannot reach Kafka.",
}


def openapi() -> Json:
    action: Any = functools.reduce(operator.or_, (EVENT_TYPES[name] for name in ACTIONS))
    document = Document("mtrs board", [*_VIEWS.values(), action])

    def parameters(path: str) -> list[Json]:
        places = {"region": "path"} | ({"id": "path"} if "{id}" in path else {"q": "query"} if path == "search" else {})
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
            "requestBody": {"required": True, **document.body(action, "Any event but a rider's request.")},
            "responses": {
                "202": sent,
                **document.refusals({400: "A field is at fault.", 413: "The body is too large."} | _REFUSALS),
            },
        }
    }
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
