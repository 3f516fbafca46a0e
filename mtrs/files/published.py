"""Published records, read back from files."""

from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from streams.wire.events import Rejected, describe
from streams.wire.records import Record

_RECORD: TypeAdapter[Any] = TypeAdapter(Annotated[Record, Field(discriminator="type")])


def read_record(value: str | dict[str, Any]) -> Record:
    """From a line of JSON, or what one was parsed to."""
    try:
        return _RECORD.validate_json(value) if isinstance(value, str) else _RECORD.validate_python(value)
    except ValidationError as error:
        raise Rejected(describe(error)) from None
