import pytest
from network.rig import Command, DeployedNode, small_design


@pytest.fixture
def start():
    """Starts commands in the background, and ends those that the test leaves running."""
    started = []

    def start(*arguments, **options):
        started.append(Command(*arguments, **options))
        return started[-1]

    yield start
    for command in started:
        if command.process.returncode is None:
            command.kill()


@pytest.fixture(scope="session")
def small(tmp_path_factory):
    """A design with τ = 2 and p = 0 at 50 Hz, and its file."""
    return small_design(tmp_path_factory.mktemp("small"))


@pytest.fixture
def deployed(small):
    node = DeployedNode(small[0])
    yield node
    node.close()
