"""Labs: programs, link changes, and that a lab never outlives its owner."""

from __future__ import annotations

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest
from support import PAIR, REPOSITORY, command_line, is_running, python, wait_until

import testbed


def test_a_link_change_reaches_the_packets() -> None:
    with testbed.Lab(PAIR) as lab:
        assert "1 received" in lab.exec("a", "ping", "-c", 1, "-W", 120, "b").stdout
        lab.link("wire", rate="2mbit", forward={"loss": "100%"})
        assert lab.exec("a", "ping", "-c1", "-W0.1", "b", check=False).returncode == 1
        wait_until(lambda: lab.status()["links"][0]["forward"]["lost"] == 1)
        lab.link("wire", forward={"loss": None})
        assert "1 received" in lab.exec("a", "ping", "-c1", "-W120", "b").stdout
        assert lab.status()["links"][0]["settings"].startswith("2 Mbit/s")


def test_a_program_gets_its_input_and_environment() -> None:
    with testbed.Lab(REPOSITORY / "topologies/dumbbell.yaml", engine="userspace") as lab:
        script = 'echo "$TESTBED_NODE $WORD $(/bin/cat)"'
        done = lab.exec("h3", "/bin/sh", "-c", script, input="read", env={"WORD": "set"})
        assert done.stdout == "h3 set read\n"
        assert {link["engine"] for link in lab.status()["links"]} == {"userspace"}


def test_testbeds_errors_are_told_from_a_programs() -> None:
    with testbed.Lab(PAIR) as lab:
        failing = ["sh", "-c", "echo error: mine >&2; exit 2"]
        with pytest.raises(testbed.FailedError, match="in a exited with 2\nerror: mine"):
            lab.exec("a", *failing)
        assert lab.exec("a", *failing, check=False).returncode == 2
        with pytest.raises(testbed.InputError, match="no node named `c`"):
            lab.exec("c", "true", check=False)
        with pytest.raises(testbed.InputError, match="cannot run `no-such-program`"):
            lab.exec("a", "no-such-program", check=False)
        with pytest.raises(testbed.InputError, match="did you mean `rate`"):
            lab.link("wire", rte="1mbit")
        with pytest.raises(subprocess.TimeoutExpired):
            lab.exec("a", "sleep", "infinity", timeout=0.1)


def test_a_topologys_errors_and_warnings_arrive(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr("tempfile.tempdir", os.getcwd())
    with pytest.raises(testbed.InputError, match="no node named `b`"):
        testbed.Lab({**PAIR, "hosts": ["a"]})
    links = [{"between": [host, "r"]} for host in PAIR["hosts"]]
    with pytest.warns(testbed.RunWarning, match="no route to other links\n  help: "):
        testbed.Lab({**PAIR, "routers": ["r"], "links": links, "routing": "manual"}).close()
    assert os.listdir() == []


def test_labs_are_private_and_end_with_their_block(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("TESTBED_STATE_DIR", str(Path("state").absolute()))
    with testbed.Lab(PAIR) as first, testbed.Lab(PAIR) as second:
        pids = {lab.status()["pid"] for lab in (first, second)}
        assert len(pids) == 2
        assert json.loads(command_line("status", "--json")) == []
        server = first.start("b", "sh", "-c", "echo up; exec sleep inf", stdout=subprocess.PIPE)
        assert server.stdout is not None
        assert server.stdout.readline() == "up\n"
    assert not any(is_running(pid) for pid in pids)
    server.communicate()
    assert server.returncode > 128
    with pytest.raises(testbed.InputError, match="the lab is closed"):
        first.exec("a", "true")


def test_a_lab_that_is_forgotten_ends() -> None:
    pid = testbed.Lab(PAIR).status()["pid"]
    assert not is_running(pid)


def test_a_lab_survives_ctrl_c_and_ends_at_sigkill_despite_a_forked_child() -> None:
    script = f"""
import os, signal, sys, tempfile, testbed
tempfile.tempdir = os.getcwd()
signal.signal(signal.SIGINT, lambda *_: None)
lab = testbed.Lab({PAIR!r})
os.killpg(0, signal.SIGINT)
if os.fork() != 0:
    print(lab.status()["pid"], flush=True)
sys.stdin.read()
"""
    with python("-c", script) as owner:
        assert owner.stdout is not None
        pid = int(owner.stdout.readline())
        assert is_running(pid)
        owner.send_signal(signal.SIGKILL)
        wait_until(lambda: not is_running(pid) and os.listdir() == [])
