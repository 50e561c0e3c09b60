"""Open and close aiokafka clients: security options, errors that name their cause, and deadlines."""

import asyncio
import logging
import ssl
import time
import weakref
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from superhedge.connectors._kafka.settings import BrokerSettings
from superhedge.estimators._errors import SettingsError, SuperhedgeError

KAFKA_TROUBLE = (KafkaError, OSError, TimeoutError)
MAX_RECORD_BYTES = 16 << 20  # an estimate or a checkpoint of the largest chain, with room to spare
_CLOSE_SECONDS = 1.5

_tasks: ContextVar[weakref.WeakSet[asyncio.Task[Any]] | None] = ContextVar("tasks", default=None)


class BrokerError(SuperhedgeError):
    """Kafka cannot be reached, or will not do what is needed."""


def client_options(settings: BrokerSettings) -> dict[str, Any]:
    """The keyword arguments that every client takes. Files are read anew, so rotated secrets are picked up."""
    options: dict[str, Any] = {"bootstrap_servers": settings.bootstrap, "client_id": "superhedge"}
    tls = settings.tls or settings.tls_ca_file or settings.tls_cert_file
    if tls:
        options |= {"security_protocol": "SSL", "ssl_context": _tls_context(settings)}
    if settings.sasl_mechanism:
        secret = settings.sasl_password
        options |= {
            "security_protocol": "SASL_SSL" if tls else "SASL_PLAINTEXT",
            "sasl_mechanism": settings.sasl_mechanism.upper(),
            "sasl_plain_username": settings.sasl_username,
            "sasl_plain_password": secret.get_secret_value() if secret else _read_secret(settings.sasl_password_file),
        }
    return options


class Clients:
    """Starts clients, and on leaving `clients()` stops them within a deadline, even with the broker down."""

    def __init__(self, settings: BrokerSettings) -> None:
        self.settings, self._options = settings, client_options(settings)
        self._open: list[Any] = []

    async def start(self, kind: type, **options: Any) -> Any:
        client = kind(**self._options | options)
        self._open.append(client)
        await client.start()
        return client

    async def stop(self, *clients: Any) -> None:
        """An idempotent producer's `stop` waits for ever for a broker that is gone."""
        chosen = [client for client in clients or self._open if client in self._open]
        self._open = [client for client in self._open if client not in chosen]
        stops = [client.close() if isinstance(client, AIOKafkaAdminClient) else client.stop() for client in chosen]
        await _briefly(stops)
        await _briefly([(getattr(client, "client", None) or client._client).close() for client in chosen])

    async def reach(self, patience: float) -> Any:
        """Return an admin client, or raise a BrokerError that says why there is none."""
        deadline, causes = time.monotonic() + patience, _Causes()
        library_log = logging.getLogger("aiokafka")
        library_log.addHandler(causes)
        library_log.propagate = False
        try:
            while True:
                try:
                    async with asyncio.timeout(max(deadline - time.monotonic(), 3)):
                        return await self.start(AIOKafkaAdminClient, request_timeout_ms=15_000)
                except KAFKA_TROUBLE as error:
                    await self.stop(self._open[-1])
                    cause = causes.last or error
                    if not isinstance(cause, ConnectionRefusedError) or time.monotonic() + 0.5 > deadline:
                        raise BrokerError(_explain(self.settings, cause)) from None
                await asyncio.sleep(0.5)
        finally:
            library_log.removeHandler(causes)
            library_log.propagate = True


@asynccontextmanager
async def clients(settings: BrokerSettings) -> AsyncIterator[Clients]:
    """Every task started inside, aiokafka's own included, has ended on exit: an outage leaks nothing."""
    asyncio.get_running_loop().set_task_factory(_tracked_task)
    opened, tasks = Clients(settings), weakref.WeakSet[asyncio.Task[Any]]()
    token = _tasks.set(tasks)
    try:
        yield opened
    finally:
        try:
            await opened.stop()
        finally:
            _tasks.reset(token)
            for _ in range(20):  # Some of aiokafka's tasks swallow the first cancellation.
                if not (running := [task for task in tasks if task.cancel()]):
                    break
                await asyncio.wait(running, timeout=0.02)


def describe(error: BaseException) -> str:
    return str(error) or ("no answer in time" if isinstance(error, TimeoutError) else type(error).__name__)


def _tracked_task(loop: asyncio.AbstractEventLoop, coroutine: Any, **options: Any) -> asyncio.Task[Any]:
    task = asyncio.Task(coroutine, loop=loop, **options)
    if (tasks := _tasks.get()) is not None:
        tasks.add(task)
    return task


async def _briefly(work: list[Coroutine[Any, Any, Any]]) -> None:
    tasks = [asyncio.create_task(coroutine) for coroutine in work]
    for task in tasks:
        task.add_done_callback(lambda done: done.cancelled() or done.exception())  # Nothing can be done about it.
    if tasks:
        await asyncio.wait(tasks, timeout=_CLOSE_SECONDS)
    for task in tasks:
        task.cancel()


class _Causes(logging.Handler):
    """aiokafka logs why a bootstrap failed, and then raises an error that does not say."""

    last: BaseException | None = None

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(StopIteration):
            self.last = next(item for item in record.args or () if isinstance(item, BaseException))


def _explain(settings: BrokerSettings, cause: BaseException) -> str:
    where = f"Kafka at {settings.bootstrap}"
    if "Authentication" in type(cause).__name__:
        return f"{where} refused authentication as {settings.sasl_username!r}; check the user name and password"
    if "SaslMechanism" in type(cause).__name__ or "IllegalSaslState" in type(cause).__name__:
        return f"{where} does not offer {settings.sasl_mechanism} on this port; check --sasl-mechanism"
    if isinstance(cause, ssl.SSLCertVerificationError):
        return f"the TLS certificate of {where} is not trusted ({cause.verify_message}); check --tls-ca-file"
    if isinstance(cause, ConnectionRefusedError):
        return f"cannot reach {where}: connection refused; start it, or check --bootstrap"
    return f"cannot reach {where}: {describe(cause)}; check --bootstrap, and if it needs TLS, a certificate or SASL"


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext:
    password = settings.tls_key_password.get_secret_value() if settings.tls_key_password else ""
    flags = f"--tls-ca-file {settings.tls_ca_file}"
    try:
        context = ssl.create_default_context(cafile=settings.tls_ca_file)
        if settings.tls_cert_file:
            flags = f"--tls-cert-file {settings.tls_cert_file} and its key"
            context.load_cert_chain(settings.tls_cert_file, settings.tls_key_file, password)
    except OSError as error:
        raise SettingsError(f"cannot load {flags}: {error.strerror}") from None
    return context


def _read_secret(path: Path | None) -> str:
    assert path
    try:
        return path.read_text("utf-8-sig").rstrip("\r\n")
    except (OSError, UnicodeError) as error:
        raise SettingsError(f"cannot read --sasl-password-file {path}: {type(error).__name__}") from None
