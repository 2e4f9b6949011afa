"""Ranges that run off: each satellite against the rest, over four spans.

The steps' residuals are summed with a leak, and `verdict` judges each span's sums. A satellite that
is doubted gets a range error that wanders as fast as its fault, which also takes the weight from
its factors in the window. One that is clearly to blame is left out until it has agreed for a while.
"""

import math

import numpy as np

from estimator.arrays import Floats, Ints
from estimator.integrity.lasting_doubt import LastingDoubt
from estimator.integrity.verdict import Verdict
from estimator.models import noise
from estimator.models.state import State
from estimator.satellites import SATELLITE_IDS
from estimator.tdcp.consensus import LIMIT
from estimator.tdcp.cycle_slips import MIN_SATELLITES
from estimator.tdcp.step import Step

_SPANS_S = np.array([4.0, 16.0, 64.0, 256.0])[:, None]
_INTERVAL_S, _QUIET_INTERVAL_S = 1.95, 3.95
_MULTIPATH_M, _USUAL_VARIANCE_FACTOR = 0.008, 6.0
_DRIFT_M_S, _IONOSPHERE_M_S, _TURN_RAD_S = 2e-4, 2e-4, 1e-4  # the last of a line of sight
_STEADY_S = 400.0  # for so long, the walk of a range may look like a drift
_WAVE_S = 300.0  # and the ionosphere keeps its rate
_MOST_JUMPS, _AGREED_SIGMAS = 5.0, 2.5
_FORGET_S, _PROBATION_S, _EXCLUDED_M2_S = 15.0, 30.0, 1.0
_FEW = 10  # among more satellites, a fault moves the position slowly
ACROSS = np.diag([0.5, 0.5, 0.0])
_STARVED_S, _PAROLE_M2_S = 60.0, 0.02**2
_NEWS = 9.0  # times the variance


