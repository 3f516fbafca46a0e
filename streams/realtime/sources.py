"""The URLs and files of realtime feeds, and one reading of each. A URL may hold a key, so no message quotes it."""

import asyncio
import gzip
import io
import os
import re
import stat
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import aiohttp
from yarl import URL

from routing.base.errors import InputError
from routing.realtime.message import Unusable
from streams.options import RealtimeOptions

MOST_REDIRECTS = 5
_HEADER = re.compile(r"([\w!#$%&'*+.^`|~-]+):\s*([ -~]+)", re.ASCII)


@dataclass(frozen=True)
class Source:
    region: str
    feed: str
    address: str = field(repr=False)
    headers: dict[str, str] = field(default_factory=dict, repr=False)


def read_sources(options: RealtimeOptions, feeds: Mapping[str, Collection[str]]) -> list[Source]:
    """`feeds` names those of each region's city. With one region, a setting need not name it."""
    names = {f"{region}/{feed}": (region, feed) for region in feeds for feed in feeds[region]}
    short = {feed: (region, feed) for region, feed in names.values()} if len(feeds) == 1 else {}

    def split(flag: str, setting: str, shape: str) -> tuple[tuple[str, str], str]:
        name, _, value = setting.partition("=")
        if not value.strip() or not (key := (short | names).get(name)):
            raise InputError(f"{flag}: must be FEED={shape}, where FEED is one of {', '.join(short or names)}")
        return key, value.strip()

    sources: dict[tuple[str, str], list[Source]] = {}
    for setting in options.realtime:
        key, address = split("--realtime", setting, "SOURCE")
        if any(each.address == address for each in sources.get(key, ())):
            raise InputError(f"--realtime: a source of {key[1]} is given twice")
        if re.match(r"\w+://", address) and not _is_url(address):
            raise InputError(f"--realtime: the source of {key[1]} must be a file, or start with http:// or https://")
        sources.setdefault(key, []).append(Source(*key, address))
    for secret in options.realtime_header:
        key, header = split("--realtime-header", secret.get_secret_value(), "Name: value")
        if key not in sources or not (found := _HEADER.fullmatch(header)):
            raise InputError(
                f"--realtime-header: {key[1]} needs a --realtime source, and a header such as `Name: value`"
            )
        served = [each for each in sources[key] if _is_url(each.address)]
        for each in served:  # a key that was given for one host is not for another
            each.headers.update({found[1]: found[2]} if _host(each.address) == _host(served[0].address) else {})
    return [each for of_feed in sources.values() for each in of_feed]


def _host(address: str) -> str:
    return re.split(r"[/?#]", address.lower())[2].rpartition("@")[2].rsplit(":", 1)[0]


def _is_url(address: str) -> bool:
    return address.lower().startswith(("http://", "https://"))


async def fetch(source: Source, options: RealtimeOptions) -> bytes:
    most = options.realtime_max_size << 20
    try:
        async with asyncio.timeout(options.realtime_timeout):
            if _is_url(source.address):
                data = await _download(source, most)
            else:
                data = await asyncio.to_thread(_read_file, source.address, most)
            if data.startswith(b"\x1f\x8b") and len(data) <= most:
                data = await asyncio.to_thread(_gunzipped, data, most)
    except TimeoutError:
        raise Unusable(f"it took over {options.realtime_timeout:g} s (--realtime-timeout)") from None
    except (aiohttp.ClientError, ValueError) as error:
        raise Unusable(f"it cannot be fetched ({type(error).__name__})") from None
    except OSError as error:
        raise Unusable(f"it cannot be read ({error.strerror})") from None
    if len(data) > most:
        raise Unusable(f"it is over {options.realtime_max_size} MB (--realtime-max-size)")
    return data


def _gunzipped(data: bytes, most: int) -> bytes:
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            return stream.read(most + 1)
    except (OSError, EOFError, zlib.error):
        raise Unusable("it is gzipped, and cut short or damaged") from None


def _read_file(name: str, most: int) -> bytes:
    if not stat.S_ISREG(
        (path := Path(os.path.expanduser(name))).stat().st_mode
    ):  # a pipe would hold its thread for good
        raise Unusable("it is not a file")
    with path.open("rb") as file:
        return file.read(most + 1)


async def _download(source: Source, most: int) -> bytes:
    """The headers go to the source's own server only, wherever that redirects."""
    first = url = URL(source.address)
    async with aiohttp.ClientSession(trust_env=True) as session:
        for _ in range(MOST_REDIRECTS + 1):
            is_own = url.host == first.host and (url.port == first.port or (first.port, url.port) == (80, 443))
            async with session.get(url, headers=source.headers if is_own else {}, allow_redirects=False) as answer:
                if answer.status in (301, 302, 303, 307, 308) and "Location" in answer.headers:
                    url = url.join(URL(answer.headers["Location"]))
                    continue
                if answer.status != 200:
                    hint = "; check --realtime-header" if answer.status in (401, 403) else ""
                    raise Unusable(f"its server answered HTTP {answer.status}{hint}")
                data = bytearray()
                while len(data) <= most and (chunk := await answer.content.read(1 << 16)):
                    data += chunk
                return bytes(data)
    raise Unusable(f"it redirects more than {MOST_REDIRECTS} times")
