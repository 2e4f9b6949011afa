"""What a check found, and how it is shown."""

import re
import textwrap
from dataclasses import dataclass
from enum import Enum

# The agent's problems are passed on in its words, and a last clause of theirs may point here.
_ASK_DOCTOR = re.compile(r"[,;:][^,;:]*`phasefix doctor`[^;]*")


class Verdict(Enum):
    OK = "ok"
    SKIPPED = "-"
    WARNING = "warning"
    FAULT = "FAULT"


@dataclass(frozen=True, slots=True)
class Finding:
    verdict: Verdict
    topic: str
    text: str  # for a warning or fault: the cause, then the mend

    def line(self, columns: int | None = None) -> str:
        lead = f"{self.verdict.value:<8} {self.topic:<9} "
        # Names of devices and programs come from outside, and must not steer the terminal.
        text = "".join(letter if letter.isprintable() else "?" for letter in self.text)
        text = _ASK_DOCTOR.sub("", text)
        if columns is None:
            return lead + text
        width = max(columns - len(lead), 30)
        lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
        return lead + ("\n" + " " * len(lead)).join(lines)


def judged(topic: str, problem: str | None, otherwise: str) -> Finding:
    return Finding(Verdict.FAULT if problem else Verdict.OK, topic, problem or otherwise)
