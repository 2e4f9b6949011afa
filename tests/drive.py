"""A simulated drive through the estimator, with its errors against the truth."""

import numpy as np

from drivers.simulated.simulation import Simulation
from estimator.core import Estimator
from estimator.fix import Quality
from estimator.settings import Settings

CIRCLE_95 = 1.73  # in units of the horizontal RMS


def feed_step(estimator, step):
    for message in step.navigation:
        estimator.add_navigation(message)
    for motion in step.motions:
        estimator.add_motion(motion)
    for solution in step.rtk:
        estimator.add_rtk(solution)
    return estimator.update(step.epoch)


class Drive:
    """Arrays have a row for each fix from the first that tracks phase; NaN without a position."""

    def __init__(self, scenario, alter=None, estimator=None, **settings):
        """`alter` may change each step on its way in, or return None to drop it."""
        self.estimator = estimator or Estimator(Settings(**settings))
        steps = filter(None, map(alter or (lambda step: step), Simulation(scenario).steps()))
        pairs = [(step, fix) for step in steps if (fix := feed_step(self.estimator, step))]
        self.all_fixes = [fix for _, fix in pairs]
        first = next((i for i, (_, fix) in enumerate(pairs) if fix.quality is Quality.PHASE), 0)
        self.steps, self.fixes = map(list, zip(*pairs[first:], strict=True))
        self.elapsed_s = np.array([step.elapsed_s for step in self.steps])
        self.quality = np.array([fix.quality for fix in self.fixes])
        table = np.array([_errors(step, fix) for step, fix in pairs[first:]])
        self.error_m, self.relative_sigma_m, self.absolute_sigma_m = table[:, :3], *table.T[3:5]
        self.heading_error_deg = table[:, 5]
        self.base_error_m = table[:, 6:]  # in the RTK base's frame
        self.relative_m = self.error_m - self.error_m[0]

    def at(self, elapsed_s):
        return int(np.abs(self.elapsed_s - elapsed_s).argmin())

    def between(self, start_s, end_s):
        return (start_s <= self.elapsed_s) & (self.elapsed_s < end_s)

    def states(self, start_s=0, end_s=np.inf):
        return {self.fixes[i].odometry for i in self.between(start_s, end_s).nonzero()[0]}

    @property
    def worst_m(self):
        return np.nanmax(np.hypot(*self.relative_m.T[:2]))

    @property
    def largest_step_m(self):
        return np.nanmax(np.linalg.norm(np.diff(self.error_m, axis=0), axis=1))

    def inside(self, kind="relative"):
        """Of "relative", "absolute" or "base": the error in the RTK base's frame."""
        errors_m = {"relative": self.relative_m, "absolute": self.error_m}
        error_m = self.base_error_m if kind == "base" else errors_m[kind]
        sigma_m = self.absolute_sigma_m if kind == "absolute" else self.relative_sigma_m
        return np.mean((np.hypot(*error_m.T[:2]) <= CIRCLE_95 * sigma_m)[np.isfinite(sigma_m)])


def _errors(step, fix):
    if (solution := fix.solution) is None:
        return [np.nan] * 9
    heading_deg = np.nan if solution.heading_deg is None else solution.heading_deg
    return [
        *step.truth.error_enu_m(solution.position),
        solution.relative.horizontal_m,
        solution.absolute.horizontal_m,
        (heading_deg - step.truth.heading_deg + 180) % 360 - 180,
        *step.base_truth.error_enu_m(solution.position),
    ]
