"""Every code block and command of the README and the manual, page by page, in a reader's empty folder.

A block with `title="NAME"` is saved as that file. A page's Python blocks share their names, and the default
address leads to a real service. Commands in `LONG`, and those of other tools, are checked but not run.
"""

import argparse
import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import redirect_stdout
from importlib.util import find_spec
from pathlib import Path

import pytest
from typer.main import get_command

import slotwise.commands
import slotwise_client.commands
from slotwise.command_line import command_line
from slotwise.policies.catalogue import known_policies
from slotwise.runtime.settings import Settings
from slotwise_client.emulator.scenario import load_scenario
from slotwise_client.studies import NAMES as STUDIES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w*)(?: title="(.+?)")?\n(.*?)^```', re.S | re.M)
PROGRAMS = {
    "slotwise": get_command(command_line(slotwise.commands)),
    "slotwise-bs": get_command(command_line(slotwise_client.commands)),
}
LONG = {"serve", "demo", "study", "load", "play"}
SHORT_RUN = ["--drops", "1", "--slots", "450", "--users", "6", "--set", "warmup_slots=270"]
SHORTENED = dict.fromkeys(("run", "compare"), SHORT_RUN)
SHORTENED["run"] = [*SHORT_RUN, "--transport", "in-process"]
OTHER_TOOLS = {"cd", "docker", "export", "kubectl", "octave-cli", "pip", "pytest", "sudo"}
TESTED_WITH_THE_ADAPTERS = {"c", "cpp", "matlab"}


def commands_in(script):
    """The words of each simple command."""
    script = re.sub(r"(?m)(^| )# .*$", "", script).replace("\\\n", " ")
    lexer = shlex.shlex(script, posix=True, punctuation_chars="&;\n")
    lexer.whitespace, lexer.whitespace_split, lexer.commenters = " ", True, ""
    words = []
    for word in [*lexer, "\n"]:
        if set(word) <= set("&;\n"):
            yield from [words] * bool(words)
            words = []
        else:
            words.append(word)


def subcommand(words):
    command, rest = PROGRAMS[words[0]], words[1:]
    while hasattr(command, "commands") and rest and not rest[0].startswith("-"):
        command, rest = command.commands[rest[0]], rest[1:]
    return command, rest


def run_ours(words):
    if ">" in words:
        with Path(words[-1]).open("w") as output, redirect_stdout(output):
            return run_ours(words[:-2])
    if words[1] not in LONG:
        arguments = words[1:] + SHORTENED.get(words[1], [])
        assert not PROGRAMS[words[0]].main(arguments, words[0], standalone_mode=False)
        return None
    command, rest = subcommand(words)
    given = {
        name: value for name, value in command.make_context("", rest).params.items() if value is not None
    }
    if words[1] == "serve":
        Settings.load(**given)
    elif words[1] == "study":
        assert given["name"] in STUDIES
    elif "scenario" in given:
        load_scenario(given["scenario"])
    return None


def check_python(words):
    """A script exists, and a module's own parser takes its flags."""
    if words[1] != "-m":
        assert (ROOT / words[1]).is_file()
        return
    assert find_spec(words[2])
    if not words[3:] or not words[2].startswith("benchmarks."):
        return
    if "sionna" in words[2] and not find_spec("sionna"):  # Without the extra it cannot be imported.
        source = Path(find_spec(words[2]).origin).read_text()
        assert all(f'"{word}"' in source for word in words[3:] if word.startswith("--"))
        return
    parse = argparse.ArgumentParser.parse_args

    def parse_and_stop(parser):
        parse(parser, words[3:])
        sys.exit(0)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(SystemExit, match=r"^0$"):
        patch.setattr(argparse.ArgumentParser, "parse_args", parse_and_stop)
        runpy.run_path(find_spec(words[2]).origin, run_name="__main__")


def check_make(words):
    folder, rest = (words[2], words[3:]) if words[1:2] == ["-C"] else (".", words[1:])
    targets = " ".join(re.findall(r"^([\w ./-]+):", (ROOT / folder / "Makefile").read_text(), re.M)).split()
    assert {word for word in rest if "=" not in word} <= set(targets)


def run_command(words):
    words[0] = words[0].removeprefix(".venv/bin/")
    if words[0] in PROGRAMS:
        run_ours(words)
    elif words[0] == "python":
        check_python(words)
    elif words[0] == "make":
        check_make(words)
    elif words[0] == "curl":
        subprocess.run([*words, "--fail-with-body", "--noproxy", "*"], check=True)
    elif words[0] == "mkdir":
        subprocess.run(words, check=True)
    else:
        assert words[0] in OTHER_TOOLS or words[0].startswith("out/adapters/")
        named = [word for word in words if word.startswith(("adapters/", "docker/", "tests/"))]
        assert [path for path in named if not (ROOT / path).exists()] == []


@pytest.fixture
def reader(tmp_path, monkeypatch, client):
    """An empty folder but for the samples, and the cell that pages take for granted."""
    for name in ("samples", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    request = Path("samples/request.json")  # A table takes seconds for each count.
    request.write_text(json.dumps(json.loads(request.read_text()) | {"user_counts": [6]}))
    before = {cell.id for cell in client.cells()}
    client.put_cell("cell-1", {"subcarriers": 64, "subcarrier_hz": 180e3, "power_w": 1})
    yield
    for cell_id in {cell.id for cell in client.cells()} - before:
        client.cell(cell_id).delete()
    known_policies.cache_clear()


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
@pytest.mark.parametrize("page", [page for page in PAGES if "```" in page.read_text()], ids=lambda p: p.name)
def test_a_pages_blocks_run_in_their_order(page, server, reader):
    text, names = page.read_text(encoding="utf-8"), {"__name__": __name__}
    blocks = BLOCK.findall(text.replace("http://127.0.0.1:8000", server.url))
    assert 2 * len(blocks) == text.count("```")
    for language, file, code in blocks:
        if file:
            Path(file).write_text(code, encoding="utf-8")
        if language == "python" and "sionna" in code and not find_spec("sionna"):
            compile(code, page.name, "exec")
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            for words in commands_in(code):
                run_command(words)
        elif language in ("json", "toml"):
            assert {"json": json.loads, "toml": tomllib.loads}[language](code)
        else:
            assert language in {"", "text", *TESTED_WITH_THE_ADAPTERS}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_named_in_prose_exist_with_their_flags(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for quoted in re.findall(r"`((?:slotwise|slotwise-bs|python|make) [^`]+)`", prose):
        words = shlex.split(quoted)
        if words[0] not in PROGRAMS:
            run_command(words)
            continue
        command, rest = subcommand(words)
        flags = {"--help", *(flag for each in command.params for flag in each.opts + each.secondary_opts)}
        assert {word for word in rest if word.startswith("--")} <= flags, quoted


def test_the_defaults_of_the_policies_options_are_as_listed():
    rows = re.findall(r"^\| (`.+`) \| `(\w+)` \| ([\d.]+) \|", (ROOT / "docs/policies.md").read_text(), re.M)
    assert rows
    for policies, option, default in rows:
        for name in re.findall(r"`(\w+)`", policies):
            assert known_policies()[name].model_fields[option].default == float(default), (name, option)
