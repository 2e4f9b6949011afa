import logging
import os

from agent.live import journal
from agent.live.journal import Journal, journal_on_stderr


class Log:
    def __init__(self):
        self.now_s, self.lines = 0.0, []
        self.journal = Journal(lambda _, text: self.lines.append(text), lambda: self.now_s)

    def say(self, text):
        self.journal.handle(logging.makeLogRecord({"msg": text, "levelno": logging.ERROR}))


def test_a_storm_gives_a_few_lines_with_counts_and_the_first_cause():
    log = Log()
    for second in range(1000):
        log.now_s = second
        for attempt in range(30 if second else 3000):
            log.say(f"reconnect {attempt} failed")
        log.journal.poll()
    log.say("another fault")
    assert log.lines[:2] == ["reconnect 0 failed", "reconnect 29 failed (3299 more in 10 s)"]
    assert log.lines[-1] == "another fault"
    assert len(log.lines) < 10


def test_ever_new_messages_are_limited_too_and_quiet_is_forgotten():
    log = Log()
    for length in range(1, 3000):
        log.say("x" * length)
    assert len(log.lines) == 101
    log.now_s = 11
    log.journal.poll()
    log.say("x")
    assert log.lines[-1] == "x"


def test_each_line_for_the_journal_has_its_priority_and_no_login(capfd, monkeypatch):
    stream = os.fstat(2)
    monkeypatch.setenv("JOURNAL_STREAM", f"{stream.st_dev}:{stream.st_ino}")
    monkeypatch.setattr(journal, "_CLOSE_S", 60)  # reading while it writes would lose lines
    with journal_on_stderr():
        logging.getLogger("drivers.x").warning("socket://me:secret@localhost:1\n<0>failed")
        logging.getLogger("agent.x").info("well")
    assert capfd.readouterr().err == "<4>socket://localhost:1\n<4><0>failed\n<6>well\n"
