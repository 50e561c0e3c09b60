"""What `run` is compared with. `python readers.py KIND BOOTSTRAP TOPIC COUNT` prints quotes per CPU second."""

import asyncio
import gc
import sys
import tempfile
import time
import uuid
from datetime import datetime


def bare(bootstrap: str, topic: str, count: int) -> float:
    from aiokafka import AIOKafkaConsumer

    async def read() -> float:
        async with AIOKafkaConsumer(topic, bootstrap_servers=bootstrap, auto_offset_reset="earliest") as consumer:
            seen, started = 0, time.process_time()
            while seen < count:
                seen += sum(map(len, (await consumer.getmany(timeout_ms=1000, max_records=10_000)).values()))
            return seen / (time.process_time() - started)

    return asyncio.run(read())


def bare_without_gc(bootstrap: str, topic: str, count: int) -> float:
    gc.disable()
    return bare(bootstrap, topic, count)


def quix(bootstrap: str, topic: str, count: int, *, keyed_by_contract: bool = False) -> float:
    """At least once and without a changelog, which are its cheapest settings, though `run` promises more."""
    from quixstreams import Application
    from quixstreams.dataframe.windows import Last

    seen, marks = 0, []

    def on_message(*_: object) -> None:
        nonlocal seen
        seen += 1
        if seen in (1000, count):
            marks.append(time.process_time())
        if seen == count:
            app.stop()

    def keep(book: dict, quote: dict) -> dict:
        book[f"{quote['type']}{quote['strike']}"] = (quote["bid"], quote["ask"])
        return book

    with tempfile.TemporaryDirectory() as state:
        app = Application(
            bootstrap,
            consumer_group=uuid.uuid4().hex,
            auto_offset_reset="earliest",
            commit_interval=30,
            use_changelog_topics=False,
            state_dir=state,
            loglevel="ERROR",
            on_message_processed=on_message,
        )
        source = app.topic(
            topic, timestamp_extractor=lambda quote, *_: int(datetime.fromisoformat(quote["ts"]).timestamp() * 1000)
        )
        window = app.dataframe(source).tumbling_window(60_000, grace_ms=2000)
        (window.agg(quote=Last()) if keyed_by_contract else window.reduce(keep, lambda quote: keep({}, quote))).final()
        app.run()
    return (count - 1000) / (marks[1] - marks[0])


def quix_by_contract(bootstrap: str, topic: str, count: int) -> float:
    return quix(bootstrap, topic, count, keyed_by_contract=True)


if __name__ == "__main__":
    print(globals()[sys.argv[1]](sys.argv[2], sys.argv[3], int(sys.argv[4])))
