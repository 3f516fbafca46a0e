"""The command that finds addresses and places."""

import sys

import orjson

from mtrs.commands import table
from routing.base.text import read_text
from routing.places.index import Places


def places(options: table.Places) -> None:
    index = Places(options.city)
    for text in options.text:
        for query in read_text(sys.stdin.buffer, "<stdin>", options.encoding).splitlines() if text == "-" else [text]:
            shown = query.encode(errors="replace").decode()
            answer = {"query": shown, "places": [each.as_json() for each in index.search(shown)]}
            sys.stdout.buffer.write(orjson.dumps(answer, option=orjson.OPT_APPEND_NEWLINE))
