import numpy as np
import pytest
from librt.vecs import vec

from fivezone.strategies.adaptive.equations import Equations


def floats(values):
    return vec[float](np.asarray(values, float).tolist())


@pytest.mark.parametrize("count", [1, 3, 10])
def test_it_agrees_with_numpy_after_fading_and_a_restart(count):
    chance = np.random.default_rng(count)
    instruments, causes = chance.normal(size=(2, 50, count))
    instruments[::3, 0] = 0.0
    outcomes, starts = chance.normal(size=50), chance.normal(size=count)
    kept, weights = chance.random((2, count))
    before, after = Equations(count), Equations(count)
    for own, row in zip(instruments, np.column_stack((causes, outcomes)), strict=True):
        before.add(floats(own), floats(row))
    for index, share in enumerate(kept.tolist()):
        before.renew(index, 0.0)
        before.renew(index, share)
    solved = list(before.solve(floats(starts), floats(weights)))
    after.load(before.save())

    faded = (instruments * kept).T
    expected = np.linalg.solve(faded @ causes + np.diag(weights), faded @ outcomes + weights * starts)
    assert solved == pytest.approx(expected, rel=1e-9)
    assert list(after.solve(floats(starts), floats(weights))) == solved


def test_data_that_cancels_the_assumption_leaves_it_standing():
    equations = Equations(1)
    equations.add(floats([1.0]), floats([-2.0, 5.0]))
    equations.renew(0, 1.0)
    assert list(equations.solve(floats([0.3]), floats([2.0]))) == [0.3]
