"""The constraints' names, and the codes that kernels know them by."""

from typing import Any, Literal, TypeAlias, get_args

from leafseq_kernels.support.constraints import ICC, ICC_TGC, NONE

from .errors import InputError
from .options import choice

Constraint: TypeAlias = Literal["none", "icc", "tgc", "icc+tgc", "rectangle"]
ConvexConstraint: TypeAlias = Literal["none", "icc"]

CONVEX = get_args(ConvexConstraint)
CONSTRAINTS: tuple[Constraint, ...] = get_args(Constraint)
SWEEP: dict[Constraint, int] = {"none": NONE, "icc": ICC, "icc+tgc": ICC_TGC}
"""The sweep constraints."""


def check_convex(constraint: Any) -> bool:
    """Accept "none" and "icc", and say whether it is "icc"."""
    if type(constraint) is not str or constraint not in CONVEX:
        if isinstance(constraint, str) and constraint in set(CONSTRAINTS) - set(CONVEX):
            raise InputError(
                f"constraint is {constraint!r}, under which delivery time is not convex; "
                "choose from 'none', 'icc'"
            )
        choice("constraint", constraint, CONVEX)
    return bool(constraint == "icc")
