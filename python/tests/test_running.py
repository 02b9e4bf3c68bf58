"""`compare` and `run`: their arguments, their errors and warnings, and how they stop."""

from __future__ import annotations

import json
import os
import signal
import subprocess
from pathlib import Path
from typing import Any

import numpy
import pytest
from support import PAIR, REPOSITORY, command_line, experiment, is_running, python, wait_until

import testbed
from testbed._arguments import flags


def test_a_comparison_has_the_numbers_of_the_same_command_line() -> None:
    result = testbed.compare(
        "cubic",
        {"cc": "reno", "pacing": True},
        rate=["10mbit", "20mbit"],
        size="100kB",
        from_="receiver",
        to="sender",
        repetitions=numpy.int64(2),
        loss=None,
        pcap=False,
    )
    options = "--rate 10mbit,20mbit --size 100kB --from receiver --to sender --repetitions 2"
    senders = ["cubic", "{cc: reno, pacing: true}"]
    table = command_line("compare", *senders, *options.split(), "--out=typed")
    assert len(result.records) == 8
    assert result.records == json.loads(command_line("export", "typed"))
    assert repr(result) == table.rstrip()


def test_a_list_of_senders_or_experiments_gets_a_remedy() -> None:
    several: Any = ["cubic", "bbr"]
    with pytest.raises(testbed.InputError, match=r"as in compare\(\*senders\)"):
        testbed.compare(several)
    with pytest.raises(testbed.InputError, match=r"as in run\(\*experiments\)"):
        testbed.run(several)


def test_a_list_is_spelled_as_its_option_takes_it() -> None:
    options = {"rtt": ("1ms", "2ms"), "with_": [Path("a,b"), "c"], "until_clear": True, "jobs": 0}
    spelled = ["--rtt=1ms,2ms", "--with=a,b", "--with=c", "--until-clear"]
    assert flags("compare", options) == [*spelled, "--jobs=0"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rtts": "1ms"}, "^unexpected argument '--rtts'"),
        ({"rtts": None}, "^unexpected argument '--rtts'"),
        ({"rtts": False}, "^unexpected argument '--rtts'"),
        ({"spread": False}, "`false`"),
        ({"rate": 10}, "`10` has no unit"),
        ({"rate": []}, "the list for --rate is empty"),
        ({"rate": {"1mbit", "2mbit"}}, "takes text, numbers, paths, lists and dicts"),
    ],
)
def test_no_wrong_option_is_ignored(options: dict[str, Any], message: str) -> None:
    with pytest.raises(testbed.InputError, match=message) as caught:
        testbed.compare("cubic", "reno", **options)
    assert caught.value.result is None


def test_a_mistake_in_a_dict_is_pointed_at() -> None:
    with pytest.raises(testbed.InputError, match=r'(?s)"repetitons": 2.*mean `repetitions`\?$'):
        testbed.run(experiment(repetitons=2))
    assert os.listdir() == []


