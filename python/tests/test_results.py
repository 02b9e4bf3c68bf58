"""Results as frames and as tables."""

from __future__ import annotations

import io
import sys
from pathlib import Path

import pandas
import pytest
from support import command_line, experiment

import testbed
from testbed._result import _without_details

# pandas would read the first two as a gap and a number, and the CSV guards the third.
VARIANTS = {"None": {"cc": "cubic"}, "10": {"cc": "reno"}, "+own": {"stack": "userspace"}}


@pytest.fixture(scope="module")
def result(tmp_path_factory: pytest.TempPathFactory) -> testbed.Result:
    suite = experiment(variants=VARIANTS, sweep={"wire.rate": ["5mbit", "10mbit"]}, repetitions=2)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("result"))
        return testbed.run(suite, clock="ideal")


def test_the_flows_have_the_columns_and_numbers_of_the_export(result: testbed.Result) -> None:
    text = command_line("export", "--format=csv", *result.paths)
    export = pandas.read_csv(io.StringIO(text), dtype=str)
    flows = result.flows()
    assert list(flows.columns) == list(export.columns)
    numbers = flows.select_dtypes("number").columns
    assert {"fct_ms", "fct_p99_ms", "wire.rate_mbps"} <= set(numbers)
    # An older `read_csv` may miss a number's last digit, and `astype` does not.
    exported = export[numbers].astype(float)
    pandas.testing.assert_frame_equal(flows[numbers].astype(float), exported, check_exact=True)
    assert set(flows["variant"]) == set(VARIANTS)


def test_the_estimates_are_the_means_of_the_flows(result: testbed.Result) -> None:
    estimates = testbed.load(*result.paths, columns=["fct_ms"], baseline="10").estimates()
    cell = ["variant", "wire.rate_mbps"]
    means = result.flows().groupby(cell)["fct_ms"].mean()
    assert estimates.set_index(cell)["mean"].to_dict() == pytest.approx(means.to_dict())
    assert set(estimates["baseline"]) == {"10"}


def test_the_series_can_be_joined_with_the_flows(result: testbed.Result) -> None:
    run = ["variant", "wire.rate", "repetition"]
    received = result.series("bytes").query("source == 'receiver'").groupby(run)["value"].max()
    assert len(received) == 12
    assert received.to_dict() == result.flows().set_index(run)["bytes"].to_dict()


def test_a_series_of_words_leaves_the_others_numbers(result: testbed.Result) -> None:
    series = result.series()
    assert series["value"].dtype == float
    assert (series["value"].isna() == (series["series"] == "phase")).all()
    assert (series["word"].notna() == (series["series"] == "phase")).all()
    assert "slow-start" in set(series["word"])


def test_a_wrong_name_is_the_binarys_error(result: testbed.Result) -> None:
    with pytest.raises(testbed.InputError, match="did you mean `cwnd`"):
        result.series("cwdn")
    with pytest.raises(testbed.InputError, match="no variant named `nobody`"):
        testbed.load(*result.paths, baseline="nobody")


def test_a_notebook_shows_the_table_and_its_notes(result: testbed.Result) -> None:
    whole = command_line("report", "--format=markdown", *result.paths)
    shown = result._repr_markdown_()
    assert whole.startswith(shown + "### Environment")
    assert "| Variant | n |" in shown
    assert "The ideal clock leaves out" in shown


def test_a_heading_in_a_carried_file_does_not_begin_a_section() -> None:
    markdown = "## a\n### Reproduce\n````\n```\n## comment\n````\n## b\ntable\n"
    assert _without_details(markdown) == "## a\n## b\ntable\n"


def test_a_result_never_shows_the_runs_that_replaced_its_own() -> None:
    first = testbed.run(experiment(), clock="ideal")
    flow = {"name": "main", "from": "a", "to": "b", "size": "50kB"}
    second = testbed.run(experiment(flows=[flow]), clock="ideal", fresh=True)
    assert first.paths == second.paths
    assert [one.flows()["bytes"].sum() for one in (first, second)] == [100_000, 50_000]
    with pytest.raises(testbed.FailedError, match="have changed since they were read"):
        first.series()


def test_the_options_for_a_capture_reach_the_export() -> None:
    testbed.run(experiment(), clock="ideal", pcap=True, out="out")
    [capture] = Path("out").glob("runs/*/*.pcap*")
    hidden = testbed.load(capture, hide_addresses=True, out="page")
    assert Path("page/report.html").exists()
    for text in (repr(hidden), hidden.flows().to_csv()):
        assert "host1" in text
        assert "198.18." not in text


def test_only_frames_need_pandas(result: testbed.Result, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setitem(sys.modules, "pandas", None)
    loaded = testbed.load(*result.paths)
    assert "Flow main" in repr(loaded)
    for frame in (loaded.flows, loaded.estimates, loaded.series):
        with pytest.raises(ImportError, match="pip install pandas"):
            frame()
