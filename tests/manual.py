"""The manual's pages, taken apart."""

import re
import shlex
import textwrap
from itertools import takewhile

from tests.needs import ROOT

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]

_FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)
_INDENTED = re.compile(r"(?<=\n\n)(?: {4}.*\n)+")
_PROGRAM = re.compile(r"(?:^|[|;&] )\s*(?:sudo )?(?:\S*/)?((?:phasefix|make|python3?) .*)")


def read(page):
    return page.read_text(encoding="utf-8")


def prose(text):
    return _FENCE.sub("", text)


def blocks(text, *languages):
    return [textwrap.dedent(code) for name, code in _FENCE.findall(text) if name in languages]


def indented_blocks(text):
    """Markdown's other way to set code off. It names no language."""
    return [textwrap.dedent(code) for code in _INDENTED.findall(prose(text))]


def spans(text):
    """What stands in backticks."""
    return re.findall(r"`([^`]+)`", prose(text))


def links(text):
    targets = re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]+`", "", prose(text)))
    return [target for target in targets if not re.match(r"\w+:", target)]


def anchors(text):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(text), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


def rows(text):
    return [line for line in prose(text).splitlines() if line.startswith("|")]


def calls(script):
    """The words of each `phasefix`, `make` or `python` call, up to a redirection or a comment."""
    for line in script.replace("\\\n", " ").splitlines():
        if found := _PROGRAM.search(re.sub(r"\s#.*", "", line)):
            lexer = shlex.shlex(re.sub(r" 2>", " >", found[1]), posix=True, punctuation_chars=True)
            lexer.whitespace_split = True
            yield list(takewhile(lambda word: word[:1] not in "<>|&;", lexer))
            yield from calls(found[1].partition(" ")[2])
