"""One contract for every optimiser."""

import numpy as np
import pytest

from mmtlab.learning.optimisers import tuners
from mmtlab.tasks.strength.algorithms import BPNN_SWARM

pytestmark = pytest.mark.quick


BOUNDS = np.array([[-5.0, 10.0], [20.0, 30.0]])
OPTIMISERS = tuners(20, 40) | {"the papers' fast swarm": BPNN_SWARM}


@pytest.mark.parametrize("name", OPTIMISERS)
def test_it_finds_an_optimum_far_from_zero_and_stays_in_bounds(name):
    tried = []

    def cost(point):
        tried.append(point.copy())
        return float(np.square(point - [7, 23]).sum())

    found = OPTIMISERS[name].minimise(cost, BOUNDS, 0)
    assert found.best == pytest.approx([7, 23], abs=0.3)
    assert (np.array(tried) == np.clip(tried, *BOUNDS.T)).all()
    assert found.cost == pytest.approx(cost(found.best))
    assert len(found.history) == OPTIMISERS[name].iterations + 1
    assert (np.diff(found.history) <= 0).all()
    assert OPTIMISERS[name].minimise(cost, BOUNDS, 0).history == found.history
    assert OPTIMISERS[name].minimise(cost, BOUNDS, 1).history != found.history


def test_yans_swarm_settles_on_the_unrounded_step_function():
    bounds = np.tile([-100.0, 100.0], (30, 1))
    assert tuners(50, 100)["pso"].minimise(lambda x: np.square(x + 0.5).sum(), bounds, 0).cost < 0.8
