"""`secmace demo` from start to stop."""

import argparse
import json
import os
import sys
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from evaluation.demo.folder import claim
from evaluation.demo.manifest import describe, serve_command
from evaluation.demo.stage import API_LTCA, DEFAULT_PORT, POLICY, Stage, open_stage
from evaluation.demo.tour import Say, Tour
from evaluation.testbed.signals import interruptible
from vpki.encoding.files import write_private
from vpki.errors import SecmaceError

_LAST_PORT = 65_519  # sixteen more follow it
_NOT_FOR_NODES = ("SECMACE_HOME", "SECMACE_ROOT_", "SECMACE_SECRET_KEY", "SECMACE_OBU_")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--home", type=Path, metavar="DIR", help="default: SECMACE_HOME, or else ~/.secmace-demo"
    )
    parser.add_argument(
        "--port",
        type=_port,
        metavar="N",
        help=f"the console's, and the others follow; 0 picks free ones (default: {DEFAULT_PORT})",
    )
    parser.add_argument("--split", action="store_true", help="give each authority its own node")
    parser.add_argument("--exit", action="store_true", help="stop when the vehicles are done")


def run(options: argparse.Namespace, services: Mapping[str, str], *, as_json: bool) -> None:
    """`services` has those of `DATABASE_URL` and `REDIS_URL` that are set."""
    home = options.home or Path(os.environ.get("SECMACE_HOME") or "~/.secmace-demo")
    folder = home.expanduser().resolve()

    def say(step: str, text: str) -> None:
        if not as_json:
            print(f"{step:<9}{text}".replace("\n", "\n" + " " * 9).rstrip(), flush=True)

    with suppress(KeyboardInterrupt), interruptible(), ExitStack() as cleanup:
        claimed = claim(folder, split=options.split, postgresql="DATABASE_URL" in services)
        state = cleanup.enter_context(claimed)
        if state.split and services:
            say(
                "Note", f"--split ignores {' and '.join(services)}: each node keeps its own SQLite."
            )
        settings = {**_own_settings(), **({} if state.split else services)}
        stage = cleanup.enter_context(open_stage(folder, state, options.port, settings))
        (folder / "demo.json").unlink(missing_ok=True)  # scripts wait for the new one
        _set_up(stage, say)
        manifest = _drive(stage, say)
        for node in stage.deployment.nodes.values():
            node.end_shell()
        write_private(folder / "demo.json", json.dumps(manifest, indent=2).encode())
        if as_json:
            print(json.dumps(manifest), flush=True)
        _point_onwards(stage, manifest, say, serving=not options.exit)
        if not options.exit:
            _watch(stage)


def _watch(stage: Stage) -> None:
    """Until it is interrupted. Of several nodes, any may be stopped, to try an outage."""
    running = dict(stage.deployment.nodes)
    while True:
        time.sleep(1)
        for name, node in list(running.items()):
            try:
                node.require_running()
            except SecmaceError:
                if not stage.state.split:
                    raise
                del running[name]
                again = f"To start it again: {serve_command(stage, name)}"
                print(f"{name} has stopped; see {node.log}. {again}", file=sys.stderr, flush=True)


def _set_up(stage: Stage, say: Say) -> None:
    say("Reopen" if stage.root.exists() else "Create", str(stage.folder))
    stage.found()
    stage.serve()
    settings = stage.deployment.node_of("ra").environment
    database = "PostgreSQL" if "DATABASE_URL" in settings else "SQLite"
    nodes = "Each authority has its own node" if stage.state.split else "One node hosts them all"
    celery = " and Celery on Redis" if "REDIS_URL" in settings else ""
    say(
        "Serve",
        f"The domains north and south ({POLICY}) each have\n"
        "an LTCA and a PCA, and share an RA. pca-north issues X.509 and serves both;\n"
        f"pca-south issues IEEE 1609.2. {nodes}, with {database}{celery}.",
    )


def _drive(stage: Stage, say: Say) -> dict[str, Any]:
    while True:
        with ExitStack() as units:
            tour = Tour(stage, say, units)
            tour.drive()
            manifest = describe(stage, tour)
            if tour.is_current():
                return manifest
        say("Again", "That outlasted the interval, so new vehicles take over.")


def _point_onwards(stage: Stage, manifest: Mapping[str, Any], say: Say, *, serving: bool) -> None:
    say("", "")
    if serving:
        consoles = [f"{each['console_url']}  {each['name']}" for each in manifest["authorities"]]
        say("Console", "\n".join(consoles) if stage.state.split else manifest["console_url"])
        logins = [f"{each['username']:<20}{each['password']}" for each in manifest["operators"]]
        say("Logins", "\n".join(logins))
        url = stage.deployment.urls["ltca-north"]
        say("API", f"{url}/v1/docs (its certificate comes from {stage.root})")
        api, token = manifest["api_url"], manifest["api_token"]
        say("Manage", f"{api}/docs, with the service token {token}")
        say("", f"curl -H 'Authorization: Bearer {token}' {api}/{API_LTCA}/vehicles")
        if etsi := manifest["etsi"]:
            say("ETSI", f"Stations of other makers get the trust list at {etsi['dc_url']}")
        if stage.state.split:
            stops = [f"kill {pid}  # {name}" for name, pid in manifest["pids"].items()]
            say("Outage", "\n".join(stops))
        say("Drive", "\n".join(manifest["obu_commands"]))
    say("Files", f"{stage.folder / 'demo.json'} lists the URLs, certificates and logins.")
    ending = "Run it again without --exit to use the console and a vehicle of your own."
    say(*(("Stop", "Ctrl-C. The same command reopens this demo.") if serving else ("Done", ending)))


def _own_settings() -> dict[str, str]:
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith("SECMACE_") and not name.startswith(_NOT_FOR_NODES)
    }


def _port(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and int(text[:9]) <= _LAST_PORT):
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 to {_LAST_PORT}")
    return int(text)
