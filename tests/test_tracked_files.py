"""The project's files speak of the project alone, and not of where or how they were written."""

import re
import subprocess

import pytest

from tests.needs import ROOT, missing, program

# A bracketed letter keeps a pattern from matching itself. Without the brackets, each example is
# what its pattern must find. MQTT and the ephemerides have their own uses for some of the words.
STRAYS = {
    r"(?<![\w.$}])/(?:wor[k]|User[s]|roo[t]|home/(?!robot\b)\w+|tmp/boar[d])/": "/wor[k]/main",
    r"pyp[i]\.\w|pythonhoste[d]|npmj[s]\.|artifactor[y]|index-ur[l]|\.interna[l]\b": "pyp[i].org",
    r"\b(?:this|next|previous|earlier|last) sessio[n]\b": "the next sessio[n]",
    r"\b(?:helpe[r]s?|sub-?agent[s]?|fact[ ]sheets?)\b": "a helpe[r] wrote",
    r"\b(?:issue[s]?|closes|fixes) #\d|\bissue[s]? \d+\b": "see issu[e] 9",
    r"shared/(?:fact[s]|desig[n]|styl[e])": "../shared/desig[n].md",
}


def tracked_texts():
    if not (ROOT / ".git").exists():
        missing("needs a git checkout")
    names = subprocess.check_output([program("git", "git"), "ls-files", "-z"], cwd=ROOT, text=True)
    files = {
        name: (ROOT / name).read_bytes() for name in names.split("\0") if (ROOT / name).is_file()
    }
    return {
        name: data.decode(errors="replace") for name, data in files.items() if b"\0" not in data
    }


def test_no_tracked_file_holds_a_stray():
    texts, stray = tracked_texts(), re.compile("|".join(STRAYS), re.IGNORECASE)
    assert "README.md" in texts
    assert {name: found[0] for name, text in texts.items() if (found := stray.search(text))} == {}


@pytest.mark.parametrize(("pattern", "example"), STRAYS.items(), ids=range(len(STRAYS)))
def test_a_stray_is_seen(pattern, example):
    assert re.search(pattern, re.sub(r"[][]", "", example))
