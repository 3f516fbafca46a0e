"""The OpenAPI document of a worker's quotes, generated from the types."""

from importlib.metadata import version
from typing import Any

from pydantic import TypeAdapter

from streams.wire.events import MAX_RECORD_BYTES, RiderRequest
from streams.wire.records import Json, Quote, Refusal

QUOTE_PATH = "/v1/quote"
_REFUSALS = {
    400: "A field is at fault.",
    401: "The worker requires a token, and it is missing or wrong.",
    413: f"The body is over {MAX_RECORD_BYTES} bytes.",
    429: "Too many quotes; see Retry-After.",
    503: "The region that is named cannot be quoted now; see Retry-After.",
}


def openapi() -> Json:
    kinds: list[Any] = [RiderRequest, Quote, Refusal]
    refs, found = TypeAdapter.json_schemas(
        [(kind, "validation", TypeAdapter(kind)) for kind in kinds], ref_template="#/components/schemas/{model}"
    )
    schemas = found["$defs"]
    schemas["RiderRequest"]["required"] = [n for n in schemas["RiderRequest"]["required"] if n not in ("type", "id")]

    def body(kind: Any, description: str) -> Json:
        return {"description": description, "content": {"application/json": {"schema": refs[kind, "validation"]}}}

    operation: Json = {
        "operationId": "quote",
        "summary": Quote.__doc__,
        "security": [{}, {"token": []}],
        "requestBody": {"required": True, **body(RiderRequest, "A request, whose type and id may be left out.")},
        "responses": {
            "200": body(Quote, "The quote."),
            **{str(status): body(Refusal, words) for status, words in _REFUSALS.items()},
        },
    }
    return {
        "openapi": "3.1.0",
        "info": {"title": "mtrs", "version": version("mtrs")},
        "paths": {QUOTE_PATH: {"post": operation}},
        "components": {"schemas": schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }
