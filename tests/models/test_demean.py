import numpy as np
import pytest

from mwinfer._core.groups import from_integers
from mwinfer._models import model


@pytest.mark.parametrize("movers", [0.02, 1])
def test_several_fixed_effects_are_partialled_out(movers):
    rng, worker = np.random.default_rng(0), np.repeat(np.arange(300), 4)
    firm = np.where(rng.random(1200) < movers, rng.integers(40, size=1200), worker // 8)
    effects = [from_integers(ids) for ids in (worker, firm, np.tile(np.arange(4), 300))]
    values, weights = (
        np.column_stack([rng.normal(size=1200) + 1e3, firm * 1.0, np.zeros(1200)]),
        rng.lognormal(size=1200),
    )
    dummies, root = np.hstack([np.eye(effect.count)[effect.codes] for effect in effects]), np.sqrt(weights)[:, None]
    expected = values - dummies @ np.linalg.lstsq(dummies * root, values * root, rcond=None)[0]
    np.testing.assert_allclose(model.demean(values, effects, weights), expected, atol=1e-7)
