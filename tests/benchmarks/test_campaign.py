"""A sample of the fault campaign, held to its limits."""

from tests.benchmarks import integrity


def test_no_kind_of_fault_misleads_for_long_or_makes_odometry_worse_than_none():
    found = integrity.quick_sample()
    assert [str(each) for each in found if each.too_long or each.too_much_worse] == []
    noticed = [each for each in found if "phase-walk" not in each.run.kinds]
    assert integrity.misleading_share(noticed) < 0.001
