"""Each command's settings are a model. Every field has a flag, an MTRS_* variable and a key in a TOML file."""

import argparse
import difflib
import inspect
import os
import tomllib
import typing
from collections.abc import Mapping
from datetime import date, datetime, tzinfo
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from routing.base.errors import InputError
from routing.base.spelling import parse_moment, to_epoch
from routing.base.text import column_name, read_text

POSITIONAL: Any = {"positional": True}
_TITLES = {
    "Logging": "logging",
    "Spelling": "reading files",
    "EventFiles": "reading sheets",
    "WalkRules": "walking",
    "DrivingRules": "driving times",
    "Prices": "prices",
    "WorldOptions": "a simulated world",
    "Options": "matching",
    "RouterOptions": "roads",
    "RealtimeOptions": "realtime feeds",
    "ZoneOptions": "zones",
    "KafkaOptions": "Kafka",
    "WindowOptions": "windows",
    "ServiceOptions": "service",
    "BoardOptions": "the board",
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def is_positional(field: FieldInfo) -> bool:
    return field.json_schema_extra == POSITIONAL


def _is_list(field: FieldInfo) -> bool:
    return typing.get_origin(field.annotation) is tuple


def choices(annotation: Any) -> tuple[str, ...]:
    if typing.get_origin(annotation) is Literal:
        return typing.get_args(annotation)
    return tuple(choice for inner in typing.get_args(annotation) for choice in choices(inner))


def shown_default(field: FieldInfo) -> str:
    if field.is_required() or field.default_factory or field.default is False or field.default in (None, (), ""):
        return ""
    return ",".join(field.default) if _is_list(field) else str(field.default)


def declared_by(owner: type) -> list[str]:
    return [name for name in inspect.get_annotations(owner) if name in getattr(owner, "__pydantic_fields__", ())]


def title(owner: type) -> str:
    return _TITLES.get(owner.__name__, "settings")


def add_arguments(parser: argparse.ArgumentParser, model: type[BaseModel]) -> None:
    """Flags are grouped by the class that declares them, the command's own first."""
    parser.add_argument("--config", type=Path, default=os.environ.get("MTRS_CONFIG"), help="TOML file of settings")
    added = set[str]()  # a class may declare a setting again, with another default
    for owner in model.__mro__:
        group = parser.add_argument_group(title(owner))
        for name in (each for each in declared_by(owner) if each not in added):
            added.add(name)
            field = model.model_fields[name]
            default = f" (default {shown_default(field)})" if shown_default(field) else ""
            common: dict[str, Any] = {"help": f"{field.description}{default}".replace("%", "%%")}
            common["default"] = argparse.SUPPRESS
            if is_positional(field):
                group.add_argument(name, nargs="*", metavar=name.upper(), **common)
            elif field.annotation in (bool, bool | None):
                group.add_argument(flag(name), action=argparse.BooleanOptionalAction, **common)
            else:
                shape = "|".join(choices(field.annotation)) or name.rpartition("_")[2].upper()
                group.add_argument(flag(name), action="append" if _is_list(field) else "store", metavar=shape, **common)


def load[M: BaseModel](
    command: str, model: type[M], arguments: argparse.Namespace, models: Mapping[str, type[BaseModel]]
) -> M:
    """Flags overrule the environment, which overrules the file."""
    values = _read_file(arguments.config, command, models) if arguments.config else {}
    for name, field in model.model_fields.items():
        if text := os.environ.get(f"MTRS_{name.upper()}"):
            values[name] = text.split(",") if _is_list(field) else text
        if getattr(arguments, name, []) != []:
            values[name] = getattr(arguments, name)
    return checked(
        model, {name: _tidy(values[name], field) for name, field in model.model_fields.items() if name in values}
    )


def checked[M: BaseModel](model: type[M], values: Mapping[str, Any]) -> M:
    """Errors name the flag and never quote the value, which may be a secret."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        faults = []
        for fault in error.errors():
            cause = "is required" if fault["type"] == "missing" else fault["msg"].removeprefix("Value error, ")
            name = str(fault["loc"][0]) if fault["loc"] else ""
            field = model.model_fields.get(name)
            label = name.upper() if field and is_positional(field) else flag(name)
            faults.append(f"{label}: {cause[0].lower()}{cause[1:]}" if name else cause)
        raise InputError("; ".join(faults)) from None


def _tidy(value: Any, field: FieldInfo) -> Any:
    """A choice may be written in any letter case."""
    spelling = {choice.lower(): choice for choice in choices(field.annotation)}

    def chosen(word: str) -> str:
        return spelling.get(word.strip().lower(), word)

    if _is_list(field):
        items = value if isinstance(value, list) else [value]
        return [chosen(word) for item in items for word in str(item).split(",")] if spelling else items
    if isinstance(value, date):
        return value.isoformat()
    return chosen(value) if isinstance(value, str) else value


def _read_file(path: Path, command: str, models: Mapping[str, type[BaseModel]]) -> dict[str, Any]:
    """Keys at the top serve every command that has them; a table such as [serve] serves one."""
    try:
        document = tomllib.loads(read_text(path, str(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not TOML: {error}") from None
    tables = {column_name(name): model for name, model in models.items()}
    known = {name for model in models.values() for name in model.model_fields}

    def keys(table: Mapping[str, Any], allowed: typing.Collection[str]) -> dict[str, Any]:
        found = {column_name(key): value for key, value in table.items()}
        for key in found.keys() - set(allowed):
            advice = "".join(f"; did you mean {like}?" for like in difflib.get_close_matches(key, allowed, 1))
            raise InputError(f"{path}: {key}: no such setting{advice}")
        return found

    values = keys({key: value for key, value in document.items() if not isinstance(value, dict)}, known)
    for name, table in keys({key: value for key, value in document.items() if isinstance(value, dict)}, tables).items():
        own = keys(table, tables[name].model_fields)
        values |= own if name == column_name(command) else {}
    return values


def synopsis(model: type[BaseModel]) -> str:
    """The required settings, as a usage line shows them."""
    required = {name: field for name, field in model.model_fields.items() if field.is_required()}
    flags = [f"{flag(name)} {name.upper()}" for name, field in required.items() if not is_positional(field)]
    return " ".join(
        [*flags, "[SETTINGS]", *(f"{name.upper()}..." for name in required if is_positional(required[name]))]
    )


def moment(setting: str, value: datetime | str, zone: tzinfo) -> int:
    try:
        return to_epoch(value if isinstance(value, datetime) else parse_moment(value.strip()), zone)
    except ValueError as cause:
        raise InputError(f"--{setting}: {cause}") from None
