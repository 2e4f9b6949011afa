"""One source of odometry: aligned, and outvoted when the satellites know better."""

import math
from cmath import rect

import numpy as np

from estimator.arrays import Floats
from estimator.fix import OdometryState
from estimator.gaussian import Gaussian
from estimator.integrity.innovation import InnovationTest
from estimator.integrity.trust import Pace, Trust
from estimator.integrity.wiring import Wiring
from estimator.measurements import MotionSource
from estimator.navigation import Triple
from estimator.odometry import vehicle
from estimator.odometry.alignment import Alignment
from estimator.odometry.integration import Travel
from estimator.odometry.vehicle import Increment
from estimator.tdcp.step import Step

_LOST_YAW_RAD = 0.5
_UNSEEN_ATTITUDE_2_S = np.array([0.3, 0.02]) ** 2  # while the source is silent
_SPIN_TURN_RAD2_S = 0.05**2
_SPIN_ONSET_S = 1.5  # a spin may have begun so long before it shows
_PRECISE_M = 0.05
_REALIGN_S, _REALIGN_RAD = 4.0, 0.3
_ON_THE_GROUND_M2_S = np.array([5.0, 5.0, 0.005]) ** 2
_BUMPS_M2_M = 0.04**2
_CARRIED_RAD2_M = 0.3**2
_EYE, _VEHICLE = np.eye(3), np.eye(8)[1:]
_MOVED, _REST = slice(3), slice(3, None)


