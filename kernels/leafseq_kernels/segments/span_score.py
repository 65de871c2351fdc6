"""How the greedy methods rank the spans of a row.

Idea: every nonzero step of a row costs a later segment, and every unit of time that a row wastes
narrows its later choices. So reward an end that cancels a step, and punish one that makes a new
step or wastes time. The coefficients were fitted on seeded synthetic fields.
Cost: O(1).
"""

from typing import NamedTuple

from ..support.jit import helper

CLOSED = -0.5
"""The score of a closed pair."""


class Blur(NamedTuple):
    """`noise` blurs the ranking of spans, in a way that `seed` decides."""

    seed: int
    noise: float


@helper
def end_score(step: int, weight: int) -> float:
    """Score one end of a span, where the row rises by `step` into the span."""
    waste = max(0, weight - max(0, step))
    return float(int(step == weight) - 1.5 * int(step == 0) - 0.5 * waste / weight)


@helper
def jitter(blur: Blur, place: int) -> float:
    """Return a number in 0..noise that looks random and depends only on the arguments."""
    mixed = ((blur.seed & 0xFFFFFFFF) * 0x3C6EF35F + place) & 0xFFFFFFFF
    for _ in range(2):
        mixed = ((mixed ^ (mixed >> 15)) * 0x2C1B3C6D) & 0xFFFFFFFF
    return blur.noise * (mixed / 2**32)
