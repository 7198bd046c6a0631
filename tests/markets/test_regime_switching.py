import numpy as np
import pytest
from scipy.linalg import expm

from hedgesim.markets.regime_switching import RegimeSwitching, SingleRegime
from hedgesim.state.block import Block
from tests.support import REGIMES, errors_from


def after(years, steps=1, **keys):
    paths = RegimeSwitching(**REGIMES | keys).start(Block(1, 0, 100_000))
    for time in np.linspace(0, years, steps + 1)[1:]:
        paths.advance(time)
    return paths.state


@pytest.mark.parametrize("steps", [1, 12])
def test_switching_is_exact_for_any_step(steps):
    state, chain = after(3, steps), np.array([[-0.4, 0.4], [0.6, -0.6]])
    assert errors_from(expm(3 * chain)[0, 1], state.factors["regime"]) < 4
    assert errors_from(expm(3 * (chain - np.diag([0.04, 0.01])))[0].sum(), state.discount) < 4
    assert errors_from(100, state.index * state.discount) < 4


def test_real_world_paths_have_their_own_drift_and_intensities():
    state = after(2, drift=[0.08, 0.08], real_intensities=[[0, 2], [0, 0]])
    assert errors_from(100 * np.exp(0.16), state.index) < 4
    assert errors_from(1 - np.exp(-4), state.factors["regime"]) < 4


def test_the_single_regime_matches_forsyth_and_vetzal():
    world = RegimeSwitching(
        rates=[0.03, 0.07], volatilities=[0.0832, 0.2141], intensities=[[0, 0.0525], [0.1364, 0]]
    )
    single = SingleRegime().as_assumed_in(world)
    assert (single.rate, single.volatility) == pytest.approx((0.03565, 0.10574), abs=1e-5)