class Ramps:
    """Arrays are by satellite id."""

    def __init__(self, lasting: LastingDoubt) -> None:
        self._lasting, self._unsound_s = lasting, 0.0
        self.excluded = np.zeros(SATELLITE_IDS, bool)
        self.ionosphere_walk_m_sqrt_s = 0.0  # of the vertical delay, as the residuals show it
        self.news = False  # the window should be solved for it
        self.unexplained = False  # there is a fault, and several satellites could have it
        self.blind = False  # one satellite could move the position, and the rest not show it
        self.leak_m2 = 0.0  # across: how far one that stands out may have moved the track
        self._walk_m2_s, self._agreed_s = np.zeros((2, SATELLITE_IDS))
        # Since the last test: the residuals, the time that they cover, its breaks, and the jumps.
        self._new, self._span_s = np.zeros((4, SATELLITE_IDS)), 0.0
        self._sums = np.zeros((4, len(_SPANS_S), SATELLITE_IDS))
        self._counted = np.zeros(SATELLITE_IDS, bool)

    def walk_m_sqrt_s(self, satellite: Ints) -> Floats:
        """Of the range errors, that would explain what was seen."""
        walk_m2_s = np.where(self.excluded[satellite], _EXCLUDED_M2_S, self._walk_m2_s[satellite])
        walk: Floats = np.sqrt(walk_m2_s.clip(max=_EXCLUDED_M2_S))
        return walk

    def see(self, step: Step, state: State) -> None:
        fit, satellite, self.news = step.slips.fit, step.prefit.satellite, False
        sound = step.tracking and step.decisive
        counted = sound & (step.slips.clean | step.changes.unbroken)
        jumped = (counted > step.slips.clean) & (abs(fit.residual) > LIMIT * fit.sigma)
        counted &= ~jumped
        new = fit.residual * counted, step.span_s * counted, counted > self._counted[satellite]
        self._new[:, satellite] += *new, np.sign(fit.residual) * jumped
        self._counted[:], self._counted[satellite] = False, counted
        self._span_s += step.span_s
        self._parole(step, sound)
        quiet = not self.leak_m2 and step.linked > _FEW
        if sound and self._span_s >= (_QUIET_INTERVAL_S if quiet else _INTERVAL_S):
            self._sums *= np.exp(-self._span_s / _SPANS_S)
            self._sums += self._new[:, None]
            self._test(step, state)
            self._new[:], self._span_s = 0.0, 0.0

    def _parole(self, step: Step, sound: bool) -> None:
        """Those that are left out can't be cleared while the others are too few without them."""
        if sound:
            self._unsound_s = 0.0
        elif np.count_nonzero(step.prefit.hears_phase) >= MIN_SATELLITES:
            self._unsound_s += step.span_s
        if self._unsound_s > _STARVED_S:
            self._walk_m2_s[self.excluded], self.excluded[:] = _PAROLE_M2_S, False

    def _test(self, step: Step, state: State) -> None:
        prefit, satellite = step.prefit, step.prefit.satellite
        sums_m, spans_s, breaks, jumps = self._sums[:, :, satellite]
        variances_m2 = _usual_m2(step, spans_s, breaks, state.position_m2.trace())
        before_m2_s = self._walk_m2_s[satellite] + noise.RANGE_WALK_M2_S[satellite]
        rows = zip(sums_m, spans_s, variances_m2, strict=True)
        verdicts = [Verdict(prefit, step.slips.linked, before_m2_s, *row) for row in rows]

        walk_m2_s = np.max([each.walk_m2_s for each in verdicts], axis=0)
        self._walk_m2_s *= math.exp(-self._span_s / _FORGET_S)
        self._walk_m2_s[satellite] = np.maximum(self._walk_m2_s[satellite], walk_m2_s)
        # Over seconds, and among buildings, what all of them leave is reflections.
        rate_m_s = max(each.ionosphere_m_s for each in verdicts[1:]) / state.roughness
        self.ionosphere_walk_m_sqrt_s = rate_m_s * math.sqrt(_WAVE_S)
        outvoted = step.linked <= MIN_SATELLITES and np.count_nonzero(self.excluded[satellite]) > 1
        self.unexplained = bool(outvoted) or any(each.unexplained for each in verdicts)
        self.blind = verdicts[0].blind
        self.leak_m2 = max(each.leak_m2 for each in verdicts)
        self._lasting.raise_to(ACROSS * max(v.leak_m2 * v.walk_m2_s.any() for v in verdicts))

        # A range that runs off fast seems to slip in every step, and always the same way.
        running = abs(jumps[1]) > _MOST_JUMPS
        culprits = np.any([each.culprits for each in verdicts], axis=0) | running
        culprits &= step.changes.unbroken
        agrees = np.max([each.score for each in verdicts], axis=0) < _AGREED_SIGMAS
        agreed_s = self._agreed_s[satellite] + self._new[1, satellite]
        self._agreed_s[satellite] = agreed_s = agreed_s * (agrees & (abs(jumps[1]) < 2) > culprits)
        excluded = self.excluded[satellite]
        self.excluded[satellite] = culprits | (excluded & (agreed_s < _PROBATION_S))
        self.news = bool(((culprits > excluded) | (walk_m2_s > _NEWS * before_m2_s)).any())


def _usual_m2(step: Step, spans_s: Floats, breaks: Floats, position_m2: float) -> Floats:
    """The sums' variances on a quiet day. The phase's noise cancels in them, but at the breaks."""
    prefit, moving = step.prefit, max(step.variance_factor / _USUAL_VARIANCE_FACTOR, 1.0)
    slant = prefit.sin_elevation**-2
    ends_m2 = _MULTIPATH_M**2 * moving * (slant + prefit.cn0_variance)
    walk_m2_s = noise.RANGE_WALK_M2_S[prefit.satellite] * prefit.staleness**2
    rate_m2_s2 = (_DRIFT_M_S * prefit.staleness) ** 2 + _IONOSPHERE_M_S**2 * slant
    rate_m2_s2 += _TURN_RAD_S**2 * position_m2 + walk_m2_s / _STEADY_S
    usual_m2: Floats = ends_m2 * (1 + breaks) + walk_m2_s * spans_s / 2 + rate_m2_s2 * spans_s**2
    return usual_m2
