import json
import subprocess
import sys

import pytest

from tests.running import ROOT, environment, posix_only


@posix_only
@pytest.mark.slow
def test_damaged_files_give_a_result_or_one_line():
    command = [sys.executable, "-m", "tests.fuzzing", "0", "600"]
    done = subprocess.run(command, cwd=ROOT, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr[-2000:]
    outcomes = json.loads(done.stdout)
    assert outcomes["results"] > 100 and outcomes["refusals"] > 100
