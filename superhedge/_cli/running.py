"""Run a command's coroutine until it ends, or until SIGINT or SIGTERM asks it to."""

import asyncio
import logging
import signal
from collections.abc import Awaitable, Callable
from typing import TypeVar

Result = TypeVar("Result")


def until_stopped(main: Callable[[asyncio.Event], Awaitable[Result]]) -> Result:
    async def run() -> Result:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        return await main(stop)

    # The libraries' own complaints would bury the one line that says what went wrong.
    logging.getLogger().addHandler(logging.NullHandler())
    return asyncio.run(run())
