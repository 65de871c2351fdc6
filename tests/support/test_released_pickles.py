"""What users pickled with a released version still opens."""

import pickle
import subprocess
import sys

import pytest

import leafseq
from cases import ROOT
from stored.released import objects
from stored.released_5b89ca6 import described

STORED = ROOT / "tests/stored/b6a3838.pickle"


def test_pickles_of_b6a3838_load_and_equal_fresh_results():
    stored, fresh = pickle.loads(STORED.read_bytes()), objects()
    assert stored.keys() == fresh.keys()
    for name, old in stored.items():
        assert (type(old), repr(old)) == (type(fresh[name]), repr(fresh[name]))
        assert isinstance(old, Exception) or old == fresh[name], name


def test_what_5b89ca6_stored_opens_and_can_be_used(tmp_path):
    stored = pickle.loads(STORED.with_name("5b89ca6.pickle").read_bytes())
    for name, fresh in described().items():
        assert repr(stored[name]) == repr(fresh)
        assert stored[name] == fresh, name
    case, plan, machine = stored["case"], stored["dose_fit"], stored["machine"]
    assert (machine.name, machine.min_gap, machine.interdigitation) == ("room 1", 0.2, False)
    assert (case.structure_names, case.dose[0, 1]) == (["target", "organ"], 0.25)
    assert [field.gantry_angle for field in plan.fields] == [0, 90]
    leafseq.write_json(path := tmp_path / "a.json", [*plan.fields, stored["swept"], stored["fit"]])
    *_, swept, fitted = leafseq.read(path)
    assert (swept.trajectory, fitted.segmentation) == (stored["swept"].trajectory, stored["fit"])


@pytest.mark.compiled
def test_they_load_before_leafseq_is_imported():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer)['collimator'].name)"
    printed = subprocess.check_output([sys.executable, "-c", code], input=STORED.read_bytes())
    assert printed.strip() == b"hd120"


def test_new_pickles_name_no_inner_module():
    assert b"leafseq." not in pickle.dumps(objects())


def test_fields_can_still_be_keys():
    field = objects()["field"]
    assert {field: 1}[field] == 1
