"""A long wait for the compiler says so, once, while it lasts."""

import time

import numpy as np
import pytest

from jaxpv.runtime import compile_notice, device, kernel_cache
from jaxpv.runtime.compile_notice import NOTICE


@pytest.fixture
def wait(monkeypatch):
    """A new wait in a user's own program, which is long after a twentieth of a second."""
    wait = compile_notice.Wait()
    for module in (device, kernel_cache):
        monkeypatch.setattr(module, "WAIT", wait)
    monkeypatch.setattr(compile_notice, "PATIENCE", 0.05)
    monkeypatch.setattr(compile_notice, "is_our_process", lambda: False)
    return wait


def call(wait, capsys, kernels=2):
    """How often the notice had appeared by the time that each of a call's kernels was traced."""
    runner, seen = device.find_devices()[0], []
    for _ in range(kernels):

        def slow_to_trace(_, x):
            wait.alarm.join(5)
            seen.append(capsys.readouterr().err.count(NOTICE))
            return x

        runner.map(slow_to_trace, (), None, np.ones(1), work=device.CPU_POINTS)
    return seen


def test_each_call_from_python_says_so_once_while_it_waits(wait, capsys):
    assert [call(wait, capsys), call(wait, capsys)] == [[1, 0], [1, 0]]


def test_a_command_says_so_once_in_all(wait, capsys, monkeypatch):
    monkeypatch.setattr(compile_notice, "is_our_process", lambda: True)
    assert [call(wait, capsys), call(wait, capsys)] == [[1, 0], [0, 0]]


def test_a_short_wait_is_silent(wait, capsys, monkeypatch):
    monkeypatch.setattr(compile_notice, "PATIENCE", 3)
    with wait.compiling():
        pass
    wait.alarm.join()
    assert capsys.readouterr() == ("", "")


def test_short_waits_add_up(wait, capsys):
    for _ in range(40):
        with wait.compiling():
            time.sleep(0.01)
    assert capsys.readouterr() == ("", NOTICE + "\n")
