"""Write trip updates, for the demo and for trials."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from google.protobuf.json_format import ParseDict
from google.transit.gtfs_realtime_pb2 import FeedMessage


def updates_message(updates: Iterable[Mapping[str, Any]], **header: Any) -> bytes:
    """Each update has the fields of the reference's TripUpdate, or of another entity."""
    entities = [
        {"id": str(at), **({"trip_update": each} if "trip" in each else each)} for at, each in enumerate(updates)
    ]
    message = ParseDict({"header": {"gtfs_realtime_version": "2.0", **header}, "entity": entities}, FeedMessage())
    return message.SerializeToString()


def write_updates(path: Path, updates: Iterable[Mapping[str, Any]], **header: Any) -> None:
    """The file is replaced whole."""
    (draft := path.with_suffix(".draft")).write_bytes(updates_message(updates, **header))
    draft.replace(path)
