"""The service's refusals and messages, which name fields, in a dispatcher's words."""

import re

_SUBJECTS = {
    "rider_id": "the rider",
    "driver_id": "that driver",
    "customer_id": "this customer",
    "ride_id": "the ride",
    "at": "its time",
    "id": "its id",
    "record": "it",
    "no_show": "it",
}
_PHRASES = {
    "by latest_arrival": "in time",
    "their min_time_saving": "the saving that they must have",
    "earliest_departure": "the time to leave",
    "latest_arrival": "the time to be there",
    "max_rides": "the number of rides",
    "cancelled by the driver": "cancelled by the driver or a dispatcher",  # the service cannot tell which
    "already decided": "is that of a booking that is decided already",
}
_FIELDS_AT_THE_END = re.compile(r" \([a-z_-]+(?:, [a-z_]+)*\)$")
_QUOTED_OR_FIELD = re.compile(r"'.*'|\b[a-z]+(?:_[a-z]+)+\b")


def plain(message: str) -> str:
    """`driver_id: its driver's break would be lost (breaks)` becomes `its driver's break would be lost`."""
    message = _FIELDS_AT_THE_END.sub("", message)
    field, _, cause = message.partition(": ")
    if cause and re.fullmatch(r"[a-z_.\d, ]+", field) and ("_" in field or " " not in field):
        is_predicate = cause.startswith(("is ", "has ", "must ", "names ", "already ", "beyond ", "does ", "required "))
        message = f"{_SUBJECTS.get(field, field)} {cause}" if is_predicate else cause
    for words, plainer in _PHRASES.items():
        message = message.replace(words, plainer)
    return _QUOTED_OR_FIELD.sub(lambda found: found[0] if "'" in found[0] else found[0].replace("_", " "), message)
