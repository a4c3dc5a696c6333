"""How to add an optional package to this installation."""

import importlib.util
import os
import shlex
import subprocess
import sys


def install_command(package: str) -> str:
    """For this very interpreter, whichever one the user's shell would find."""
    if importlib.util.find_spec("pip"):
        words = [sys.executable, "-m", "pip", "install", package]
    else:  # uv makes environments without pip.
        words = ["uv", "pip", "install", "--python", sys.executable, package]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
