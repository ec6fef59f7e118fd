import os

import matplotlib
import pytest
from truth import mixed_frame

from flexcode_stats import flexcode

matplotlib.use("Agg")
if "PYTEST_XDIST_WORKER" in os.environ:  # every core has a worker, so more threads only contend
    os.environ.setdefault("LOKY_MAX_CPU_COUNT", "1")


@pytest.fixture(scope="session")
def frame():
    return mixed_frame(600)


@pytest.fixture(scope="session")
def fresh():
    return mixed_frame(1500, seed=1)


@pytest.fixture(scope="session")
def forest(frame):
    return flexcode("z ~ x1 + x2 + C(g)", frame, basis="fourier", regression="rf")


@pytest.fixture(scope="session")
def default(frame):
    return flexcode("z ~ x1 + x2 + g", frame)
