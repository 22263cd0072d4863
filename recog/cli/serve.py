"""recog serve"""

from typing import Any, cast

import click

from recog.cli.options import (
    lm_options,
    search_options,
    take_files,
    task_options,
    wake_option,
    wake_threshold_option,
)
from recog.server.limits import Limits


@click.command("serve")
@click.option("--uri", default="tcp://127.0.0.1:10300", show_default=True, help="Where to listen.")
@task_options
@lm_options
@search_options
@wake_option
@wake_threshold_option
@click.option("--language", default="en", show_default=True, help="The code that clients are told.")
@click.option("--max-connections", default=Limits.max_connections, show_default=True, metavar="N")
@click.option(
    "--max-audio-seconds", default=Limits.max_audio_seconds, show_default=True, help="Of one transcription."
)
@click.option("--idle-seconds", default=Limits.idle_seconds, show_default=True, help="The wait for an event.")
def command(uri: str, language: str, wake_threshold: float | None, **arguments: Any) -> None:
    """Serve speech to text, wake words and intents to Home Assistant, by the Wyoming protocol."""
    import asyncio

    from recog.cli.interrupts import prompt_interrupts
    from recog.decoding.options import OptionKeywords
    from recog.server.reloading import Reloader
    from recog.server.server import Server, address_of

    address = address_of(uri)
    limits = Limits(
        **{name: arguments.pop(name) for name in ("max_connections", "max_audio_seconds", "idle_seconds")}
    )
    files = take_files(arguments)
    with prompt_interrupts():
        reloader = Reloader(
            files, cast(OptionKeywords, arguments), language=language, wake_threshold=wake_threshold
        )
    asyncio.run(Server(reloader, limits).run(*address))
