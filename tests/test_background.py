"""The suite passes as a shell's background job, in which Ctrl-C is ignored."""

import signal
import subprocess
import sys

import pytest


def test_ctrl_c_is_heard():
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


def test_ctrl_c_is_heard_in_a_background_job():
    suite = [sys.executable, "-m", "pytest", "-q", f"{__file__}::test_ctrl_c_is_heard"]
    done = subprocess.run(["sh", "-c", '"$@" & wait $!', "sh", *suite], capture_output=True)
    assert done.returncode == 0, done.stdout.decode()
