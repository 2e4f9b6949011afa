import subprocess
import sys

from tests.needs import ROOT

PROGRAM = """
import sys
from agent.start_up import load_command
load_command("run")
print("numpy.f2py.f2py2e" in sys.modules, "unittest" in sys.modules)
import numpy.testing
from numpy.polynomial import Polynomial
numpy.testing.assert_equal(Polynomial([1, 2])(3), 7)
print("unittest" in sys.modules)
"""


def test_the_parts_of_numpy_that_the_agent_never_uses_load_only_on_use():
    said = subprocess.check_output([sys.executable, "-c", PROGRAM], cwd=ROOT, text=True)
    assert said.split() == ["False", "False", "True"]
