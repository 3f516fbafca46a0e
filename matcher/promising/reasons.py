"""The messages of refusals that only a firm booking gets."""

NO_SHIFT = "no shift is on offer for that time yet"
NO_ROOM = "the shifts have no room that keeps every promise"
OTHER_WAY = "the other way of the round trip cannot be confirmed"
NOT_ANSWERED = "no room could be looked for"
