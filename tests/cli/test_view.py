"""The live view, in a real browser."""

import os
import signal
import socket
import time

import pytest

# Reports and stops any attempt of the server to look up or reach another machine.
SERVER = """
import sys
from epitwin.cli.main import main

def stay_at_home(event, arguments):
    if event == "socket.getaddrinfo" and arguments[0] not in ("127.0.0.1", "localhost", None):
        print("contacts", arguments[0], file=sys.__stderr__)
        raise OSError("offline")

sys.addaudithook(stay_at_home)
sys.exit(main())
"""
SECOND_PICTURE = "document.querySelectorAll('img.widget-image')[1]?.src"


def wait_for(server, port):
    for _ in range(900):
        assert server.poll() is None, server.stderr.read()
        with socket.socket() as probe:
            if not probe.connect_ex(("127.0.0.1", port)):
                return
        time.sleep(0.1)


def redraw(page, button):
    before = page.evaluate(SECOND_PICTURE)
    page.get_by_role("button", name=button).click()
    page.wait_for_function(f"old => {SECOND_PICTURE} != old", arg=before)


def test_the_live_view(python, browser, tmp_path):
    pytest.importorskip("solara")
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nfont.family: No Such Font\n")
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    line = f"view sir --set gamma=0.12345 --port {port} --no-open --seed 1"
    server = python("-c", SERVER, *line.split(), cwd=tmp_path, no_proxy="*")
    home, elsewhere = f"http://127.0.0.1:{port}", []
    page = browser.new_page()

    def refuse(route):
        elsewhere.append(route.request.url)
        route.abort()

    try:
        wait_for(server, port)
        page.route(lambda url: not url.startswith(home), refuse)
        page.goto(home)
        page.locator("img.widget-image").nth(1).wait_for(timeout=90_000)
        text = " ".join(page.inner_text("body").split())
        assert "beta 0.3 gamma 0.12345" in text and "PAGE 0" not in text.upper()
        assert page.title() == "sir"
        page.get_by_role("slider").nth(2).press("ArrowRight")
        page.get_by_text("0.31", exact=True).wait_for()
        redraw(page, "Reset")  # the ODE's curve moves with beta
        redraw(page, "Step")
        assert page.get_by_text("0.12345", exact=True).count() == 1
        page.close()
        os.kill(server.pid, signal.SIGINT)
        out, err = server.communicate(timeout=60)
    finally:
        server.kill()
    assert (elsewhere, out) == ([], "")
    assert err.removesuffix("Stopped.\n").strip() == f"Seed 1. Serving at {home}; Ctrl-C stops it."
