"""``leafseq info``, and what the commands keep of a plan or say of a file."""

import json
import struct
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import leafseq
from cases import matrad_case
from dicom_plans import arc, beam, item, save
from leafseq.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text("4,0\n1,2\n")
    sliding = beam([(0, {"MLCX": [-10, -10, -5, -5]}), (1, {"MLCX": [5, 5, 10, 10]})], 2)
    sliding.ControlPointSequence[0].update(item(DoseRateSet=300, GantryAngle=40))
    save(Path("plan.dcm"), [arc([350, 20], ["CW", "NONE"]), sliding], {1: 2, 2: 30})
    limits = "leaf_speed = 25\ndose_rate = 600\ngantry_speed = 6\nmin_mu_per_degree = 0.1"
    Path("room.toml").write_text(f"leaf_widths = [5, 5]\n{limits}")

    def run(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()

    return run


def test_info(run):
    lines = [" ".join(line.split()) for line in run("info plan.dcm --bixel-mm 5").out.splitlines()]
    assert lines[1:4] == [
        "beam 1 arc 350 to 20 CW 0 0 2 2.0",
        "beam 2 sliding window 40 0 0 2 30.0 10.0",
        "total 4 32.0",
    ]
    assert "sets a limit of 0.1" in run("info plan.dcm --machine room.toml --plot a.pdf").out
    first, second = json.loads(run("info plan.dcm --machine room.toml --json").out)["beams"]
    assert (first["seconds"], first["violation_count"], second["seconds"]) == (5, 1, 6)
    assert second["sweep_mu"] > second["least_mu"] == pytest.approx(10)
    assert Path("a.pdf").stat().st_size
    assert "not a DICOM file" in run("info a.csv", 2).err


def test_a_flag_overrides_what_a_plan_says(run):
    line = "segment plan.dcm --dynamic --machine room.toml --dicom b.dcm"
    for flags, rate in [("", 300), ("--dose-rate 100", 100)]:
        assert "skipped beam 1 (beam 1): it is an arc" in run(f"{line} {flags}").err
        assert leafseq.read_plan("b.dcm").beams[0].dose_rate == rate


def test_json_keeps_isocenter_and_energy_and_is_not_taken_for_dicom(run):
    assert "--dicom" in run("segment a.csv --isocenter 0 0 3 --energy 10 -o b.dcm").err
    (field,) = leafseq.read("b.dcm")
    assert (field.isocenter, field.energy) == ((0, 0, 3), 10)


@pytest.mark.parametrize("rows", [17, 18, 19, 30])
def test_a_shift_onto_thin_leaves_loses_nothing(run, rows):
    np.savetxt("b.csv", np.random.default_rng(0).integers(1, 9, (rows, 3)), "%d", ",")
    done = run("segment b.csv --machine HD120 --bixel-mm 5 --shift --dicom b.dcm")
    assert "0.00%" in done.out
    assert ("shifted by +2.5 mm" in done.err, "averaged" in done.err) == (bool(rows % 2), False)


def test_align_takes_an_array_and_says_when_it_drops_segments():
    machine = leafseq.Machine.preset("HD120")
    assert machine.align(np.ones((2, 2)), bixel_mm=5).fluence.shape == (4, 2)
    apertures = leafseq.fit(np.ones((3, 2)), max_segments=1, effort=0.01)
    field = leafseq.Field("a", np.ones((3, 2)), segmentation=apertures)
    with pytest.warns(leafseq.FileNotice, match="its segments do not fit|averaged") as notices:
        assert machine.align(field, bixel_mm=3).segmentation is None
    assert "dropped" in str(notices[-1].message)


@pytest.mark.parametrize(
    ("flag", "content", "message"),
    [
        ("--mlc", b"-10,,0,5", "line 1: a cell between two boundaries is empty"),
        ("--mlc", b"-10;0;;5", "is empty"),
        ("--mlc", b"-10\t\t0\t5", "is empty"),
        ("--mlc", b'-10\n""\n0\n5\n', "line 2"),
        ("--machine", b'collimator = "HD120"\nx_jaws = 0', "true or false"),
        ("--machine", b"VOSTL\0\0\0\1\2", "a Varian trajectory log"),
        ("", b"VOSTL\0\0\0\1\2", "a Varian trajectory log"),
        ("", b"\x1318/05/14 01:23:45 Z\x06+10:00\0\1", "an Elekta treatment record log"),
    ],
)
def test_a_file_that_will_not_do_says_why(run, flag, content, message):
    Path("x").write_bytes(content)
    assert message in run(f"segment {'a.csv' * bool(flag)} {flag} x --bixel-mm 5", 2).err


@pytest.mark.parametrize("content", [",-5,0,5", "-10\n\n-5\n0\n5"])
def test_a_gap_that_may_be_layout_gets_a_note(run, content):
    Path("x").write_text(content)
    assert "is a boundary missing?" in run("segment a.csv --mlc x --bixel-mm 5").err


def test_a_machine_file_may_have_two_layers(run):
    Path("two.toml").write_text("leaf_widths = [5, 5]\nsecond_leaf_widths = [5, 5, 5]\nreach = 9")
    assert "reach sets a limit of 9" in run("check plan.dcm --machine two.toml", 1).out
    assert "two has two layers" in run("segment a.csv --machine two.toml --bixel-mm 5", 2).err


def test_matrad(run):
    workspace = matrad_case() | {"resultGUI": {"w": np.ones(6)}}
    savemat("a.mat", workspace)
    assert leafseq.read("a.mat")[0].isocenter == (8, 19, 34)
    savemat("a.mat", workspace | {"pln": {"radiationMode": "electrons"}})
    assert "'electrons'" in run("segment a.mat", 2).err

    savemat("b.mat", {"a": np.eye(2)})
    name, data = struct.pack("<HH4s", 1, 4, b"note"), Path("b.mat").read_bytes()
    body = struct.pack("<4I", 6, 8, 17, 0) + name + name.replace(b"note", b"MCOS")
    Path("b.mat").write_bytes(data[:128] + struct.pack("<II", 14, len(body)) + body + data[128:])
    assert "skipped 'note'" in run("segment b.mat").err
