"""These need Windows, or the Wine of .ci/check-windows, and the installed `clipdenoise.exe` on the PATH."""

import sys

import pytest


@pytest.fixture(autouse=True)
def on_windows(tmp_path, monkeypatch):
    if sys.platform != "win32":
        pytest.skip("needs Windows: .ci/check-windows runs it under Wine")
    monkeypatch.chdir(tmp_path)
