"""The constraints' names, and the codes that kernels know them by."""

from typing import Literal, TypeAlias, get_args

from leafseq_kernels.support.constraints import ICC, ICC_TGC, NONE

Constraint: TypeAlias = Literal["none", "icc", "tgc", "icc+tgc", "rectangle"]

CONSTRAINTS: tuple[Constraint, ...] = get_args(Constraint)
SWEEP: dict[Constraint, int] = {"none": NONE, "icc": ICC, "icc+tgc": ICC_TGC}
"""The sweep constraints."""
