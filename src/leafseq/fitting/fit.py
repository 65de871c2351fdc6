"""The nearest fluence with few segments."""

import math
from functools import cache, partial

import numpy as np
from numpy.typing import ArrayLike

from leafseq_kernels.fitting.beam import Beam, Limits
from leafseq_kernels.support.jit import Reals

from ..segments.apertures import Apertures
from ..support.arrays import check_entries, one_field
from ..support.clock import Deadline
from ..support.constraints import ConvexConstraint
from ..support.memory import check_memory
from ..support.progress import ignore
from ..support.workers import Workers
from .demands import FitRequest, check_fit_request
from .draft import Draft
from .running import Pace, check_run
from .shapes import to_apertures

_CHAINS, _ROUNDS = 2, 60
_FULL_WORK = 10_000  # Bixels times segments. Larger fits get fewer rounds.
_JUMPS = 3
# These fade to nothing over the rounds.
_DROP = 0.8  # The chance of replacing a segment, and not changing the weights.
_KICK = 0.3  # The spread of the factors on the weights.
_HEAT = 0.3  # Of a row's mean misfit.
_WORSE = 0.1  # How much worse an outcome may be, and still be carried on from.


def fit(
    fluence: ArrayLike,
    *,
    max_segments: int,
    constraint: ConvexConstraint = "none",
    time_penalty: float = 0,
    min_weight: float = 0,
    min_area: float = 0,
    connected: bool = False,
    effort: float = 1,
    seed: int = 0,
    time_limit: float | None = None,
    workers: Workers = 1,
    progress: bool = False,
) -> Apertures:
    """Return at most `max_segments` segments that deliver nearly this fluence.

    It seeks the least ``|delivered - fluence|² + time_penalty * time``, with no proof of
    optimality.

    Parameters
    ----------
    fluence : (n,) or (m, n) array_like
        Nonnegative reals. Rows are leaf pairs.
    max_segments : int
    constraint : {"none", "icc"}
    time_penalty : float
    min_weight, min_area : float
        The least weight of a segment, and the least area of its opening, in bixels.
    connected : bool
        Keep each opening in one piece.
    effort : float
        Scales a fixed amount of work. Equal input, `effort` and `seed` give equal output.
    seed : int
    time_limit : float, optional
        Seconds, not counting compiling. The best answer so far then comes back.
    workers : int or concurrent.futures.Executor
        Runs independent searches side by side. It does not change the answer.
    progress : bool
        Show a progress bar, which needs the ``progress`` extra.

    Examples
    --------
    >>> result = fit([[0, 4, 4, 1], [2, 4, 0, 0]], max_segments=1)
    >>> result.weights.round(3), result.left.round(3), result.right.round(3)
    (array([4.]), array([[1. , 0.5]]), array([[3.25, 2.  ]]))
    """
    fluence = one_field(fluence)
    check_entries(fluence, "fluence")
    check_memory(100 * fluence.size, "the fit's tables", "use a coarser grid")
    field = np.atleast_2d(fluence).astype(np.float64, order="C")
    request = check_fit_request(
        np.ones((1, *field.shape), bool),
        max_segments=max_segments,
        constraint=constraint,
        time_penalty=time_penalty,
        min_weight=min_weight,
        min_area=min_area,
        connected=connected,
        effort=effort,
        seed=seed,
    )
    run = check_run(time_limit, workers, progress)
    unit = float(field.max()) if field.max() > 1e-150 else 1.0
    work = field.size * min(request.max_segments, field.size)
    chains = max(_CHAINS, int(math.sqrt(request.effort)))
    rounds = math.ceil(
        request.effort * _CHAINS / chains * _ROUNDS * min(1, max(0.1, _FULL_WORK / work))
    )
    if time_limit is not None:
        compile_search(request.limits.shape)
    limits = request.limits_in(unit, unit**2)
    tasks = [
        partial(_search, field / unit, request._replace(limits=limits), chain, rounds)
        for chain in range(chains)
    ]
    _, beam = min(run.all(tasks, rounds, run.deadline()), key=lambda found: found[0])
    return to_apertures(beam, unit, field.shape[1], request.limits, constraint)


@cache
def compile_search(shape: int) -> None:
    """Run each kernel once, so that compiling does not use up a time limit."""
    request = FitRequest(1, "none", Limits(shape, 0.0, 0.0, 0.0), 1.0, 0)
    _search(np.ones((2, 2)), request, 0, 1, Pace(Deadline(), ignore))


def _search(
    target: Reals, request: FitRequest, chain: int, rounds: int, pace: Pace
) -> tuple[float, Beam]:
    """Add segments one by one; then disturb them again and again, and keep what is better."""
    rng = request.random(chain)
    draft = Draft(np.ones(target.shape), request.limits, rng)
    draft.aim(target)

    def fill() -> None:
        while len(draft) < request.max_segments and pace.deadline.left():
            if (seed := draft.seed(rng.uniform(0.2, 0.9))) is None:
                break
            draft.add(seed)
            draft.improve(3, _JUMPS)

    fill()
    best = current = draft.value(), draft.snapshot()
    for done in pace.shares(rounds):
        if len(draft) > 1 and rng.random() < _DROP * (1 - done):
            draft.drop(int(np.argsort(draft.worth)[min(rng.geometric(0.5), len(draft)) - 1]))
            draft.improve(3, _JUMPS)
        else:
            weights = draft.beam.weights
            weights *= np.exp(rng.normal(0, _KICK * (1 - done), len(weights)))
            weights.clip(request.limits.min_weight, out=weights)
            draft.aim(target)
        fill()
        heat = _HEAT * (1 - done) * current[0] / len(target)
        for share in (1, 0.5, 0.25, 0):
            draft.improve(3, _JUMPS, share * heat)
        draft.drop_useless()
        if draft.value() < current[0] * (1 + _WORSE * (1 - done)):
            current = draft.value(), draft.snapshot()
            best = min(best, current, key=lambda found: found[0])
        else:
            draft.restore(current[1])
            draft.aim(target)
            draft.improve(1, 0)
    draft.restore(best[1])
    draft.aim(target)
    draft.improve(50, 0)
    return draft.value(), draft.beam
