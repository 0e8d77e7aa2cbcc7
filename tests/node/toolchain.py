"""Skipping by package, and compiling as strictly as gcc can."""

import subprocess

import pytest
from safepacket.firmware import tools
from safepacket.firmware.nodes import NODE_PACKAGES

STRICT = ["-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Wshadow", "-pedantic", "-Werror"]
SANITISED = ["-g", "-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
GXX = tools.Package("g++", "g++")


def need(*packages):
    if absent := tools.missing(packages):
        pytest.skip("needs " + ", ".join(package.name for package in absent))


def need_node(spec):
    need(*NODE_PACKAGES[spec])


def execute(program, *arguments, **options):
    """Returns the standard output as bytes. Any failure, a sanitiser's included, fails the test."""
    done = subprocess.run(
        tools.command_line(str(program), *arguments), capture_output=True, timeout=300, **options
    )
    assert done.returncode == 0, (done.stderr + done.stdout[-2000:]).decode(errors="replace")
    return done.stdout
