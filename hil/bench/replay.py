"""Commands for a person to paste."""

import os
import shlex
import subprocess


def command_text(words: list[str]) -> str:
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
