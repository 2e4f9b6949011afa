"""The mend for a line that is not TOML. A mend is tried before it is advised."""

import re
import tomllib
from collections.abc import Iterator

from agent.config.keys import Key, keys

_VALUE_END = r"\s*(?=#|$)"
_UNIT_ADVICE = "write the number alone, in the unit that ends the key's name"
_THOUSANDS_ADVICE = "write the number without marks for thousands, and any decimals with a point"
_UNITS = ("_m", "_s", "_hz", "_mb")
_MENDS = (  # what to replace, with what, and the advice
    ("[\u201c\u201d\u201e\u2018\u2019]", '"', 'replace curly quotes with straight ones (")'),
    ("[\u00a0\u202f\u200b\u3000]", " ", "it holds an invisible character: type it again"),
    ("[\u2212\u2013]", "-", "write the minus sign as a plain hyphen (-)"),
    (r"^\s*(```|~~~).*", "", "remove this line, which marks a block of code"),
    (r"(^|(?<=\s))(;|//)", "#", "start a comment with #"),
    (r"[;,]" + _VALUE_END, "", "remove the mark at the end of the line"),
    (r"(?<![\w.])\.(?=\d)", "0.", "write a digit before the decimal point, as in 0.5"),
    (r"(?<=\d)\.(?![\w.])", ".0", "write a digit after the decimal point, as in 5.0"),
    (r"(?<![\w.])0+(?=\d)", "", "write the number without leading zeros"),
    (r"(?<=\d)[,' ](?=\d{3}\b(?<!\b0,\d{3}))", "", _THOUSANDS_ADVICE),
    (r"(?<=\d),(?=\d)", ".", "write decimals with a point, as in 0.5"),
    (r"(?<=\d) ?[^\W\d_]{1,6}\b", "", _UNIT_ADVICE),
    (
        r"(?i)\b(true|false|yes|no|on|off)\b" + _VALUE_END,
        "true",
        "write true or false in lower case",
    ),
    (r'"([^"]*\\[^"]*)"', r"'\1'", "put text with a backslash in single quotes"),
    (r"^(\s*[\w.-]+)(\s*:\s*|\s*==\s*|\s+(?![\s=]))", r"\1 = ", "put one = after the key"),
    (r"""(["'])([^"']*?)(\]?)\s*$""", r"\1\2\1\3", "close the quotes"),
    (r"(\[[^\]#]*?)" + _VALUE_END, r"\1]", "close the square bracket"),
    (r"""(?<=[\d"'])(\s*;\s*|\s+)(?=[-\d"'])""", ", ", "part the items of the list with commas"),
    (r"=\s*[({]?(.*?)[)}]?" + _VALUE_END, r"= [\1]", "put the list in square brackets"),
    (r"""(?<=[\[,])\s*([^\s"',\]]+)""", r'"\1"', "put each item of the list in quotes"),
    (r"""=\s*([^\s"'\[].*?)""" + _VALUE_END, r"= '\1'", 'put text in quotes, as in port = "auto"'),
    (r"""=\s*([^\s"'\[].*?)""" + _VALUE_END, r"= ['\1']", "put it in quotes and square brackets"),
)
_SECTION = re.compile(r"\s*\[\s*([\w.]+)\s*\]\s*(#|$)")
_MAX_LINE_CHARS = 1000


def syntax_fault(text: str, error: ValueError) -> str:
    """It never repeats a value, which may be a secret."""
    return "; ".join([f"not valid TOML: {error}", *list(_advice(text, str(error)))[:1]])


def _advice(text: str, error: str) -> Iterator[str]:
    if re.search("Cannot (overwrite|declare|redefine|mutate)", error):
        yield "this key or section is in the file twice: keep one"
        return
    lines = text.rstrip().split("\n")
    number = min(_line_of(error) or len(lines), len(lines))
    # A list or a text that is not closed shows only on a later line.
    written = [n for n in range(number - 1, -1, -1) if lines[n].partition("#")[0].strip()]
    for index in written[:2]:
        line, key = lines[index][:_MAX_LINE_CHARS], _key_of(lines, index)
        for pattern, replacement, advice in _MENDS:
            mended = re.sub(pattern, replacement, line)
            tried = "\n".join([*lines[:index], mended, *lines[index + 1 :]])
            if mended != line and _gets_past(tried, number) and _fits(mended, key, advice):
                yield advice if index == number - 1 else f"in line {index + 1}, {advice}"
                return
    if key := _key_of(lines, number - 1):
        yield f"{key.name} must be {key.takes}"
    elif "Unclosed array" in error:
        yield "part the items of the list with commas, and end it with ]"
    else:
        yield "a line is [section], key = value, or a comment after #"


def _line_of(error: str) -> int | None:
    place = re.search(r"at line (\d+)", error)
    return int(place[1]) if place else None


def _gets_past(text: str, number: int) -> bool:
    try:
        tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        return (_line_of(str(error)) or text.count("\n") + 1) > number
    return True


def _key_of(lines: list[str], index: int) -> Key | None:
    sections = [found[1] for line in lines[:index] if (found := _SECTION.match(line))]
    name = re.match(r"\s*([\w.]*)", lines[index])
    return keys().get(".".join([*sections[-1:], name[1] if name else ""]))


def _fits(line: str, key: Key | None, advice: str) -> bool:
    """Whether the key takes the mended value."""
    if advice == _UNIT_ADVICE and not (key and key.name.endswith(_UNITS)):
        return False  # the letters of 500k, 180h and 9.06 W are part of the value
    try:
        value = tomllib.loads(f"value = {line.partition('=')[2]}")["value"]
    except (ValueError, RecursionError):
        return True  # a section, a comment, or a part of a longer value
    try:
        return key is None or key.accept(value) is not None
    except ValueError:
        return advice == _UNIT_ADVICE and isinstance(value, int | float)  # 583 mm is out of range
