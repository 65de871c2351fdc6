"""What users pickled with a released version still opens."""

import pickle
import subprocess
import sys

import pytest

from cases import ROOT
from stored.released import objects

STORED = ROOT / "tests/stored/b6a3838.pickle"


def test_pickles_of_b6a3838_load_and_equal_fresh_results():
    stored, fresh = pickle.loads(STORED.read_bytes()), objects()
    assert stored.keys() == fresh.keys()
    for name, old in stored.items():
        assert (type(old), repr(old)) == (type(fresh[name]), repr(fresh[name]))
        assert isinstance(old, Exception) or old == fresh[name], name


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
