"""The search for few segments of good dose, by the alternating direction method of multipliers.

A free fluence serves the dose, and the segments are fitted to it. A spring between the two, and its
accumulated force, steer the free fluence towards what the segments can deliver, while the other
beams make up for the difference. The spring stiffens until the two agree.
"""

import math

import numpy as np

from leafseq_kernels.fitting.beam import Beam
from leafseq_kernels.support.jit import Reals

from ..dose.objective import Objective
from ..support.clock import Deadline
from .demands import FitRequest
from .draft import Draft
from .running import Pace

# The spring's stiffness, as a share of each bixel's curvature: at first, when the search ends and
# the polishing begins, and at last.
_STIFFNESS = 5e-5, 6e-3, 0.15
_SEARCH = 0.85  # The share of the rounds before polishing.
_GAIN = 0.15  # Of the accumulated force, for each round. Stable below _STEPS * (1 - _MOMENTUM).
_LEAK = 0.01  # Of that force. Without it, a difference that cannot be closed would wind it up.
_STEPS, _MOMENTUM, _LAST_MOMENTUM = 3, 0.9, 0.95
_JUMPS = 5
_REVIEW = 20  # Rounds between looks for segments to replace.


def search(
    objective: Objective,
    request: FitRequest,
    start: tuple[Reals, list[Beam] | None],
    chain: int,
    rounds: int,
    pace: Pace,
) -> list[Beam]:
    """Return the best segments seen. `start` is a free fluence, and segments if there are any."""
    objective, rng, penalty = objective.copy(), request.random(chain), request.limits.time_penalty
    curvature, free = objective.curvature, start[0]
    softness = objective.mask / np.where(objective.mask, curvature, 1)
    drafts = [Draft(own, request.limits._replace(time_penalty=0.0), rng) for own in curvature]
    for b, draft in enumerate(drafts):
        if start[1]:
            draft.restore(start[1][b])
        draft.aim(free[b])
    _share_out(drafts, request.max_segments, pace.deadline)

    def score(delivered: Reals) -> float:
        time = sum(draft.beam.weights.sum() for draft in drafts)
        return float(objective.evaluate(delivered)[0] + penalty * time)

    delivered = free + [draft.misfit.excess for draft in drafts]
    best, best_beams = score(delivered), [draft.snapshot() for draft in drafts]
    ahead, force = free, np.zeros(free.shape)
    for k, done in enumerate(pace.shares(rounds)):
        stiffness = math.exp(np.interp(done, (0, _SEARCH, 1), np.log(_STIFFNESS)))
        target = free + force / stiffness
        for draft, own in zip(drafts, target, strict=True):
            draft.limits = draft.limits._replace(time_penalty=2 * penalty / stiffness)
            draft.aim(own)
            draft.improve(1, _JUMPS)
        if done < _SEARCH and len(draft := drafts[rng.integers(len(drafts))]):
            draft.reshape(int(rng.integers(len(draft))), rng.uniform(0.3, 1), _JUMPS)
        if k % _REVIEW == _REVIEW - 1:
            for draft in drafts:
                draft.drop_useless()
            if done < 0.7 * _SEARCH:
                _share_out(drafts, request.max_segments, pace.deadline)
        delivered = target + [draft.misfit.excess for draft in drafts]
        if (done > _SEARCH or k % _REVIEW == 0) and (value := score(delivered)) < best:
            best, best_beams = value, [draft.snapshot() for draft in drafts]

        momentum = _MOMENTUM if done < _SEARCH else _LAST_MOMENTUM
        if done < _SEARCH:
            force *= 1 - _LEAK
            force += _GAIN * (1 - 0.8 * done / _SEARCH) * stiffness * (free - delivered)
        spring = stiffness * delivered - force
        for _ in range(_STEPS):
            new = np.maximum(ahead - softness * objective.gradient(ahead) + spring, 0) / (
                1 + stiffness
            )
            ahead, free = new + momentum * (new - free), new
    return best_beams


def _share_out(drafts: list[Draft], max_segments: int, deadline: Deadline) -> None:
    """Give each spare segment to the beam with the most misfit for each segment that it has."""
    waiting = list(drafts)
    while waiting and sum(map(len, drafts)) < max_segments and deadline.left():
        draft = max(waiting, key=lambda draft: draft.misfit_alone() / (len(draft) + 1))
        if seed := draft.seed(0.6):
            draft.add(seed)
            draft.improve(5, _JUMPS)
        else:
            waiting.remove(draft)
