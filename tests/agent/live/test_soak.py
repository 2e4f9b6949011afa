from tests.benchmarks.soak import FAULTS, soak


def test_a_short_soak_breaks_no_promise(tmp_path):
    run = soak(tmp_path, duration_s=110, seed=3, rate_hz=5, calm_s=(5, 7), fault_s=(1, 4))
    assert set(run.faults) == set(FAULTS)
    assert run.broken == []
    assert run.frames == {1}
