"""Planned runs, played: by this tree with and without odometry, and by release 0.1.0."""

import os
import pickle
import subprocess
import sys
from dataclasses import dataclass, replace
from functools import cached_property
from multiprocessing import Pool

from estimator.measurements import Epoch, Motion
from tests.benchmarks import playback
from tests.benchmarks.fault_kinds import KINDS, Aim
from tests.benchmarks.fault_plan import Run
from tests.benchmarks.fault_scenes import SCENES, load
from tests.benchmarks.faults import Sky, injected
from tests.benchmarks.misleading import Scored
from tests.benchmarks.playback import Playback

STEP_LIMIT_S, RAMP_LIMIT_S = 3, 30
COMPARED_AFTER_S, WORSE_LIMIT_M = 30, 0.3


@dataclass(frozen=True)
class Result:
    run: Run
    scored: Scored
    worse_m: float | None = None  # than with no odometry; None if that was not compared

    @property
    def too_long(self):
        return self.scored.spell_s > (RAMP_LIMIT_S if self.run.ramp else STEP_LIMIT_S)

    @property
    def too_much_worse(self):
        return self.worse_m is not None and self.worse_m > WORSE_LIMIT_M

    def __str__(self):
        said = "spell {:g} s, {:.2f} m stating {:.2f}".format(
            self.scored.spell_s, *self.scored.worst
        )
        if self.worse_m is not None:
            said += f", {self.worse_m:+.2f} m against no odometry"
        if self.scored.excused_m is not None:
            said += f", a new frame excuses {self.scored.excused_m:.2f} m"
        return f"{self.run} | {said}"


class Trials:
    """Runs that share a scene and the bands, and so their way to the onset."""

    def __init__(self, runs):
        self._runs, self._log = runs, load(runs[0].scene, runs[0].seed)
        self._clean = self._playback(self._until(max(r.onset_s + r.length_s for r in runs)))

    def onset_gps_s(self, run):
        return self._log.epoch_gps_s(run.onset_s)

    def faulted(self, run):
        """Its faults, and the messages after the onset."""
        start_gps_s, fixes = self.onset_gps_s(run), self._clean.fixes
        end_gps_s = self._log.epoch_gps_s(run.onset_s + run.length_s)
        sky = Sky([fix for fix in fixes if start_gps_s < fix.time_gps_s < end_gps_s + 0.02])
        faults = []
        for part in run.parts:
            faults += KINDS[part.kind].build(
                Aim(part, start_gps_s + part.start_s, self._log, fixes, sky)
            )
        return faults, list(injected(self._log.between(start_gps_s, end_gps_s), *faults))

    def played(self, run):
        """Its result, its faults and its fixes."""
        onset_gps_s, (faults, messages) = self.onset_gps_s(run), self.faulted(run)
        fixes, table = self._clean.branch(onset_gps_s, messages)
        scored, worse_m = Scored(self._log, table, onset_gps_s, faults), None
        if run.sky:
            at_s = run.returns_s + COMPARED_AFTER_S
            early = [m for m in messages if not _is_epoch_after(m, onset_gps_s + at_s + 3)]
            _, table = self._unaided.branch(onset_gps_s, _no_odometry(early))
            unaided = Scored(self._log, table, onset_gps_s, faults)
            if (unaided_m := unaided.error_at_m(at_s)) < float("inf"):
                worse_m = scored.error_at_m(at_s) - unaided_m
        return Result(run, scored, worse_m), faults, fixes

    def released(self, tree):
        """The results of the source in this tree, which knows no second band."""
        forks = [(self.onset_gps_s(run), *self.faulted(run)) for run in self._runs]
        trunk = _one_band(self._until(max(run.onset_s for run in self._runs)))
        given = pickle.dumps((trunk, [(at, _one_band(messages)) for at, _, messages in forks]))
        command, env = [sys.executable, "-P", playback.__file__], os.environ | {"PYTHONPATH": tree}
        tables = pickle.loads(subprocess.check_output(command, input=given, env=env))
        return [
            Result(run, Scored(self._log, table, at, faults))
            for run, table, (at, faults, _) in zip(self._runs, tables, forks, strict=True)
        ]

    @cached_property
    def _unaided(self):
        last_s = max(run.onset_s for run in self._runs if run.sky)
        return self._playback(_no_odometry(self._until(last_s)))

    def _until(self, elapsed_s):
        return self._log.until(self._log.epoch_gps_s(elapsed_s))

    def _playback(self, messages):
        return Playback(messages, set(map(self.onset_gps_s, self._runs)), bands=self._runs[0].bands)


def _is_epoch_after(message, time_gps_s):
    return isinstance(message, Epoch) and message.time_gps_s > time_gps_s


def _no_odometry(messages):
    return [message for message in messages if not isinstance(message, Motion)]


def _one_band(messages):
    return [replace(m, second_band=None) if isinstance(m, Epoch) else m for m in messages]


def _of_scene(runs, tree):
    found = []
    for bands in sorted({run.bands for run in runs}):
        trials = Trials(chosen := [run for run in runs if run.bands == bands])
        found += trials.released(tree) if tree else [trials.played(run)[0] for run in chosen]
    return found


def results(runs, processes=1, tree=None):
    """In the order of their numbers; by the source in `tree`, if one is given."""
    jobs = [(own, tree) for scene in SCENES if (own := [r for r in runs if r.scene == scene])]
    if processes == 1:
        found = [_of_scene(*job) for job in jobs]
    else:
        with Pool(processes) as pool:
            found = pool.starmap(_of_scene, jobs, 1)
    return sorted((each for some in found for each in some), key=lambda each: each.run.number)
