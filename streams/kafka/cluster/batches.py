"""Keep fetched batches from unpacking to more than memory holds: a few kilobytes of zstd can be gigabytes.

aiokafka unpacks a batch whole, so each is measured first. The layout is Kafka's record batch, of magic number 2.
"""

import asyncio
import contextlib
import gzip
import io
import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import lz4.frame
import zstandard
from aiokafka import ConsumerRecord
from aiokafka.codec import snappy_decode
from aiokafka.record.util import calc_crc32c, decode_varint, encode_varint

MOST_BYTES = 32 << 20  # that one partition's part of a fetch may unpack to
LARGEST_RECORD = 1 << 20  # that is kept of a batch which unpacks to more
MOST_SKIPPED = 4 << 30  # to get at the records behind those that are larger
_STEP = 1 << 20
_LEFT_OUT = "mtrs-left-out"  # the header of a record's stand-in, which gives its size if that was the fault

_CODEC_BITS = 0b111
_READERS: dict[int, Callable[[bytes], Any]] = {
    1: lambda data: gzip.open(io.BytesIO(data)),  # noqa: SIM115
    2: lambda data: io.BytesIO(snappy_decode(data)),  # which cannot unpack to over 22 times its size
    3: lambda data: lz4.frame.open(io.BytesIO(data)),
    4: lambda data: zstandard.ZstdDecompressor().stream_reader(data, read_across_frames=True),
}


class _Header(NamedTuple):
    base_offset: int
    length: int  # of all that follows this field
    leader_epoch: int
    magic: int
    crc: int  # of all that follows this field
    attributes: int
    last_delta: int
    times_and_producer: bytes
    records: int


_HEADER, _BEFORE_LENGTH, _BEFORE_CRC = struct.Struct(">qiibIhi30si"), 12, 21


def why_left_out(record: ConsumerRecord) -> str | None:
    """For a record that stands in for one which was not unpacked."""
    if record.value is not None or (size := dict(record.headers).get(_LEFT_OUT)) is None:
        return None
    if size.isdigit() and len(size) < 20:
        return f"record: {int(size)} bytes is far over the limit, and was not unpacked"
    return f"record: its batch unpacks to over {MOST_BYTES >> 20} MiB; produce smaller batches"


async def bounded(fetched: bytes) -> bytes:
    """The first batches, as many as fit. If the very first does not, it is abridged."""
    if not any(header.attributes & _CODEC_BITS for _, header, _ in _batches(fetched)):
        return fetched
    return await asyncio.to_thread(_bounded, fetched)


def _batches(fetched: bytes) -> Iterator[tuple[int, _Header, int]]:
    """With where each begins and ends. A fetch may end in part of one."""
    at = 0
    while at + _HEADER.size <= len(fetched):
        header = _Header(*_HEADER.unpack_from(fetched, at))
        if header.magic != 2 or not at + _HEADER.size <= (end := at + _BEFORE_LENGTH + header.length) <= len(fetched):
            return
        yield at, header, end
        at = end


def _bounded(fetched: bytes) -> bytes:
    room = MOST_BYTES
    for at, header, end in _batches(fetched):
        if reader := _READERS.get(header.attributes & _CODEC_BITS):
            with contextlib.suppress(Exception):  # each codec has errors of its own, which aiokafka will meet and tell
                room -= _skip(reader(fetched[at + _HEADER.size : end]), room + 1)
            if room < 0:
                is_sound = calc_crc32c(fetched[at + _BEFORE_CRC : end]) == header.crc
                if at or not is_sound:
                    return fetched[: at or end]
                return _abridged(header, reader(fetched[_HEADER.size : end]))
    return fetched


def _skip(stream: Any, most: int) -> int:
    skipped = 0
    while skipped < most and (chunk := stream.read(min(most - skipped, _STEP))):
        skipped += len(chunk)
    return skipped


def _abridged(header: _Header, stream: Any) -> bytes:
    """The same batch uncompressed, with a stand-in for each record that there is no room for."""
    records, delta, skipped = bytearray(), -1, 0
    with contextlib.suppress(Exception):
        while delta < header.last_delta and skipped < MOST_SKIPPED and len(records) < MOST_BYTES:
            start = bytearray(stream.read(1))
            while start[-1] & 0x80:
                start += stream.read(1)
            size, attributes_at = decode_varint(start, 0)
            start += stream.read(kept := min(size, LARGEST_RECORD))
            _, delta_at = decode_varint(start, attributes_at + 1)  # past the timestamp
            delta, _ = decode_varint(start, delta_at)
            records += start if kept == size else _stand_in(delta, b"%d" % size)
            skipped += _skip(stream, size - kept) if delta < header.last_delta else 0
    # Offsets have no gaps in a topic that is not compacted.
    for unread in range(delta + 1, header.last_delta + 1):
        records += _stand_in(unread, b"")
    header = header._replace(
        length=_HEADER.size - _BEFORE_LENGTH + len(records), attributes=header.attributes & ~_CODEC_BITS
    )
    crc = calc_crc32c(_HEADER.pack(*header)[_BEFORE_CRC:] + records)
    return _HEADER.pack(*header._replace(crc=crc)) + records


def _stand_in(delta: int, size: bytes) -> bytes:
    """Attributes, timestamp and offset; no key and no value; one header."""
    return _sized(b"\0" + _varints(0, delta, -1, -1, 1) + _sized(_LEFT_OUT.encode()) + _sized(size))


def _sized(data: bytes) -> bytes:
    return _varints(len(data)) + data


def _varints(*numbers: int) -> bytes:
    written = bytearray()
    for number in numbers:
        encode_varint(number, written.append)
    return bytes(written)
