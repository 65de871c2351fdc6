import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from fit_checker import score
from leafseq import Band, BixelGrid, DoseCase, DoseVolume, InputError, MeanDose
from leafseq.dose.objective import Objective

GRID = BixelGrid([0, 2, 1, 0], [0, 0, 1, 1], bixel_mm=1)
DOSE = np.random.default_rng(0).integers(0, 9, (12, 4))
GOALS = [
    Band(range(8), lower=np.arange(8) + 20, upper=40, weight=2),
    Band(range(4, 10), upper=15),
    DoseVolume(range(3, 12), volume=0.5, upper=10),
    MeanDose([11, 0], exponent=3),
]


def cubes(dose):
    return (dose**3).sum(), 3 * dose**2


@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csc_array, sparse.csr_matrix])
def test_the_objective_is_the_sum_of_its_parts_in_both_forms(form):
    goals, fluence = [*GOALS, cubes], np.array([1, 0, 2.5, 3])
    case = DoseCase(form(DOSE), GRID, 10, 30, np.arange(12), goals=goals)
    d = DOSE @ fluence
    expected = score(DOSE, fluence, 10, 30, np.arange(12)) + sum(goal(d)[0] for goal in goals)
    slopes = (2 * np.arange(12) * (d - d.clip(10, 30)) + sum(goal(d)[1] for goal in goals)) @ DOSE
    value, gradient = case.objective(fluence)
    assert (value, gradient) == (pytest.approx(expected), pytest.approx(slopes))
    quick = Objective(case.prepared(), np.arange(GRID.shape[0]))
    value, gradient = quick.evaluate(GRID.stack(fluence) / quick.fluence_unit)
    assert value * quick.value_unit == pytest.approx(expected, rel=1e-5)
    in_units = quick.value_unit / quick.fluence_unit
    assert GRID.flat(gradient) * in_units == pytest.approx(slopes, rel=1e-5)


def test_threads_share_the_fast_copy_and_pickles_leave_it_out():
    case = DoseCase(sparse.csc_array(DOSE), GRID, goals=GOALS, masks={"all": range(12)})
    size = len(pickle.dumps(case))
    with ThreadPoolExecutor(4) as pool:
        copies = list(pool.map(lambda _: case.prepared(), range(8)))
    assert len({id(each) for each in copies}) == 1
    assert len(pickle.dumps(case)) == size
    assert pickle.loads(pickle.dumps(case)) == case != replace(case, goals=GOALS[1:])
    assert case != replace(case, dose=2 * case.dose)


def test_histograms_count_voxels_and_hold_their_structures_goals():
    goals = [DoseVolume(range(10), volume=0.1, upper=7), MeanDose([10, 11], upper=3)]
    labels, lower = [0] * 10 + [1, 1], [5] * 10 + [0, 0]
    case = DoseCase(DOSE, GRID, lower, np.inf, 1, labels, ["target", "organ"], goals=goals)
    target, organ = case.histograms(np.arange(1, 13)).values()
    assert [target.dose_at(share) for share in (0, 0.1, 0.5, 0.95, 1)] == [10, 10, 6, 1, 1]
    assert (target.mean, target.goals) == (5.5, ((5, 1, True), (7, 0.1, False)))
    assert (organ.mean, organ.goals) == (11.5, ((3, None, False),))
    with pytest.raises(InputError, match="a share"):
        target.dose_at(95)


def test_structures_by_name():
    case = DoseCase(DOSE[:4], GRID, structure=[1, -1, 0, 1], structure_names=["a", "b"])
    assert case.voxels("b").tolist() == [0, 3]
    assert replace(case, masks={"c": [True] * 4}).voxels("c").tolist() == [0, 1, 2, 3]
    with pytest.raises(InputError, match="choose from 'a', 'b'"):
        case.voxels("c")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"goals": [cubes, lambda d: (np.nan, d)]},
            r"goals\[1\] \(<lambda>\) returns NaN as its v",
        ),
        ({"goals": [lambda d: (1, d / 0)]}, "inf as its gradient in voxel 0"),
        ({"goals": [lambda d: (1, d[1:])]}, r"gradient of shape \(11,\)"),
        ({"goals": [lambda d: (d, d)]}, r"value of shape \(12,\)"),
        ({"goals": [np.sum]}, r"\(sum\) returns a float64"),
        ({"goals": [lambda d: (-d.sum(), -1 + 0 * d)]}, "without end"),
        ({"goals": [3]}, r"goals\[0\] is of type int"),
        ({"goals": GOALS[0]}, "a list of goals"),
        ({"goals": [Band([12])]}, r"goals\[0\] \(Band\(1 voxels\)\) names voxel 12"),
        ({"structure": [0, 1]}, "one value a voxel"),
        ({"masks": {"rectum": []}}, "'rectum' are empty"),
        ({"fractions": 0}, "fractions"),
        ({"dose": 1e-200 * DOSE}, "out of scale"),
    ],
)
def test_errors(change, message):
    with pytest.raises(InputError, match=message):
        DoseCase(**{"dose": DOSE, "grid": GRID} | change).prepared()
