"""Check a plan, on disk or in memory, against a machine."""

import os
from pathlib import Path

from ..machine.layout import as_they_are
from ..machine.machine import Machine, as_machine
from ..machine.sequenced import Sequenced, with_segments
from ..machine.violations import Violation, violations
from ..support.options import finite
from .atomic import PathLike
from .dicom.beams import treatment_beams
from .dicom.dataset import opened_plan
from .kinds import kind_of
from .naming import naming_errors
from .standard_input import as_file
from .stored import read_json


def check(
    plan: PathLike | Sequenced,
    machine: Machine | str,
    *,
    mu_per_unit: float | None = None,
) -> list[Violation]:
    """Return every place where a plan breaks the machine's limits.

    Parameters
    ----------
    plan : path, fit, Field or iterable of Field
        An RT Plan or leafseq's JSON; or sequenced fields on the machine's leaves. Fields are taken
        as they are, before `write_dicom` would adapt them.
    machine : Machine or str
        Speeds are worked out at the plan's own dose rate, or else the machine's.
    mu_per_unit : float, optional
        For fields, as in `write_dicom`.
    """
    machine = as_machine(machine)
    if mu_per_unit is None:
        mu_per_unit = getattr(plan, "mu_per_unit", None)
    else:
        mu_per_unit = finite("mu_per_unit", mu_per_unit, positive=True)
    beams = []
    if isinstance(plan, str | os.PathLike):
        with as_file(Path(plan)) as path:
            with naming_errors(path):
                stored = kind_of(path) == ".json"
            if stored:
                with naming_errors(path):
                    plan = read_json(path)
            else:
                with opened_plan(path) as dataset:
                    beams = [beam.points for beam in treatment_beams(dataset, path)]
    for field, _ in [] if beams else with_segments(plan):
        beams += as_they_are(field, machine, mu_per_unit)
    return [violation for beam in beams for violation in violations(beam, machine)]
