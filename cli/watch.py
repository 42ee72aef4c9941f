"""``plantwatch watch``: score rows as they arrive."""

from __future__ import annotations

import hashlib
import json
import platform
import sys
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..common.errors import PlantwatchError
from ..common.files import STANDARD_STREAM, check_outputs
from ..common.settings import require_least
from ..common.wording import count, listing, moment
from ..modelfile import load
from . import options
from .reading import Reading, with_reading_options
from .terminal import Terminal, warn

if TYPE_CHECKING:
    from ..live.watcher import Output


@with_reading_options
def watch(
    model: options.Model,
    reading: Reading,
    source: Annotated[
        str,
        typer.Argument(
            metavar="[SOURCE]",
            help="A CSV that grows, mqtt[s]://HOST[:PORT]/TOPIC, or - for standard input.",
        ),
    ] = STANDARD_STREAM,
    state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep the state here, and go on from it after a stop."),
    ] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Add each event to this file, as JSON.")
    ] = None,
    publish: Annotated[
        str | None,
        typer.Option(metavar="mqtt://HOST/TOPIC", help="Send to TOPIC/scores and TOPIC/events."),
    ] = None,
    idle: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="End once a file or a topic is silent for so long."),
    ] = None,
    allow_missing_tags: options.AllowMissingTags = False,
    mute: options.ScoringMute = None,
    persistence: options.Persistence = options.PERSISTENCE,
    release: options.Release = options.RULE.release,
    severe: options.Severe = True,
) -> None:
    """Score live rows, and print a line of JSON for each."""
    from ..live import mqtt, running, sources
    from ..live.state import StateFile
    from ..live.watcher import Watcher

    if STANDARD_STREAM in (str(state), str(events)):
        raise PlantwatchError("Standard output is for the results. Name a file.")
    check_outputs([state, events], [model] if mqtt.is_address(source) else [model, source])
    if idle is not None:
        require_least("--idle", idle, 0)
    watcher = Watcher(
        load(model),
        reading=reading.options,
        rule=options.event_rule(persistence, release, severe),
        allow_missing_tags=allow_missing_tags,
        mute=options.conditions(mute),
        report=warn,
    )
    file = StateFile(state, model.read_bytes()) if state else None
    terminal = Terminal(STANDARD_STREAM)
    position = owed = None
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        if file:
            stack.enter_context(file.locked())
        if file and (saved := file.load()):
            position, owed = running.take_up(watcher, file, *saved)
            terminal.say(f"Going on from {state}, after {count(watcher.rows, 'row')}.")
        publisher = publish and mqtt.Publisher(mqtt.parse_address(publish), warn)
        lines: sources.Source
        if mqtt.is_address(source):
            address = mqtt.parse_address(source)
            if publisher and publisher.is_heard_by(address):
                raise PlantwatchError(
                    "The results would come back as rows. Publish to another topic."
                )
            lines = mqtt.Subscription(address, warn, _session(state, source) if state else "")
            lines.start(patient=owed is not None)
        elif source == STANDARD_STREAM:
            lines = sources.StandardInput(warn)
        else:
            lines = sources.growing_file(source, owed is not None, warn)
        stack.enter_context(closing(lines)).resume(position)
        if publisher:
            publisher.start(patient=owed is not None)
            stack.callback(publisher.close)

        def put_out(output: Output) -> None:
            if publisher:
                publisher.send(*output)
            if events and output.events:
                with events.open("a", encoding="utf-8") as log:
                    log.writelines(f"{line}\n" for line in output.events)
            for line in output.events:
                terminal.say(_in_words(line))
            sys.stdout.write("".join(f"{line}\n" for line in output.results))
            sys.stdout.flush()

        terminal.say(f"Watching {'standard input' if source == STANDARD_STREAM else source}.")
        running.run(watcher, lines, put_out, file, idle, owed)
        watcher.decoder.require_header()
    terminal.say(f"Scored {count(watcher.rows, 'row')}.")


def _session(state: Path, source: str) -> str:
    """Return a name by which the broker knows this watch again, and keeps its rows meanwhile."""
    identity = ascii([platform.node(), state.resolve(), source])
    return hashlib.sha256(identity.encode()).hexdigest()[:12]


def _in_words(line: str) -> str:
    event = json.loads(line)
    start, tags = moment(event["start"]), listing(event["suspects"])
    if event["event"] == "closed":
        return f"The event from {start} ended at {moment(event['end'])}: {tags}."
    if event["event"] == "opened":
        return f"An event began at {start}: look at {tags}."
    if event["event"] == "withdrawn":
        return f"The event from {start} is withdrawn: later rows explain its alarms otherwise."
    if event["event"] == "lost":
        return f"No readings of {tags} since {start}. A fault there cannot be seen."
    return f"{event['event'].capitalize()} at {start}: {tags}."
