import os

import pytest
from hypothesis import HealthCheck, settings

JIT_OFF = os.environ.get("NUMBA_DISABLE_JIT") == "1"

settings.register_profile(
    "leafseq",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=12 if JIT_OFF else int(os.environ.get("LEAFSEQ_EXAMPLES", "80")),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("leafseq")


def pytest_runtest_setup(item):
    if JIT_OFF and item.get_closest_marker("compiled"):
        pytest.skip("needs compiled kernels")
