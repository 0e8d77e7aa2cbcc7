"""Safety tests as a user writes them. Try `pytest examples/test_jet.py --safepacket-node uno`."""

import pytest
from safepacket.hil import Scenario

pytestmark = pytest.mark.safepacket("jet_published.toml")


def test_rides_out_five_losses_from_a_corner(bench):
    result = bench.run(Scenario(start=(1, -1), losses=range(2, 7)))
    assert result.longest_burst == 5
    assert result.stayed_safe


def test_tolerates_a_weaker_actuator(bench):
    def worn_jet(x, u):
        x1, x2 = x
        return x1 - 0.1 * x2 - 0.15 * x1**2 - 0.05 * x1**3, x2 + 0.1 * x1 + 0.07 * u[0]

    assert bench.run(Scenario(plant=worn_jet)).stayed_safe


def test_the_node_ignores_bad_packets(bench):
    bench.check("bad-packets")
