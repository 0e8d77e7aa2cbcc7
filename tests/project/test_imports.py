"""Imports point one way."""

import ast
import subprocess
import sys
from importlib.util import resolve_name

import pytest
from support import ROOT

ALLOWED = {
    "common": set(),
    "plant_node": {"common"},
    "channel_emulator": {"common", "plant_node"},
    "controller": {"common", "plant_node"},
    "firmware": {"common", "plant_node", "controller"},
    "hil": {"common", "plant_node", "controller", "firmware", "channel_emulator"},
    "cli": {"common", "plant_node", "controller", "firmware", "channel_emulator", "hil"},
}


def imports(folder):
    """(file, absolute name) for every import, also those inside functions."""
    for path in sorted((ROOT / folder).rglob("*.py")):
        if not (path.parent / "__init__.py").exists():
            continue  # Files for a board or for the user, which the package only carries.
        package = ".".join(["safepacket", *path.relative_to(ROOT).parent.parts])
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                yield from ((path.name, f"{module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize("folder", ALLOWED)
def test_a_folder_imports_only_those_below_it(folder):
    own = [(file, name) for file, name in imports(folder) if name.startswith("safepacket.")]
    assert own
    assert [(file, name) for file, name in own if name.split(".")[1] not in ALLOWED[folder] | {folder}] == []


def test_the_checker_imports_no_solver_and_no_floating_point_library():
    forbidden = {"synthesis", "cvxpy", "clarabel", "scs", "scipy", "numpy"}
    assert [
        found for found in imports("controller/certificate") if forbidden & set(found[1].split("."))
    ] == []


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-P", "-X", "importtime", "-m", "safepacket.cli", "--help"]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    loaded = {line.rpartition("|")[2].strip() for line in lines}
    assert "typer" in loaded
    assert not loaded & {"numpy", "sympy", "cvxpy", "zmq", "matplotlib", "serial", "flint"}
