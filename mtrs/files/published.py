"""Files of events, results and reports, as `tail`, `replay` and `simulate` write them."""

from collections.abc import Callable, Iterable

from mtrs.files.events import Reading, read_events
from streams.account.history import History


def read_history(
    names: Iterable[str], reading: Reading, wanted: Callable[[dict], bool] = lambda _: True
) -> tuple[History, list[str]]:
    """Also a message for each record that cannot be read."""
    assert reading.zone
    history, items = History(reading.zone), read_events(names, reading, with_results=True)
    items = [item for item in items if not isinstance(item.value, dict) or wanted(item.value)]
    return history, [f"{items[at].where}: {cause}" for at, cause in history.read(item.value for item in items)]