class Source:
    """For each epoch, `predict` and then `judge`."""

    def __init__(self, kind: MotionSource, first: Gaussian, antenna_m: Triple, learns: bool):
        self.kind, self.first, self.state, self.aligned = kind, first, OdometryState.ALIGNING, False
        self.travel: Travel | None = None  # in the newest interval; None if the source was silent
        self._antenna_m, self._learns, self._errors = antenna_m, learns, vehicle.ERRORS[kind]
        self._alignment, self._wiring, self._test = Alignment(), Wiring(), InnovationTest()
        self._slipping_s, self._decisive = 0.0, False
        self.trust, self.pace, self.lever_m = Trust(), Pace(), math.hypot(*antenna_m[:2])

    @property
    def faulty(self) -> bool:
        return self._learns and self._wiring.fault is not None

    def predict(self, before: Gaussian, span_s: float) -> Gaussian | None:
        """The antenna's displacement, if the source is in good standing."""
        travel = self.travel or Travel(span_s)
        self._variances = variances = vehicle.attitude_variances(travel, self._errors)
        if not self.travel:
            variances += _UNSEEN_ATTITUDE_2_S * span_s
        elif not self._learns:
            variances[0] += (self._errors.sigma[vehicle.TURN_SCALE] * travel.turn_rad) ** 2
        mean, covariance = vehicle.advanced(before, travel, variances)
        if self.travel and covariance[0, 0] > _LOST_YAW_RAD**2 and (self._learns or self._decisive):
            self.aligned = False
        self._yaws_rad = mean[:2].tolist()
        displacement_m, jacobian = vehicle.displacement(travel, mean.tolist(), self._antenna_m)
        # Without its noise, the displacement is unsure only for not knowing the vehicle.
        by = np.concatenate([jacobian, _VEHICLE])
        joint_mean = np.concatenate([displacement_m, mean[1:]])
        self._joint = joint = Gaussian(joint_mean, by.dot(covariance).dot(by.T))
        self._displacement, self._vehicle = joint.marginal(_MOVED), joint.marginal(_REST)
        self._noise_m2 = vehicle.displacement_variance_m2(travel, self._antenna_m)
        if self.travel and self.aligned and self.state is OdometryState.USED:
            return self._with_noise(self._test.variance_factor * self._noise_m2)
        return None

    def judge(self, step: Step, disputed_m2: float) -> Increment:
        """Compare with the satellites' own step, and set `state`. Another source may dispute it."""
        travel, ground_m = self.travel, complex(*step.motion.mean[:2].tolist())
        self._decisive, head = step.decisive, (self.kind, self._antenna_m, self._vehicle)
        if travel and step.decisive:
            self._wiring.add(travel.chord_m, travel.turn_rad, ground_m, travel.span_s)
        else:
            self._wiring.interrupt()
        if not travel:
            self._alignment, silence = Alignment(), Travel(step.span_s)
            return Increment(*head, silence, self._variances) if self.aligned else self._unaligned()
        if self._wiring.fault and self._learns:
            self.aligned, self.state = False, self._wiring.fault
            return self._unaligned()._replace(suspect_s=math.inf)

        if self.aligned:
            moving = abs(ground_m) > travel.path_m / 2 > 0  # and not just spinning on the spot
            passes = self._test.passes(step, self._displacement, self._noise_m2, moving)
            if self._learns and not passes:
                return self._outvoted(step, travel, moving)
            if self.state is OdometryState.SLIPPING:
                self._alignment = Alignment()
            self.state, self._slipping_s = OdometryState.USED, 0.0
            if step.decisive or (step.partial and step.linked > 2):
                self.trust.right(travel.span_s, moving)
        else:
            self.state = OdometryState.ALIGNING
            if (found := self._found_yaw(step)) or step.decisive or travel.turning_s:
                return self._realigned(*found) if found else self._unaligned()
            # No travel is no displacement, whatever the yaw.
        if self._learns and self.trust.doubted and not step.decisive:
            self.state = OdometryState.DOUBTED
            return self._unbelieved(step, travel, 0.0) if self.aligned else self._unaligned()

        noise_m2 = self._test.variance_factor * self._noise_m2
        if step.decisive:  # the cheap way to the newest yaw, until the window is solved
            ground_m2 = step.motion.covariance[_MOVED, _MOVED] + _EYE * noise_m2
            ground = Gaussian(step.motion.mean[_MOVED], ground_m2)
            head = self.kind, self._antenna_m, self._joint.fused(ground).marginal(_REST)
        if self._learns and step.decisive and step.sigma_m < _PRECISE_M:
            return Increment(*head, travel, self._variances, noise_m2)
        noise_m2[:2] += self._errors.spin_m_sqrt_m**2 * travel.path_m * (not step.decisive)
        noise_m2[:2] += vehicle.unseen_bend_m2(travel, self._errors) + disputed_m2
        return Increment(*head, travel, self._variances, noise_m2, self._with_noise(noise_m2))

    def _outvoted(self, step: Step, travel: Travel, moving: bool) -> Increment:
        ground_m, own_m = (complex(*of.mean[:2]) for of in (step.motion, self._displacement))
        self.state, seen = OdometryState.SLIPPING, step.decisive or step.partial
        self.trust.wrong(abs(ground_m - own_m) * (seen and step.open_sky), step.span_s)
        found = self._found_yaw(step) if step.decisive else None
        if found and abs(math.remainder(found[0] - self._yaws_rad[1], math.tau)) > _REALIGN_RAD:
            return self._realigned(*found)._replace(suspect_s=_SPIN_ONSET_S)  # turned by hand
        self._slipping_s += travel.span_s * moving
        self.aligned = self._slipping_s < max(_REALIGN_S, 3 * travel.span_s)
        self._variances[0] += _CARRIED_RAD2_M * max(abs(ground_m) - 2 * abs(own_m), 0.0)
        return self._unbelieved(step, travel, _SPIN_ONSET_S * seen)

    def _unbelieved(self, step: Step, travel: Travel, suspect_s: float) -> Increment:
        """A wheel that spins also claims a turn. But it stays on the ground, and with that height
        three phases give the step.
        """
        self._variances[0] += _SPIN_TURN_RAD2_S * travel.span_s + travel.turn_rad**2 / 4
        head = self.kind, self._antenna_m, self._vehicle
        if step.decisive or not step.partial or step.linked < 3:
            return Increment(*head, travel, self._variances, suspect_s=suspect_s)
        ground_m, own_m = (math.hypot(*of.mean[:2]) for of in (step.motion, self._displacement))
        noise_m2 = _ON_THE_GROUND_M2_S * travel.span_s + _BUMPS_M2_M * ground_m
        share = ground_m / own_m if own_m > ground_m else 1.0  # of the climb that it claims
        mean_m, covariance_m2 = self._with_noise(noise_m2)
        travel, claim = travel._replace(chord_m=travel.chord_m * share), mean_m * share
        believed = noise_m2, Gaussian(claim, covariance_m2)
        return Increment(*head, travel, self._variances, *believed, suspect_s)

    def _found_yaw(self, step: Step) -> tuple[float, float] | None:
        (before_rad, after_rad), ground_m = self._yaws_rad, complex(*step.motion.mean[:2].tolist())
        body_m = complex(*self._displacement.mean[:2]) * rect(1, -(before_rad + after_rad) / 2)
        sigma_m = math.sqrt(step.motion.covariance[:2, :2].trace() / 2)
        return self._alignment.add(body_m, after_rad - before_rad, ground_m, sigma_m)

    def _realigned(self, yaw_rad: float, sigma_rad: float) -> Increment:
        self.aligned, self._alignment, self._slipping_s = True, Alignment(), 0.0
        self._test.forget()
        return self._unaligned(yaw_rad, sigma_rad)

    def _unaligned(self, yaw_rad: float = 0.0, sigma_rad: float = math.pi) -> Increment:
        """Yaw and grade start afresh."""
        mean, covariance = self._vehicle.mean.copy(), self._vehicle.covariance.copy()
        mean[:2], covariance[:2], covariance[:, :2] = (yaw_rad, 0.0), 0.0, 0.0
        covariance[0, 0], covariance[1, 1] = sigma_rad**2, self._errors.sigma[vehicle.GRADE] ** 2
        return Increment(self.kind, self._antenna_m, Gaussian(mean, covariance))

    def _with_noise(self, noise_m2: Floats) -> Gaussian:
        return Gaussian(self._displacement.mean, self._displacement.covariance + _EYE * noise_m2)
