"""Serving the live view on this machine's loopback address."""

import io
import socket
import warnings
from contextlib import redirect_stdout
from importlib.util import find_spec

from epitwin.abm.agents.blueprint import blueprint
from epitwin.abm.ensemble import checked_seed
from epitwin.base.errors import ModelError, whole
from epitwin.cli.output import note
from epitwin.model.handle import Model, system_of

HOST = "127.0.0.1"
MOST_AGENTS = 200_000


class Showing:
    """Set here and read by the page, which Solara loads as a script and so takes no arguments."""

    model: Model
    seed: int


def serve(model: Model, port: int, seed: int | None, browse: bool) -> None:
    if not (find_spec("solara") and find_spec("altair")):
        raise ModelError('view needs the viz extra: pip install ".[viz]".')
    if sum(model.start.values()) > MOST_AGENTS:
        raise ModelError(f"view shows up to {MOST_AGENTS:,} agents. Use a smaller --size.")
    blueprint(system_of(model))  # which refuses what agents cannot run
    try:
        socket.create_server((HOST, whole(port, "port", 1, 65535))).close()
    except OSError as error:
        raise ModelError(
            f"cannot serve on port {port}: {error.strerror}. Choose another --port."
        ) from None
    Showing.model = model
    Showing.seed = checked_seed(seed)
    note(f"Seed {Showing.seed}. Serving at http://{HOST}:{port}; Ctrl-C stops it.")
    _run_solara(port, browse)


def _run_solara(port: int, browse: bool) -> None:
    warnings.filterwarnings("ignore", "Cookies with samesite")  # which concerns embedding only
    warnings.filterwarnings("ignore", module="solara.validate_hooks")  # advice on Mesa's source
    from solara.__main__ import cli
    from solara.server import settings

    settings.telemetry.mixpanel_enable = False
    settings.theme.show_banner = False
    flags = ["--host", HOST, "--port", str(port), "--production", "--no-check-version"]
    flags.append("--open" if browse else "--no-open")
    with redirect_stdout(io.StringIO()):  # where Solara announces itself; its errors go elsewhere
        cli.main(["run", f"{__package__}.page", *flags], standalone_mode=False)
