"""The command line: parse, run one command, and turn its failure into an exit status."""

import argparse
import importlib
import logging
import os
import re
import signal
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from pydantic import BaseModel

from mtrs import settings
from mtrs.commands.table import COMMANDS
from mtrs.terminal import logs, progress
from routing.base.errors import BackendError, InputError
from routing.base.folder import find_manifest
from streams.launch import collect_seldom

log = logging.getLogger("mtrs")

# A command's module is imported only when it runs: the solvers and Faust take a second each.
_COMMANDS_OF = {
    "build": ["city build"],
    "driving": ["city calibrate", "drive"],
    "places": ["places"],
    "demand": ["generate"],
    "match": ["match"],
    "days": ["replay", "simulate", "score"],
    "service": ["serve", "board"],
    "topics": ["send", "resend", "tail"],
    "report": ["report"],
    "export": ["export gtfs-flex"],
    "study": ["study"],
    "demo": ["demo"],
}
_MODULES = {command: module for module, commands in _COMMANDS_OF.items() for command in commands}
_GROUPS = {"city": "Build or calibrate a city.", "export": "Describe the service to other programs."}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("mtrs", description="Ridesharing to and from public transit.")
    parser.add_argument("--version", action="version", version=f"mtrs {version('mtrs')}")
    top = parser.add_subparsers(required=True, metavar="COMMAND")
    groups = {
        name: top.add_parser(name, help=text).add_subparsers(required=True, metavar="COMMAND")
        for name, text in _GROUPS.items()
    }
    for name, model in COMMANDS.items():
        group, _, word = name.rpartition(" ")
        command = groups.get(group, top).add_parser(
            word,
            help=model.__doc__,
            description=model.__doc__,
            usage=f"mtrs {name} {settings.synopsis(model)}",
            epilog="Every setting is also read from MTRS_<NAME> and from the --config file.",
            allow_abbrev=False,
        )
        command.set_defaults(command=name)
        settings.add_arguments(command, model)
    return parser


def _check_inputs(options: BaseModel) -> None:
    """Before the slow imports."""
    if isinstance(folder := getattr(options, "city", None), Path):
        find_manifest(folder)
    for name in (name for field in ("events", "results", "trips", "rides") for name in getattr(options, field, ())):
        if name != "-":
            os.stat(name)


def main(argv: Sequence[str] | None = None) -> int:
    """0: done. 1: done, but some records were rejected. 2: bad usage or unusable input. 3: a backend failed."""
    collect_seldom()
    arguments = _parser().parse_args(argv)
    name = arguments.command
    logs.set_up("info", "text")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        options = settings.load(name, COMMANDS[name], arguments, COMMANDS)
        style = options.log_format or ("json" if name == "serve" else "text")
        logs.set_up(options.log_level, style)
        _check_inputs(options)
        with progress.shown(may_draw=style == "text" and _MODULES[name] not in ("service", "topics")):
            module = importlib.import_module(f"mtrs.commands.{_MODULES[name]}")
            return getattr(module, re.sub("[ -]", "_", name))(options) or 0
    except InputError as error:
        log.error("%s", error)
        return 2
    except BackendError as error:
        log.error("%s", error)
        return 3
    except BrokenPipeError:  # whoever read our output has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        log.error("%s: %s", error.filename or "input or output", error.strerror or error)
        return 2
    except KeyboardInterrupt:
        return 130
    except Exception:
        log.exception("internal error")
        return 70
