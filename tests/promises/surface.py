"""Lists what a program can rely on: routes, commands, library names and documents' keys.

The list maps a place, such as `library fit` or `model.cure`, to its fields, and each field to what
is promised of it. This module also runs against the release, so it imports only what both have.
"""

import inspect
import typing

import click

import curelib
from curelib.predict import Prediction
from curelib.result.document import ResultDocument
from curelib.spec.model import ModelSpec
from curelib.spec.options import Options
from curelib.spec.query import Query
from service.cli import main

# These documents are listed once under their own names, and not again wherever they are nested.
DOCUMENTS = {
    "model": ModelSpec,
    "options": Options,
    "query": Query,
    "result": ResultDocument,
    "prediction": Prediction,
}


def surface(openapi):
    """The whole list. `openapi` is the service's description of its routes."""
    places = {}
    for name, document in DOCUMENTS.items():
        schema = document.model_json_schema()
        _add_schema(places, name, schema, schema.get("$defs", {}), is_input=name != "prediction")
    _add_routes(places, openapi)
    _add_command(places, "curelib", main)
    _add_library(places)
    return places


def broken_promises(released, current):
    """A sentence for each way in which `current` would break a program written for `released`."""
    faults = []
    for place, fields in released.items():
        if place not in current:
            faults.append(f"{place} is gone")
            continue
        for name, facts in fields.items():
            faults += [
                f"{place}: {name} {how}" for how in _changes(facts, current[place].get(name))
            ]
        faults += [
            f"{place}: {name} is newly required"
            for name, facts in current[place].items()
            if facts.get("required") and not fields.get(name, {}).get("required")
        ]
    return faults


def _changes(old, new):
    if new is None:
        yield "is gone"
        return
    for fact in ("default", "position", "flag"):
        if fact in old and (fact not in new or new[fact] != old[fact]):
            yield f"had the {fact} {old[fact]!r}, and now has {new.get(fact)!r}"
    if "values" in new:
        lost = [value for value in old.get("values", []) if value not in new["values"]]
        if lost:
            yield f"no longer takes {lost}"


def _alternatives(schema, definitions):
    """The schemas that a value or its items may have, with references and unions resolved."""
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    inner = [each for key in ("anyOf", "oneOf", "allOf") for each in schema.get(key, [])]
    inner += [
        schema[key] for key in ("items", "additionalProperties") if type(schema.get(key)) is dict
    ]
    yield schema
    for each in inner:
        yield from _alternatives(each, definitions)


def _add_schema(places, place, schema, definitions, is_input, parents=()):
    listed = {document.__name__ for document in DOCUMENTS.values()}
    for option in _alternatives(schema, definitions):
        properties, title = option.get("properties"), option.get("title")
        if not properties or option in parents or (title in listed and parents):
            continue
        for name, field in properties.items():
            required = is_input and name in option.get("required", ())
            places.setdefault(place, {})[name] = _field(field, definitions, required)
            _add_schema(places, f"{place}.{name}", field, definitions, is_input, (*parents, option))


def _field(schema, definitions, required):
    facts = {"required": True} if required else {}
    if "default" in schema and not isinstance(schema["default"], dict):
        facts["default"] = schema["default"]
    values = [
        value
        for option in _alternatives(schema, definitions)
        for value in ([option["const"]] if "const" in option else option.get("enum", []))
    ]
    return facts | ({"values": values} if values else {})


def _add_routes(places, openapi):
    definitions = openapi["components"]["schemas"]
    for path, operations in openapi["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            places[route] = {
                each["name"]: _field(each.get("schema", {}), definitions, each.get("required"))
                for each in operation.get("parameters", [])
            }
            bodies = {"request": operation.get("requestBody", {})} | {
                status: response
                for status, response in operation["responses"].items()
                if status.startswith("2") or (status == "4XX" and path.endswith("/me"))
            }
            for role, body in bodies.items():
                for media_type, content in body.get("content", {}).items():
                    place = f"{route} {role} {media_type}"
                    places[place] = {}
                    schema = content.get("schema", {})
                    _add_schema(places, place, schema, definitions, role == "request", [{}])


def _add_command(places, place, command):
    fields = places[place] = {}
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for parameter in command.params:
        facts = {"required": True} if parameter.required else {}
        if isinstance(parameter.default, bool | int | float | str):
            facts["default"] = parameter.default
        if isinstance(parameter.type, click.Choice):
            facts["values"] = list(parameter.type.choices)
        if parameter in arguments:
            fields[f"argument {arguments.index(parameter) + 1}"] = facts
        else:
            for flag in [*parameter.opts, *parameter.secondary_opts]:
                fields[flag] = facts | {"flag": parameter.is_flag}
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            _add_command(places, f"{place} {name}", command.get_command(context, name))


def _add_library(places):
    # The client's handles have no public names, so they are found as the types that it returns.
    classes = {"Result": curelib.Result, "Client": curelib.Client} | {
        f"Client.{name}()": typing.get_type_hints(getattr(curelib.Client, name))["return"]
        for name in ("study", "fit", "job")
    }
    places["library"] = {name: {} for name in curelib.__all__}
    for name in ("fit", "load", "compare", "simulate", "Client"):
        places[f"library {name}"] = _arguments(getattr(curelib, name))
    for owner, kind in classes.items():
        members = {name: getattr(kind, name) for name in dir(kind) if not name.startswith("_")}
        places[f"library {owner} members"] = {name: {} for name in members}
        for name, member in members.items():
            if inspect.isfunction(member):
                places[f"library {owner}.{name}"] = _arguments(member)


def _arguments(function):
    fields = {}
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            fields["*" if each.kind is each.VAR_POSITIONAL else "**"] = {}
            continue
        facts = {} if each.kind is each.KEYWORD_ONLY else {"position": position}
        if each.default is each.empty:
            facts["required"] = True
        elif isinstance(each.default, bool | int | float | str | None):
            facts["default"] = each.default
        fields[each.name] = facts
    return fields
