"""``plantwatch serve``: watch a site's assets, with a page for the people on shift."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from ..common.errors import PlantwatchError
from ..common.files import check_outputs
from ..common.messages import respelled
from ..common.wording import count
from .terminal import Terminal

HOST, PORT = "127.0.0.1", 8765
Port = Annotated[
    int, typer.Option(min=0, max=65535, help="The service's port; 0 for any free one.")
]
_PACKAGES = ("starlette", "uvicorn", "prometheus-client", "apprise")


def serve(
    site: Annotated[
        Path,
        typer.Argument(metavar="SITE.toml", help="The assets, each with a model and a source."),
    ],
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. Elsewhere needs a token.")
    ] = HOST,
    port: Port = PORT,
    backup: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Only copy the store, which may be in use, to this file."
        ),
    ] = None,
    check: Annotated[
        bool,
        typer.Option("--check", help="Only try the site file, its models, sources and addresses."),
    ] = False,
    no_send: Annotated[
        bool, typer.Option("--no-send", help="With --check, send no test message to the addresses.")
    ] = False,
) -> None:
    """Watch many assets, with a page, messages and an API."""
    from ..service.site import read_site
    from ..service.storage.store import back_up

    if check and backup:
        raise PlantwatchError("--check and --backup are jobs of their own. Give one at a time.")
    if no_send and not check:
        raise PlantwatchError("--no-send belongs to --check. For no messages, set notify = [].")
    if check:
        return _check_site(site, host, may_send=not no_send)
    if backup is None:
        return run_site(site, host, port)
    settings = read_site(site)
    check_outputs([backup], [site, settings.store, *(each.model for each in settings.assets)])
    back_up(settings.store, backup)
    Terminal().say(f"Wrote {backup}.")


def require_extra() -> None:
    if not all(find_spec(name.replace("-", "_")) for name in _PACKAGES):
        raise PlantwatchError(
            f"The service needs the extra serve. Run: pip install {' '.join(_PACKAGES)}"
        )


def _check_site(path: Path, host: str, may_send: bool) -> None:
    require_extra()
    from ..service.check import FAILED, WARNING, findings
    from ..service.site import ASSET_KEYS, read_site

    terminal, site, verdicts = Terminal(), read_site(path), Counter[str]()
    with respelled(keys=ASSET_KEYS):
        for verdict, subject, text in findings(site, host, may_send):
            terminal.say(f"{verdict:8}{subject}: {text}")
            verdicts[verdict] += 1
    if verdicts[FAILED]:
        raise PlantwatchError(f"{count(verdicts[FAILED], 'check')} failed. See the lines above.")
    warned = f", with {count(verdicts[WARNING], 'warning')}" * bool(verdicts[WARNING])
    terminal.say(f"Nothing failed{warned}.")


def run_site(path: Path, host: str, port: int, started: Callable[[], None] = lambda: None) -> None:
    require_extra()
    from ..service import server
    from ..service.site import ASSET_KEYS, read_site

    terminal = Terminal("-")  # all goes to standard error, as a log does

    def ready(address: str) -> None:
        terminal.say(f"Watching {count(len(site.assets), 'asset')}. Open {address}")
        terminal.say(f"Results go to {site.store}. Ctrl-C stops the service.")
        started()

    def log(text: str) -> None:
        with suppress(OSError):  # the log may lie on the disk that is full
            terminal.say(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}")

    site = read_site(path)
    with respelled(keys=ASSET_KEYS):
        server.serve(site, host, port, log, ready)
