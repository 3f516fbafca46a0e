"""Files of events, results and reports, as `tail`, `replay` and `simulate` write them."""

from collections.abc import Callable, Iterable
from datetime import tzinfo

from mtrs.files.events import read_events
from routing.base.spelling import DateOrder
from streams.account.history import History


def read_history(
    names: Iterable[str],
    zone: tzinfo,
    encoding: str | None = None,
    date_order: DateOrder | None = None,
    wanted: Callable[[dict], bool] = lambda _: True,
) -> tuple[History, list[str]]:
    """Also a message for each record that cannot be read."""
    history, items = History(zone), read_events(names, encoding, date_order, zone, with_results=True)
    items = [item for item in items if not isinstance(item.value, dict) or wanted(item.value)]
    return history, [f"{items[at].where}: {cause}" for at, cause in history.read(item.value for item in items)]
