from dataclasses import replace

import pytest

from drivers.simulated.scenario import Scenario
from estimator.core import Estimator
from estimator.fix import Quality
from tests.agent.live.rig import Rig


@pytest.fixture
def rig(tmp_path):
    """Parked, and tracking carrier phase."""
    with Rig(Scenario(rate_hz=2, satellites=12, route=[]), tmp_path) as rig:
        rig.start().run_until(Quality.PHASE, 15)
        yield rig


@pytest.fixture
def pretend(monkeypatch):
    """From now on, each fix with a position has these fields."""
    update = Estimator.update

    def pretend(solution, **fields):
        def changed(estimator, epoch):
            if (fix := update(estimator, epoch)) is None or fix.solution is None:
                return fix
            return replace(fix, solution=replace(fix.solution, **solution), **fields)

        monkeypatch.setattr(Estimator, "update", changed)

    return pretend
