"""``leafseq beams``, and ``leafseq fit`` on its choice."""

import json
import re
from pathlib import Path

import pytest

import leafseq
from cases import ROOT
from leafseq.cli import main

CASE = str(ROOT / "examples/cshape_36beam_10mm.npz")
QUICK = ["beams", CASE, "--count", "3", "--effort", "0.03"]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.compiled
def test_the_choice_is_printed_drawn_and_fitted(capsys):
    assert main([*QUICK, "--fixed", "2", "--plot", "angles.svg", "--dvh", "dvh.png"]) == 0
    printed = capsys.readouterr().out
    assert re.search(r"^gantry .* 20, 140, 260$", printed, re.M)
    chosen, spaced = map(float, re.search(r"^objective +(\S+) +(\S+)", printed, re.M).groups())
    assert chosen < spaced
    assert "equally spaced" in Path("angles.svg").read_text()
    assert Path("dvh.png").stat().st_size

    beams = re.search(r"--beams (\S+)\.", printed)[1]
    options = ["--max-segments", "9", "--effort", "0.02", "--machine", "truebeam"]
    assert main(["fit", CASE, "--beams", beams, *options, "--dicom", "plan.dcm"]) == 0
    assert "No plan on these beams" in capsys.readouterr().out
    angles = [field.gantry_angle for field in leafseq.read("plan.dcm")]
    assert 20 in angles == [10 * int(beam) for beam in beams.split(",")]


@pytest.mark.compiled
def test_json_holds_what_the_function_returns(capsys):
    assert main([*QUICK, "--json", "--time-penalty", "2", "--seed", "3"]) == 0
    chosen = json.loads(capsys.readouterr().out)["chosen"]
    fit = leafseq.choose_beams(leafseq.read_dose_case(CASE), 3, effort=0.03, time_penalty=2, seed=3)
    assert (tuple(chosen["beams"]), chosen["objective"]) == (fit.beams, fit.objective)
    assert chosen["score"] == fit.objective + 2 * fit.delivery_time


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--count 37", "--count is 37, but the case has only 36 beams"),
        ("--fixed 1,x", "no list of indices"),
        ("--fixed 1,1", "--fixed names beam 1 twice"),
        ("--fixed 36", "--fixed[0] is 36"),
        ("--plot angles.gif", "the ending of --plot"),
        ("--dvh no/dvh.png", "its folder does not exist"),
    ],
)
def test_errors(flags, message, capsys):
    assert main([*QUICK, *flags.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(Path().iterdir())
