from agent.replay.fixes import merged
from drivers.simulated.scenario import Scenario
from drivers.simulated.simulation import Simulation
from estimator.measurements import Motion


def test_each_epoch_follows_the_motions_that_had_ended_and_no_others():
    first, second = Simulation(Scenario(duration_s=2, rate_hz=1)).epochs()
    ends_s = [first.time_gps_s + s for s in (-4000, -1, 0, 0.001, 1.1)]
    _, before, on_time, after, _ = motions = [Motion(end_s - 0.1, end_s, 0.0) for end_s in ends_s]
    order = merged([first, second], motions)
    assert list(map(id, order)) == list(map(id, [before, on_time, first, after, second]))
