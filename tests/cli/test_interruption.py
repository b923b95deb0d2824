import os
import select
import signal
import subprocess
import sys

import numpy as np
import pytest

pty = pytest.importorskip("pty")

# Stuck where it hurts most: in the middle of the output, under a bar, with a thread that Python
# would wait for, in code that swallows KeyboardInterrupt.
STUCK = """
import contextlib, pathlib, signal, threading, time
import mcmckde, pandas
from mcmckde.core import progress
from mcmckde.cli.main import main

def write_text(path, text, **_):
    path.write_bytes(b"half")
    threading.Thread(target=time.sleep, args=[600]).start()
    with progress.progress("Stuck"):
        while True:
            with contextlib.suppress(KeyboardInterrupt):
                time.sleep(0.05)  # A signal just before a sleep is only seen after it.

signal.signal(signal.SIGINT, signal.default_int_handler)
progress.QUIET_SECONDS, pathlib.Path.write_text = 0, write_text
mcmckde.summary = lambda *_, **__: pandas.DataFrame()
main()
"""
SHOW_CURSOR = b"\x1b[?25h"


def read_until(terminal, wanted):
    seen = b""
    while wanted not in seen:
        assert select.select([terminal], [], [], 60)[0], seen
        seen += os.read(terminal, 4096)
    return seen


def test_ctrl_c_ends_a_stuck_command_and_leaves_the_cursor_and_the_old_output(z, tmp_path):
    np.save(tmp_path / "t.npy", z)
    (tmp_path / "out.csv").write_text("old")
    terminal, end = pty.openpty()
    words = [sys.executable, "-c", STUCK, "summary", tmp_path / "t.npy", "-o", tmp_path / "out.csv"]
    with subprocess.Popen(words, stderr=end, env=os.environ | {"TERM": "xterm"}) as command:
        try:
            read_until(terminal, b"Stuck")
            command.send_signal(signal.SIGINT)
            assert b"Traceback" not in read_until(terminal, SHOW_CURSOR)
            assert command.wait(60) == 130
        finally:
            command.kill()
            os.close(terminal)
            os.close(end)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.csv", "t.npy"]
    assert (tmp_path / "out.csv").read_text() == "old"
