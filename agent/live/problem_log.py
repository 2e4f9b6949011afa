"""Logs each problem when it starts and when it ends."""

import logging
import re

from agent.live.problems import Problems

_LEVELS = {"warning": logging.WARNING, "error": logging.ERROR}
_FIGURES = re.compile(r"\d+")  # they may change while a problem lasts

_log = logging.getLogger(__name__)


class ProblemLog:
    def __init__(self) -> None:
        self._told: dict[str, tuple[str, bool]] = {}  # by kind: its text, and if it was awaited

    def tell(self, problems: Problems) -> None:
        """A stage of the start is only news, until it lasts too long."""
        before, self._told = self._told, {}
        present = {_FIGURES.sub("", problem.text): problem for problem in problems.all}
        for kind, (text, _) in before.items():
            if kind not in present:
                _log.info("over: %s", text.partition(": ")[0])
        for kind, problem in present.items():
            is_new = kind not in before
            was_awaited = is_new or before[kind][1]
            is_awaited = was_awaited and problem.text in problems.awaited
            if is_awaited and is_new:
                _log.info("starting: %s", problem.text)
            elif was_awaited and not is_awaited:
                _log.log(_LEVELS[problem.level], "%s", problem.text)
            self._told[kind] = problem.text, is_awaited
