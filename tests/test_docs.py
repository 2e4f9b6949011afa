"""The manual and `--help` name only what exists, and their examples work."""

import importlib
import re
import tomllib
from importlib.util import find_spec

import pytest

from agent import cli
from agent.config.keys import keys, sections
from agent.config.loading import config_from_values, value_from_word, values_from_toml
from agent.config.schema import FORMAT_VERSION
from agent.errors import UsageError
from agent.mqtt.spool import Spool
from agent.payloads import SCHEMA_VERSION
from agent.recording import blocks as blocks_of_recordings
from agent.recording import events
from agent.state import formats
from estimator.fix import USE_WORDS
from tests.manual import (
    PAGES,
    README,
    anchors,
    blocks,
    calls,
    indented_blocks,
    links,
    read,
    rows,
    spans,
)
from tests.needs import ROOT

INTERFACES = ROOT / "docs/interfaces.md"
FILE_ENDINGS = {"json", "jsonl", "log", "md", "py", "toml", "tum", "ubx"}  # `wheels.log` is no key

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
each_command = pytest.mark.parametrize("command", cli.COMMANDS)


def help_of(command, capsys):
    with pytest.raises(SystemExit):
        cli.main([command, "--help"])
    return capsys.readouterr().out


def options_of(command, capsys):
    usage = help_of(command, capsys).partition("\n\n")[0]
    return set(re.findall(r"--[\w-]+", usage))


def check_call(words):
    try:
        args = cli._parser(words[1]).parse_args(words[1:])
    except SystemExit as stop:
        assert stop.code == 0, words
    else:
        for setting in getattr(args, "set", ()):
            value_from_word(setting)


def calls_of(program, scripts):
    return [words for script in scripts for words in calls(script) if words[0].startswith(program)]


def scripts_of(page):
    return blocks(read(page), "sh", "bash", "shell") + indented_blocks(read(page))


@each_page
def test_links_lead_somewhere(page):
    def resolves(link):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        return target.exists() and (not anchor or anchor in anchors(read(target)))

    assert [link for link in links(read(page)) if not resolves(link)] == []


def test_each_page_is_in_the_table_of_contents():
    listed = {ROOT / link.partition("#")[0] for row in rows(read(README)) for link in links(row)}
    assert set(PAGES) - listed == {README}


@each_page
def test_configurations_load(page):
    for text in blocks(read(page), "toml"):
        if "inputs" not in tomllib.loads(text):  # Telegraf's
            config_from_values(values_from_toml(text, page.name))


@each_page
def test_keys_exist(page):
    pattern = rf"(?<![\w./-])(?:{'|'.join(sections())})(?:\.\w+)+"
    named = {name for span in spans(read(page)) for name in re.findall(pattern, span)}
    unknown = {name for name in named - set(keys()) if name.split(".")[-1] not in FILE_ENDINGS}
    modules = {f"estimator.{path.stem}" for path in (ROOT / "estimator").glob("*.py")}
    assert {name for name in unknown if ".".join(name.split(".")[:2]) not in modules} == set()


@each_page
def test_command_lines_parse(page):
    for words in calls_of("phasefix", scripts_of(page)):
        check_call(words)


@each_page
def test_commands_in_running_text_exist_with_their_options(page, capsys):
    for _, command, *words in calls_of("phasefix", spans(read(page))):
        if command.islower() and not command.startswith("-"):
            assert command in cli.COMMANDS
            named = {word.partition("=")[0] for word in words if word.startswith("--")}
            assert named - {"--help"} <= options_of(command, capsys)


@each_page
def test_make_targets_and_python_modules_exist(page):
    scripts = scripts_of(page) + spans(read(page))
    targets = re.findall(r"^([\w-]+):", read(ROOT / "Makefile"), re.MULTILINE)
    for _, *words in calls_of("make", scripts):
        assert {word for word in words if "=" not in word} <= set(targets)
    for _, flag, *words in calls_of("python", scripts):
        if flag == "-m" and not words[0].endswith("NAME"):
            assert find_spec(words[0]), words[0]


@each_page
def test_python_examples_compile(page):
    for code in blocks(read(page), "python"):
        compile(code, page.name, "exec")


