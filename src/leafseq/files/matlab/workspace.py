"""matRad workspaces: the bixels of ``stf`` with the weights ``resultGUI.w``.

A workspace holds dose cubes and objects, some of which SciPy cannot load, and SciPy crashes on a
damaged one. So the few numbers that are needed are picked out of the format 5 elements directly.
"""

import io
import struct
import zlib
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import IO

import numpy as np

from leafseq_kernels.support.jit import Reals

from ...machine.bixels import fields_from_bixels
from ...machine.field import Field
from ...support.arrays import check_entries
from ...support.errors import InputError
from ...support.memory import MAX_BYTES, check_memory
from ..noise import without_noise

_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _NUMERIC, _COMPLEX = 2, range(6, 16), 0x800


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        start, at = at + 8, at + 8 + size + (-size % 8 if kind != _COMPRESSED else 0)
        if kind >> 16:  # A small element keeps its data in its tag.
            kind, size, start, at = kind & 0xFFFF, kind >> 16, start - 4, start
        if start + size > len(data):
            raise InputError("it is cut short")
        yield kind, data[start : start + size]


class _Value:
    """A MATLAB array, parsed only as far as it is used."""

    def __init__(self, data: memoryview, order: str, name: str) -> None:
        self._parts, self._order, self._name = list(_elements(data, order)), order, name
        self._flags = struct.unpack_from(order + "I", self._parts[0][1])[0] if self._parts else 0

    def numbers(self, count: int | None = None) -> Reals:
        if self._flags & 0xFF not in _NUMERIC or self._flags & _COMPLEX:
            raise InputError(f"{self._name} does not hold real numbers")
        kind, data = self._parts[3]
        values = np.frombuffer(data, self._order + _TYPES[kind]).astype(np.float64)
        if count not in (None, len(values)):
            raise InputError(f"{self._name} has {len(values)} values, not {count}")
        return values

    def each(self, field: str, default: bool = False) -> list["_Value"]:
        """Return a field of each element of a struct array. With `default`, it may be absent."""
        if self._flags & 0xFF != _STRUCT:
            raise InputError(f"{self._name} is not a struct")
        (width,), packed = (
            struct.unpack(self._order + "i", self._parts[3][1]),
            bytes(self._parts[4][1]),
        )
        names = [packed[k : k + width].partition(b"\0")[0] for k in range(0, len(packed), width)]
        if field.encode() not in names:
            if default:
                return []
            raise InputError(f"{self._name} has no field {field}")
        found = self._parts[5:][names.index(field.encode()) :: len(names)]
        places = [f"({k + 1})" if len(found) > 1 else "" for k in range(len(found))]
        return [
            _Value(data, self._order, f"{self._name}{k}.{field}")
            for k, (_, data) in zip(places, found, strict=True)
        ]


def is_workspace(names: Collection[str]) -> bool:
    return "stf" in names or "resultGUI" in names


def read_workspace(file: IO[bytes], names: list[str]) -> list[Field]:
    """`names` lists the file's variables in order."""
    if missing := [name for name in ("stf", "resultGUI") if name not in names]:
        raise InputError(
            f"it is a matRad workspace without {missing[0]}, so it holds no placed fluence"
        )
    stf, result = (_variable(file, names.index(name), name) for name in ("stf", "resultGUI"))
    weights = result.each("w")[0].numbers()
    rays = [np.array([p.numbers(3) for p in own.each("rayPos_bev")]) for own in stf.each("ray")]
    if len(weights) != sum(map(len, rays)):
        raise InputError(
            f"resultGUI.w has {len(weights)} weights, but stf has {sum(map(len, rays))} rays; "
            "only photon plans, with one bixel for each ray, are read"
        )
    check_entries(weights := without_noise(weights, "resultGUI.w"), "resultGUI.w")
    gantry, couch, turn, sizes = (
        [
            float(value.numbers(1)[0])
            for value in stf.each(key, key in ("couchAngle", "collimatorAngle"))
        ]
        or [0.0] * len(rays)
        for key in ("gantryAngle", "couchAngle", "collimatorAngle", "bixelWidth")
    )
    if (weights == np.floor(weights)).all():
        weights = weights.astype(np.int64)
    fields = []
    for k, own in enumerate(np.split(weights, np.cumsum([len(r) for r in rays])[:-1])):
        (field,) = fields_from_bixels(own, rays[k][:, 0], rays[k][:, 2], bixel_mm=sizes[k])
        fields.append(
            replace(
                field,
                name=f"beam {k + 1}",
                gantry_angle=gantry[k],
                couch_angle=couch[k],
                collimator_angle=turn[k],
            )
        )
    return fields


def _variable(file: IO[bytes], number: int, name: str) -> _Value:
    file.seek(126)
    order = "<" if file.read(2) == b"IM" else ">"
    for _ in range(number):
        file.seek(struct.unpack(order + "II", file.read(8))[1], io.SEEK_CUR)
    kind, size = struct.unpack(order + "II", file.read(8))
    check_memory(size, name, "save only stf and resultGUI.w")
    data = memoryview(file.read(size))
    if kind == _COMPRESSED:
        check_memory(
            struct.unpack(order + "II", zlib.decompressobj().decompress(data, 8))[1],
            name,
            "save only stf and resultGUI.w",
        )
        unpacker = zlib.decompressobj()
        kind, data = next(_elements(memoryview(unpacker.decompress(data, MAX_BYTES + 16)), order))
        if not unpacker.eof:
            raise InputError(f"{name} is cut short")
    if kind != _MATRIX:
        raise InputError(f"{name} is damaged")
    return _Value(data, order, name)