def test_what_the_machine_lacks_is_a_machine_error(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("PATH", "/nowhere")
    with pytest.raises(testbed.MachineError, match="qemu"):
        testbed.run(experiment(), vm=True)


def test_a_dict_finds_files_in_the_working_folder_and_resumes(
    capsys: pytest.CaptureFixture[str],
) -> None:
    Path("pair.yaml").write_text(json.dumps(PAIR))
    first = testbed.run(experiment(topology=Path("pair.yaml")), clock="ideal")
    second = testbed.run(experiment(topology="pair.yaml"), clock="ideal")
    assert first.paths == second.paths == [Path("results/experiment-ideal").absolute()]
    assert "nothing to do" in capsys.readouterr().err
    assert sorted(os.listdir()) == ["pair.yaml", "results"]


def test_a_file_and_a_dict_run_together() -> None:
    Path("-file.yaml").write_text(json.dumps(experiment(name="file")))
    result = testbed.run(Path("-file.yaml"), experiment(name="dict"), clock="ideal", out="my runs")
    assert [path.name for path in result.paths] == ["file", "dict"]
    assert [record["experiment"] for record in result.records] == ["file", "dict"]
    assert result._repr_markdown_().count("**Flow main (tcp)**") == 2


def test_topologies_as_dicts_name_their_rows() -> None:
    slow = {**PAIR, "name": "slow", "links": [{**PAIR["links"][0], "rate": "2mbit"}]}
    result = testbed.compare("cubic", "reno", path=[slow, PAIR], size="100kB", repetitions=1)
    rates = result.flows().groupby("topology")["path_rate_mbps"].max()
    assert rates.to_dict() == {"slow": 2, "topology-2": 10}


def test_a_failed_expectation_carries_the_result() -> None:
    too_fast = experiment(expect=[{"metric": "fct_ms", "below": 1}])
    with pytest.raises(testbed.FailedError, match=r"^1 expectation failed") as ran:
        testbed.run(too_fast, clock="ideal", out="out")
    with pytest.raises(testbed.FailedError, match=r"^1 expectation failed") as loaded:
        testbed.load("out")
    for error in (ran.value, loaded.value):
        assert error.result is not None
        assert error.result.records[0]["bytes"] == 100_000


def test_invalid_runs_give_warnings_when_run_and_when_loaded() -> None:
    broken = experiment(flows=[{"kind": "command", "from": "a", "run": "exit 7"}])
    with pytest.warns(testbed.RunWarning) as warnings:
        result = testbed.run(broken, clock="ideal", allow_invalid=True)
    assert any("is not valid" in str(warning.message) for warning in warnings)
    assert {warning.filename for warning in warnings} == {__file__}
    with pytest.warns(testbed.RunWarning, match="1 of 1 records .* not valid; .*7"):
        assert not testbed.load(*result.paths).flows()["valid"].any()


def test_missing_runs_give_a_warning() -> None:
    with pytest.warns(testbed.RunWarning, match="runs are missing, 1 in all"):
        result = testbed.run(experiment(repetitions=2), clock="ideal", shard="1/2")
    assert len(result.records) == 1


def start_long_suite() -> tuple[subprocess.Popen[str], int]:
    """Returns a Python that has stored the first runs of very many, and its binary's process."""
    suite = experiment(repetitions=5000)
    # A test that was started in the background inherits an ignored SIGINT.
    script = f"""
import signal, testbed
signal.signal(signal.SIGINT, signal.default_int_handler)
testbed.run({suite!r}, clock="ideal", out="out", jobs=1)
"""
    process = python("-c", script)
    wait_until(lambda: process.poll() is not None or any(Path().glob("out/runs/*/summary.json")))
    assert process.poll() is None, process.communicate()
    children = subprocess.check_output(["pgrep", "--parent", str(process.pid)])
    return process, int(children)


@pytest.mark.parametrize("is_from_terminal", [True, False])
def test_ctrl_c_lets_the_binary_write_its_report(is_from_terminal: bool) -> None:
    process, binary = start_long_suite()
    os.kill(-process.pid if is_from_terminal else process.pid, signal.SIGINT)
    _, said = process.communicate()
    assert "the same command resumes" in said
    assert said.endswith("KeyboardInterrupt\n")
    assert not is_running(binary)
    assert Path("out/report.html").exists()
    assert os.listdir() == ["out"]


def test_the_binary_stops_when_python_is_killed() -> None:
    process, binary = start_long_suite()
    process.kill()
    process.communicate()
    wait_until(lambda: not is_running(binary))
    assert len(os.listdir("out/runs")) < 5000


def test_the_example_draws_its_figure() -> None:
    process = python(REPOSITORY / "examples/sweep.py", "sweep.svg")
    printed, said = process.communicate()
    assert process.returncode == 0, said
    assert "Warning" not in said
    assert "bottleneck.queue=4bdp" in printed
    # Each of the two panels has each sender in its legend.
    assert Path("sweep.svg").read_text("utf-8").count("<!-- hystart++ -->") == 2


def test_what_would_not_reach_slurm_is_refused() -> None:
    with pytest.raises(testbed.InputError, match="cannot read a dict"):
        testbed.run(experiment(), slurm=True)
    with pytest.raises(testbed.InputError, match="write them in one string"):
        testbed.compare("cubic", "bbr", slurm=["--job-name=x", "--time=30"])