@pytest.mark.parametrize(
    ("name", "printed"), [("interfaces.md", "PHASE"), ("simulator.md", "29.9")]
)
def test_python_examples_run(name, printed, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["simulate", ".", "--duration", "3", "--warm"]) == 0
    (code,) = blocks(read(ROOT / "docs" / name), "python")
    exec(code, {})
    assert printed in capsys.readouterr().out.splitlines()[-1]


@each_command
def test_help_has_examples_that_parse(command, capsys):
    examples = calls_of("phasefix", [help_of(command, capsys).partition("\nexamples:\n")[2]])
    assert command in [words[1] for words in examples]
    for words in examples:
        check_call(words)


@each_command
def test_interfaces_has_each_command_with_all_its_options(command, capsys):
    (row,) = (row for row in rows(read(INTERFACES)) if row.startswith(f"| `phasefix {command}"))
    assert set(re.findall(r"--[\w-]+", row)) == options_of(command, capsys)


def test_interfaces_has_each_topic():
    (row,) = (row for row in rows(read(INTERFACES)) if "`phasefix/ROBOT/" in row)
    topics = {key[5:-4] for key in keys() if re.fullmatch(r"mqtt\.\w+_qos", key)}  # each has one
    assert {span.rpartition("/")[2] for span in spans(row)} == topics
    assert f"schema {SCHEMA_VERSION}" in row


def test_interfaces_has_each_stored_format_with_its_version(tmp_path):
    Spool(tmp_path, 1_000_000).append(b"{}")
    (spooled,) = tmp_path.iterdir()
    spool_version = int(re.search(r"\.v(\d+)\.", spooled.name)[1])
    versions = {kind.name: formats.VERSION for kind in formats.StateFile.__subclasses__()} | {
        "phasefix.toml": FORMAT_VERSION,
        "recordings/NUMBER.rec": blocks_of_recordings.VERSION,
        "recordings/NUMBER.jsonl": events.VERSION,
        f"track/NUMBER.v{spool_version}.jsonl": spool_version,
        "replay --jsonl": SCHEMA_VERSION,
    }
    cells = [row.split("|") for row in rows(read(INTERFACES))]
    listed = {name: row[2].strip() for row in cells for name in spans(row[1])}
    assert {name: listed.get(name) for name in versions} == {n: str(v) for n, v in versions.items()}


def test_the_promised_python_names_exist():
    promised = [spans(row) for row in rows(read(INTERFACES).partition("\n## Python")[2])[2:]]
    assert promised
    for module, *names in promised:
        found = vars(importlib.import_module(module))
        methods = {name for owner in names if owner in found for name in dir(found[owner])}
        assert set(names) <= set(found) | methods, module


def test_commands_are_found_however_a_page_sets_them_off(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "Run:\n\n    phasefix run \\\n        --set a=1\n\n```sh\nphasefix status\n```\n"
    )
    found = calls_of("phasefix", scripts_of(page))
    assert found == [["phasefix", "status"], ["phasefix", "run", "--set", "a=1"]]
    assert len(calls_of("phasefix", scripts_of(ROOT / "docs/simulator.md"))) >= 8


def test_the_manual_explains_each_use_of_a_satellite():
    listed = "\n".join(rows(read(ROOT / "docs/operate.md")))
    for use, words in USE_WORDS.items():
        assert f"| {words} | `{use.name.lower()}` |" in listed


def test_the_checks_find_what_the_manual_holds():
    text = "\n".join(map(read, PAGES))
    assert links(text) and blocks(text, "toml") and blocks(text, "python")
    assert {words[0] for words in calls("\n".join(blocks(text, "sh")))} >= {"phasefix", "make"}
    script = "zcat a.gz | sudo phasefix replay - \\\n --nav 'b c' 2> log; make deb  # or make x"
    assert list(calls(script)) == [["phasefix", "replay", "-", "--nav", "b c"], ["make", "deb"]]
    for wrong in ("replay", "replay a --navs b", "run --set wheels.trak_m=1", "walk"):
        with pytest.raises((AssertionError, UsageError)):
            check_call(["phasefix", *wrong.split()])
