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


class Document:
    """The parts of an OpenAPI document whose bodies are of these kinds, or refusals."""

    def __init__(self, title: str, kinds: list[Any]) -> None:
        adapters = [(kind, "validation", TypeAdapter(kind)) for kind in (*kinds, Refusal)]
        self._refs, found = TypeAdapter.json_schemas(adapters, ref_template="#/components/schemas/{model}")  # type: ignore[arg-type]
        self._title, self.schemas = title, found["$defs"]

    def body(self, kind: Any, description: str) -> Json:
        return {"description": description, "content": {"application/json": {"schema": self._refs[kind, "validation"]}}}

    def refusals(self, statuses: dict[int, str]) -> Json:
        return {str(status): self.body(Refusal, words) for status, words in statuses.items()}

    def of(self, paths: Json) -> Json:
        return {
            "openapi": "3.1.0",
            "info": {"title": self._title, "version": version("mtrs")},
            "paths": paths,
            "components": {"schemas": self.schemas, "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        }


def openapi() -> Json:
    document = Document("mtrs", [RiderRequest, Quote])
    request = document.schemas["RiderRequest"]
    request["required"] = [name for name in request["required"] if name not in ("type", "id")]
    body = document.body(RiderRequest, "A request, whose type and id may be left out.")
    operation: Json = {
        "operationId": "quote",
        "summary": Quote.__doc__,
        "security": [{}, {"token": []}],
        "requestBody": {"required": True, **body},
        "responses": {"200": document.body(Quote, "The quote."), **document.refusals(_REFUSALS)},
    }
    return document.of({QUOTE_PATH: {"post": operation}})
