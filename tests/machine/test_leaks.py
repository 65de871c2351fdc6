import numpy as np
import pytest

from leafseq import Collimator, Machine, read
from plans import beam, save

LEAKY = Machine(Collimator([-5, 0, 5], reach=20), transmission=0.1, dosimetric_gap=2)


def fluence_read(tmp_path, devices, machine):
    path = save(tmp_path / "plan", [beam([(0, devices), (1, {})])], {1: 10})
    (field,) = read(path, machine=machine, bixel_mm=5)
    return field.fluence, field.geometry.x_edges[[0, -1]].tolist()


def test_leaves_pass_light_within_the_jaws_and_a_shut_pair_leaks(tmp_path):
    fluence, span = fluence_read(tmp_path, {"ASYMX": [-10, 5], "MLCX": [-5, 2, 0, 2]}, LEAKY)
    assert span == [-10, 5]
    assert fluence == pytest.approx(np.array([[2.8, 10, 2.8], [1, 1, 4.6]]))


def test_without_jaws_the_light_ends_at_the_reach(tmp_path):
    fluence, span = fluence_read(tmp_path, {"MLCX": [-4, -4, 4, 4]}, LEAKY)
    assert span == [-20, 20]
    assert fluence == pytest.approx(np.array([[1, 1, 1, 10, 10, 1, 1, 1]] * 2))


def test_two_layers_multiply(tmp_path):
    layers = {"ASYMX": [-10, 10], "MLCX1": [-9, -9, -1, -1], "MLCX2": [-4, -4, 4, 4]}
    assert fluence_read(tmp_path, layers, LEAKY)[0][0] == pytest.approx([1, 10, 1, 0.1])


def test_the_collimator_presets_do_not_leak(tmp_path):
    devices = {"ASYMX": [-10, 5], "MLCX": [-5, 2, 0, 2]}
    for name in ("millennium120", "hd120", "agility", None):
        assert fluence_read(tmp_path, devices, name)[0].tolist() == [[10]]


@pytest.mark.parametrize(
    ("name", "leaves", "leaks"),
    [
        ("truebeam", "millennium120", (0.015, 1.5)),
        ("truebeam_hd", "hd120", (0.012, 0.9)),
        ("versa", "agility", (0.004, 0)),
    ],
)
def test_whole_machines(name, leaves, leaks):
    machine = Machine.preset(name)
    assert (machine.name, machine.collimator) == (name, Collimator.preset(leaves))
    assert (machine.transmission, machine.dosimetric_gap) == leaks
