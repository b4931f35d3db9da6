"""MkDocs hooks: the reference pages that are made from the code."""

import inspect
import json
import re
from pathlib import Path

from mkdocs.structure.files import File
from typer.main import get_command

import slotwise.commands
import slotwise_client.commands
from slotwise.command_line import command_line
from slotwise.runtime.settings import Settings

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    for name, page in {"http": http, "commands": commands, "settings": settings}.items():
        files.append(File.generated(config, f"{name}.md", content="\n\n".join(page())))
    return files


def on_page_markdown(markdown, **_):
    """The site has none of the source, so a link into it becomes its path."""
    return re.sub(r"\[[^\]]+\]\(\.\./([^)]+)\)", r"`\1`", markdown)


def table(head, rows):
    lines = [head, ["---"] * len(head), *rows] if rows else []
    return "\n".join("| " + " | ".join(" ".join(str(cell).split()) for cell in line) + " |" for line in lines)


def shown(default):
    return "" if default is None else f"`{default}`"


def settings():
    yield "# Settings\n\nEach is also a flag of `slotwise serve`: `SLOTWISE_API_KEY` is `--api-key`."
    rows = [
        [f"`SLOTWISE_{name.upper()}`", shown(field.default), field.description or ""]
        for name, field in Settings.model_fields.items()
    ]
    yield table(["Variable", "Default", "Meaning"], rows)


def commands():
    yield "# Commands"
    for program, package in {"slotwise": slotwise.commands, "slotwise-bs": slotwise_client.commands}.items():
        yield from described(program, get_command(command_line(package)))


def described(name, command):
    if hasattr(command, "commands"):
        for word, each in command.commands.items():
            yield from described(f"{name} {word}", each)
        return
    yield f"## {name}\n\n{inspect.cleandoc(command.help or '')}"
    rows = [
        [f"`{' / '.join(each.opts + each.secondary_opts)}`", shown(each.default), each.help or ""]
        for each in command.params
    ]
    yield table(["Argument", "Default", "Meaning"], rows)


def http():
    document = json.loads((ROOT / "openapi.json").read_text(encoding="utf-8"))
    yield "# HTTP\n\n## Routes"
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            yield f"### {method.upper()} `{path}`\n\n{operation.get('description', '')}"
            replies = [reply for status, reply in operation["responses"].items() if status.startswith("2")]
            for title, part in (("Body", operation.get("requestBody", {})), ("Reply", replies[0])):
                if schema := part.get("content", {}).get("application/json", {}).get("schema"):
                    yield f"{title}: {type_of(schema)}"
            rows = [
                [f"`{each['name']}`", type_of(each["schema"]), each.get("description", "")]
                for each in operation.get("parameters", ())
            ]
            yield table(["Parameter", "Type", "Meaning"], rows)
    yield "## Models"
    for name, model in document["components"]["schemas"].items():
        yield f"### {name} {{#model-{name}}}\n\n{model.get('description', '')}"
        rows = [
            [
                f"`{field}`",
                type_of(schema),
                "required" if field in model.get("required", ()) else shown(schema.get("default")),
                schema.get("description", ""),
            ]
            for field, schema in model.get("properties", {}).items()
        ]
        yield table(["Field", "Type", "Default", "Meaning"], rows)


def type_of(schema):
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        return f"[{name}](#model-{name})"
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return " or ".join(type_of(each) for each in options if each.get("type") != "null")
    if "enum" in schema:
        return ", ".join(map(shown, schema["enum"]))
    return f"list of {type_of(schema['items'])}" if schema.get("items") else schema.get("type", "any")
