"""A DBC file cut into statements. As in its grammar, a line break is only a space."""

import re
from collections.abc import Iterator
from typing import NamedTuple

STRING = r'(?<!\\)"(?:\\"|[^"])*+"'

_KEYWORD = (
    r"\b(?:B[OSU]_|SG_|EV_|NS_|CM_|BA_(?:DEF_){0,2}(?:REL_|SGTYPE_)?|VAL_(?:TABLE_)?"
    r"|SIG_(?:VALTYPE|GROUP)_|SG_MUL_VAL_|BO_TX_BU_)(?!\w)"
)
_TOKEN = re.compile(
    rf"(?P<remark>//.*|^[ \t]*+(?:[#%*]|--|/\*).*)|(?P<string>{STRING})|(?P<keyword>{_KEYWORD})|;",
    re.MULTILINE,
)
_GAP = r"(?:\s|//.*)*+"
_NEW_STATEMENT = re.compile(rf"[\n;][ \t]*+{_KEYWORD}")
_AFTER_STRING = re.compile(rf'{_GAP}(?:[;,]|\Z|(?<=\s)(?:-?\d+{_GAP}"|{_KEYWORD}))')
_REST_OF_COMMENT = re.compile(rf'(?:[^"\n;]*+{STRING}){{1,50}}+(?=\s*;)')
_OBJECTS = ("BO_", "SG_", "BU_", "EV_")  # a comment or an attribute names its object so
_DEFINITION = re.compile(r"(?:\s++\w++){0,2}\s*+:")


class Statement(NamedTuple):
    line_number: int
    keyword: str  # empty for what follows a semicolon
    text: str  # the rest, without remarks


def statements(text: str) -> Iterator[Statement]:
    line_number, keyword, parts = 1, "", list[str]()
    kept = at = 0  # where the text that is not yet in `parts` starts, and where to look next
    while token := _TOKEN.search(text, at):
        at = token.end()
        if token["string"]:
            at = _string_end(token)
            continue
        may_be_object = token[0] in _OBJECTS and keyword.startswith(("CM_", "BA_"))
        if may_be_object and not _DEFINITION.match(text, at):
            continue
        parts.append(text[kept : token.start()])
        kept = at
        if not token["remark"]:
            yield Statement(line_number, keyword, rest := "".join(parts))
            line_number, keyword, parts = line_number + rest.count("\n"), token["keyword"] or "", []
    yield Statement(line_number, keyword, "".join(parts) + text[kept:])


def _string_end(string: re.Match[str]) -> int:
    """A quote with no partner, as in 17", must not hide the statements up to the next one."""
    text, end = string.string, string.end()
    if not _NEW_STATEMENT.search(string[0]) or _AFTER_STRING.match(text, end):
        return end
    # A comment may quote a definition, with the quotes around its unit left unescaped.
    rest = None if ";" in string[0] else _REST_OF_COMMENT.match(text, end)
    return rest.end() if rest else string.start() + 1
