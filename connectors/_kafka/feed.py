"""Send quotes to the quotes topic, keyed by chain, at a chosen pace."""

import asyncio
import time
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl
from aiokafka import AIOKafkaProducer
from aiokafka.partitioner import DefaultPartitioner

from superhedge.connectors._kafka import topics
from superhedge.connectors._kafka.connection import KAFKA_TROUBLE, BrokerError, clients, describe
from superhedge.connectors._kafka.settings import BrokerSettings
from superhedge.engine._quotes import QuoteBatch
from superhedge.engine._time import SECOND, to_text

_SLICE_ROWS = 5000
_PACE_SECONDS = 0.02
_PATIENCE_SECONDS = 120


def encode(batch: QuoteBatch) -> list[bytes]:
    """One JSON object for each quote."""
    listings = batch.listings
    naming = pl.DataFrame(
        [(one.underlying, one.root, str(one.expiry), one.expires_at and to_text(one.expires_at)) for one in listings],
        dict.fromkeys(("underlying", "root", "expiry", "expires_at"), pl.String),
        orient="row",
    )
    if naming["expires_at"].null_count() == len(listings):
        naming = naming.drop("expires_at")
    numbers = ("bid", "ask", "bid_size", "ask_size", "spot")
    frame = pl.DataFrame(
        [
            pl.Series("ts", batch.ts).cast(pl.Datetime("us")).dt.strftime("%Y-%m-%dT%H:%M:%S%.fZ"),
            *naming[batch.listing],
            pl.Series("strike", batch.strike),
            pl.Series("type", ["P", "C"])[batch.is_call.astype(np.uint32)],
            *(pl.Series(name, getattr(batch, name), nan_to_null=True) for name in numbers),
        ]
    )
    return frame.write_ndjson().encode().split(b"\n")[:-1]


async def feed(
    settings: BrokerSettings, batches: Iterable[QuoteBatch], speed: float | None, stop: asyncio.Event
) -> int:
    """Return how many quotes were sent. `speed` is event time per wall time; None is as fast as can be."""
    sent = 0
    async with clients(settings) as opened:
        admin = await opened.reach(settings.connect_timeout)
        try:
            partitions = await topics.ensure_quotes(admin, settings)
            producer = await opened.start(
                AIOKafkaProducer, enable_idempotence=True, compression_type="lz4", max_batch_size=512 << 10
            )
            origin: tuple[float, int] | None = None
            for batch in _slices(batches, speed):
                if speed:
                    origin = origin or (time.monotonic(), int(batch.ts[0]))
                    due = origin[0] + (int(batch.ts[-1]) - origin[1]) / SECOND / speed
                    while (wait := due - time.monotonic()) > 0 and not stop.is_set():
                        await asyncio.sleep(min(wait, 0.2))
                if stop.is_set():
                    break
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    await send_batch(producer, settings.topic("quotes"), partitions, batch)
                sent += len(batch)
        except KAFKA_TROUBLE as error:
            raise BrokerError(f"Kafka stopped taking quotes after {sent:,}: {describe(error)}") from None
    return sent


def _slices(batches: Iterable[QuoteBatch], speed: float | None) -> Iterator[QuoteBatch]:
    """Cut only between stamps: a pause within one could let a worker close that minute on half its quotes."""
    for batch in batches:
        step = (
            batch.ts // max(int(speed * _PACE_SECONDS * SECOND), 1)
            if speed
            else batch.ts[np.arange(len(batch)) // _SLICE_ROWS * _SLICE_ROWS]
        )
        starts = np.unique(batch.ts.searchsorted(batch.ts[np.diff(step, prepend=-1).nonzero()[0]]))
        for start, end in pairwise([*starts.tolist(), len(batch)]):
            yield batch.take(slice(start, end))


async def send_batch(producer: Any, topic: str, partitions: int, batch: QuoteBatch) -> None:
    """Records get the time of sending, since retention goes by it. The event time is in the payload."""
    keys, choices = [listing.key.encode() for listing in batch.listings], list(range(partitions))
    partition_of = [DefaultPartitioner()(key, choices, choices) for key in keys]
    builders = {partition: producer.create_batch() for partition in set(partition_of)}
    now, receipts = int(time.time() * 1000), []
    for listing, value in zip(batch.listing.tolist(), encode(batch), strict=True):
        partition = partition_of[listing]
        while builders[partition].append(timestamp=now, key=keys[listing], value=value) is None:
            receipts.append(await producer.send_batch(builders[partition], topic, partition=partition))
            builders[partition] = producer.create_batch()
    for partition, builder in builders.items():
        if builder.record_count():
            receipts.append(await producer.send_batch(builder, topic, partition=partition))
    await asyncio.gather(*receipts)
