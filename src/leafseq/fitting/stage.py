"""The beams of a fit: which ports they may have, and what segments in those ports deliver."""

from dataclasses import replace

import numpy as np

from leafseq_kernels.fitting.beam import CONNECTED, FREE, Beam
from leafseq_kernels.support.jit import Array

from ..machine.field import Field
from ..machine.placed import PlacedApertures
from ..machine.violations import refuse_violations
from ..segments.apertures import Apertures
from ..support.errors import InputError
from ..support.spelling import label
from .demands import Demands
from .ports import Port, on_machine, plain_port, ports_of, tell_shifts, to_sweep
from .shapes import largest_area, obeys, to_steps


class Stage:
    """Making one refuses what cannot be fitted.

    `masks` says which bixels of each field exist, and `lit` which must be within reach.
    """

    def __init__(
        self, fields: list[Field], masks: list[Array], demands: Demands, lit: list[Array]
    ) -> None:
        self.fields, self.masks, self.demands, self._lit = fields, masks, demands, lit
        if machine := demands.machine:
            pairs = zip(fields, lit, strict=True)
            self.fields = [on_machine(field, mask, machine) for field, mask in pairs]
            tell_shifts(fields, self.fields)
        if demands.min_area:
            ports = (
                port for own in self.choices(lit if machine else masks, demands) for port in own
            )
            largest = max((largest_area(p.exists, p.heights, p.limits) for p in ports), default=0)
            if demands.min_area > largest:
                raise InputError(
                    f"{label('min_area')} is {demands.min_area:g}, "
                    f"but no legal segment opens over {largest:g} bixels"
                )

    def choices(self, lit: list[Array], scaled: Demands) -> list[list[Port]]:
        """Return the ways to cover the lit bixels with ports: one, or two if a field is wide."""
        beams = [b for b, own in enumerate(lit) if own.any()]
        if not (machine := scaled.machine):
            return [[plain_port(b, self.masks[b], scaled.limits) for b in beams]]
        if scaled.constraint == "icc":
            machine = replace(machine, interdigitation=False)
        if scaled.min_area or not (machine.leaks or machine.narrowest):  # Close jaws gain nothing.
            lit = self._lit
        whole, split = (
            [
                port
                for b in beams
                for port in ports_of(
                    b, self.fields[b], (self.masks[b], lit[b]), machine, scaled.limits, wide
                )
            ]
            for wide in (True, False)
        )
        return [whole] if len(whole) == len(split) else [whole, split]

    def apertures(self, ports: list[Port], beams: list[Beam], unit: float) -> list[Apertures]:
        """Return each field's segments, in the user's units."""
        return [
            self._apertures(
                field, [(p, own) for p, own in zip(ports, beams, strict=True) if p.beam == b], unit
            )
            for b, field in enumerate(self.fields)
        ]

    def no_segments(self, field: Field) -> Apertures:
        """Return those of a beam that stays dark."""
        return self._apertures(field, [], 1)

    def _apertures(self, field: Field, parts: list[tuple[Port, Beam]], unit: float) -> Apertures:
        demands, (m, n) = self.demands, field.fluence.shape
        unit = demands.weight_unit(unit)
        if not (machine := demands.machine):
            beam = parts[0][1] if parts else Beam(np.zeros(0), np.zeros((m, 0, 2)))
            return Apertures.of(*to_steps(beam, unit, demands.min_weight), n, demands.constraint)
        sweeps = []
        for port, beam in parts:
            assert port.frame
            if len((steps := to_steps(beam, unit, demands.min_weight)).mu):
                in_mu = steps._replace(mu=demands.mu_per_unit * steps.mu)
                sweeps.append(to_sweep(in_mu, port.frame, machine))
        result = PlacedApertures.laid(
            tuple(sweeps), machine, demands.mu_per_unit, field, demands.constraint
        )
        for written in result.beams(field.name):
            refuse_violations(written, machine)
        return result

    def allows(self, plan: list[Apertures]) -> bool:
        """Whether an earlier fit's segments, for these fields, meet all the demands."""
        demands = self.demands
        return (
            sum(map(len, plan)) <= demands.max_segments
            and sum(own.delivery_time for own in plan) <= demands.max_time
            and all(
                len(own) <= (demands.max_per_beam or len(own))
                and (own.weights >= demands.min_weight).all()
                and self._is_legal(own, b)
                for b, own in enumerate(plan)
            )
        )

    def _is_legal(self, own: Apertures, b: int) -> bool:
        demands, geometry = self.demands, self.fields[b].geometry
        if not isinstance(own, PlacedApertures):
            inside = not demands.machine and not own.matrix[~self.masks[b]].any()
            return inside and obeys(own.left, own.right, np.ones(len(own.matrix)), demands.limits)
        same = (own.machine, own.mu_per_unit) == (demands.machine, demands.mu_per_unit)
        if not same or own.field.geometry != geometry:
            return False
        assert geometry
        x, y = geometry.x_edges, geometry.y_edges
        left, right = (np.interp(side, x, np.arange(len(x))) for side in own.openings())
        heights = np.diff(np.interp(own.machine.collimator.boundaries, y, np.arange(len(y))))
        limits = demands.limits._replace(shape=CONNECTED if demands.connected else FREE)
        return demands.constraint in ("none", own.constraint) and obeys(
            left, right, heights, limits
        )
