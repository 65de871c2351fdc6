"""What users pickled with a released version still opens."""

import pickle
from dataclasses import fields, is_dataclass

import numpy as np

from cases import ROOT
from stored.released import objects

STORED = ROOT / "tests/stored/b6a3838.pickle"


def same(first, second):
    if is_dataclass(first):
        return all(same(getattr(first, f.name), getattr(second, f.name)) for f in fields(first))
    if isinstance(first, Exception):
        return str(first) == str(second)
    return np.array_equal(first, second)


def test_pickles_of_b6a3838_load_and_equal_fresh_results():
    stored, fresh = pickle.loads(STORED.read_bytes()), objects()
    assert stored.keys() == fresh.keys()
    for name, old in stored.items():
        assert type(old) is type(fresh[name])
        assert same(old, fresh[name]), name
        assert repr(old) == repr(fresh[name])
