"""Create the topics that are missing, and check that those that exist can serve."""

import asyncio
from typing import Any

from aiokafka import errors
from aiokafka.admin import NewPartitions, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType

from superhedge.connectors._kafka.connection import MAX_RECORD_BYTES, BrokerError
from superhedge.connectors._kafka.settings import BrokerSettings

_LARGE = {"max.message.bytes": str(MAX_RECORD_BYTES)}
# Only closed segments are compacted, so they are kept short.
_COMPACTED = _LARGE | {"cleanup.policy": "compact", "segment.bytes": str(128 << 20), "segment.ms": "3600000"}


class TopicError(BrokerError):
    """A topic is wrong in a way that waiting will not mend."""


async def ensure_quotes(admin: Any, settings: BrokerSettings) -> int:
    """Return the number of partitions."""
    return await _ensure(admin, settings, settings.topic("quotes"), settings.partitions, {})


async def ensure_estimates(admin: Any, settings: BrokerSettings) -> int:
    return await _ensure(admin, settings, settings.topic("estimates"), settings.partitions, _LARGE)


async def ensure_rejects(admin: Any, settings: BrokerSettings) -> int:
    return await _ensure(admin, settings, settings.topic("rejects"), 1, _LARGE)


async def ensure_all(admin: Any, settings: BrokerSettings) -> int:
    """Return the number of quote partitions, each of which has its twin in the state topic."""
    partitions, state = await ensure_quotes(admin, settings), settings.topic("state")
    *_, state_partitions = await asyncio.gather(
        ensure_estimates(admin, settings),
        ensure_rejects(admin, settings),
        _ensure(admin, settings, settings.topic("chains"), 1, _COMPACTED),
        _ensure(admin, settings, state, partitions, _COMPACTED),
    )
    if state_partitions < partitions:
        await admin.create_partitions({state: NewPartitions(partitions)})
    (described,) = await admin.describe_configs(
        [ConfigResource(ConfigResourceType.TOPIC, state, {"cleanup.policy": ""})]
    )
    for resource in described.to_object()["resources"]:
        for entry in resource["config_entries"]:
            if entry["config_value"] != "compact":
                raise TopicError(
                    f"{state} has cleanup.policy={entry['config_value']}, so retention would delete live state; "
                    "set cleanup.policy=compact on it"
                )
    return partitions


async def _ensure(admin: Any, settings: BrokerSettings, topic: str, partitions: int, configs: dict[str, str]) -> int:
    # Listing, unlike asking for one topic, cannot make a broker create it with its own defaults.
    if topic not in await admin.list_topics():
        replicas = settings.replication or min(len((await admin.describe_cluster())["brokers"]), 3)
        response = await admin.create_topics([NewTopic(topic, partitions, replicas, topic_configs=configs)])
        for _, code, *message in response.topic_errors:  # returned, not raised
            if code and code != errors.TopicAlreadyExistsError.errno:
                error = errors.for_code(code)
                if error.retriable:
                    raise error(topic)
                raise TopicError(f"cannot create {topic}: {message[0] or error.__name__}")
    for _ in range(100):
        (found,) = await admin.describe_topics([topic])
        if found["partitions"] and all(partition["leader"] >= 0 for partition in found["partitions"]):
            return len(found["partitions"])
        await asyncio.sleep(0.1)
    raise BrokerError(f"{topic} has a partition without a leader; check the brokers")
