import tomllib

import pytest
from safepacket.controller import Design
from safepacket.controller.problem.fields import Field
from safepacket.controller.problem.reader import read_problem

# An unstable plant with one state, small enough to certify within a test.
OVEN = """
name = "oven"
plant = { inputs = ["u"], period = 0.05, noise_std = { x = 0.1 }, next = { x = "1.05*x + u" } }
network = { delay = 1, loss = 0.05 }
safety = { horizon = 20, domain = { x = [-1.5, 1.5] }, initial = { x = [-0.1, 0.1] } }
controller = { packet = [["-0.45*x"], ["-0.1*x"]] }
"""


@pytest.fixture(scope="session")
def design_from():
    """Makes a design with no proof from the text of a problem file."""
    return lambda text: Design.unproved(read_problem(Field("test", "", tomllib.loads(text))))


@pytest.fixture
def oven_file(tmp_path):
    """In a folder as users have them: a space in its name, and a controller.py of their own."""
    folder = tmp_path / "my project"
    folder.mkdir()
    (folder / "controller.py").write_text("raise SystemExit('the user\\'s own controller.py was imported')\n")
    (folder / "oven.toml").write_text(OVEN)
    return folder / "oven.toml"
