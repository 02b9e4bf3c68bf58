//! Each cell's estimates, and its change against the baseline with a verdict.

use serde::Serialize;

use super::sample::{Sample, Sampler};
use crate::metric::{self, Better, Metric};
use crate::report::load::experiment::{DISTURBED, Experiment, INVALID};
use crate::report::stats::{self, ALPHA, Moments, Welch};
use crate::results::FlowSummary;

/// A change of less than this share of the baseline is too small to be called better or worse.
pub const NEGLIGIBLE: f64 = 0.01;
/// Runs that happen to agree do not prove that there is no spread: Welch's test assumes a standard
/// deviation of at least this share of the mean, and of half the metric's resolution.
const LEAST_SPREAD: f64 = 0.001;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Verdict {
    Better,
    Worse,
    Unclear,
}

impl Verdict {
    pub fn word(self) -> &'static str {
        match self {
            Self::Better => "better",
            Self::Worse => "worse",
            Self::Unclear => "unclear",
        }
    }
}

#[derive(Debug)]
pub struct Comparison {
    pub baseline: usize,
    pub flows: Vec<FlowComparison>,
    /// The number of tests that the verdicts allow for.
    pub tests: usize,
}

#[derive(Debug)]
pub struct FlowComparison {
    pub flow: String,
    pub kind: String,
    pub metrics: Vec<&'static Metric>,
    /// Group by group, a row for each arm.
    pub rows: Vec<Row>,
}

#[derive(Debug)]
pub struct Row {
    pub group: usize,
    pub arm: usize,
    pub runs: usize,
    pub disturbed: usize,
    pub invalid: usize,
    pub unfinished: usize,
    /// One for each metric.
    pub entries: Vec<Entry>,
}

#[derive(Debug)]
pub struct Entry {
    pub sample: Sample,
    pub moments: Option<Moments>,
    /// Half the width of the mean's interval.
    pub margin: Option<f64>,
    pub change: Option<Change>,
}

#[derive(Clone, Copy, Debug)]
pub struct Change {
    /// The mean less the baseline's.
    pub difference: f64,
    /// The baseline's mean, if the difference makes sense as a share of it.
    pub whole: Option<f64>,
    pub test: Option<Welch>,
    /// The greater of the p-values of Welch's test and of the test for two outcomes.
    pub p: Option<f64>,
    pub adjusted_p: Option<f64>,
    /// `None` with one run, and for a metric that neither way improves.
    pub verdict: Option<Verdict>,
    /// The verdict that it is denied only because so few runs could have split this way by chance.
    pub unconfirmed: Option<Verdict>,
}

impl Comparison {
    /// Compares `columns`, or with none those that suit each flow.
    pub fn new(experiment: &Experiment, baseline: usize, columns: &[&'static Metric]) -> Self {
        let flows = experiment.flows().into_iter().map(|flow| {
            let mut wanted = match columns {
                [] => [default_columns(flow), own_columns(experiment, &flow.flow)].concat(),
                chosen => chosen.to_vec(),
            };
            if experiment.most_return_drops(&flow.flow) > 0 {
                add_the_way_back(&mut wanted);
            }
            let mut table = FlowComparison {
                flow: flow.flow.clone(),
                kind: flow.kind.clone(),
                rows: rows(experiment, &flow.flow, baseline, &wanted),
                metrics: wanted,
            };
            table.drop_empty_columns();
            table
        });
        let mut flows: Vec<_> = flows.filter(|table| !table.metrics.is_empty()).collect();

        // A change that has a verdict so far has the one it will get if its test holds up.
        let entries = flows.iter_mut().flat_map(|flow| &mut flow.rows).flat_map(|r| &mut r.entries);
        let changes = entries.filter_map(|entry| entry.change.as_mut());
        let (p, changes): (Vec<(f64, f64)>, Vec<&mut Change>) = changes
            .filter_map(|change| Some(((change.verdict.and(change.p)?, change.test?.p), change)))
            .unzip();
        let (p, welch): (Vec<f64>, Vec<f64>) = p.into_iter().unzip();
        for ((change, p), welch) in
            changes.into_iter().zip(stats::holm(&p)).zip(stats::holm(&welch))
        {
            change.adjusted_p = Some(p);
            if p >= ALPHA {
                let leaning = change.verdict.replace(Verdict::Unclear);
                change.unconfirmed = leaning.filter(|&v| v != Verdict::Unclear && welch < ALPHA);
            }
        }
        Self { baseline, flows, tests: p.len() }
    }

    /// The fewest runs in a cell with which any of the comparisons can have a verdict.
    pub fn runs_needed(&self) -> usize {
        let suffices = |&n: &usize| stats::cleanest_split(n, n) * (self.tests as f64) < ALPHA;
        (2..).find(suffices).unwrap_or_default()
    }

    pub fn changes(&self) -> impl Iterator<Item = Change> {
        let rows = self.flows.iter().flat_map(|flow| &flow.rows);
        rows.flat_map(|row| &row.entries).filter_map(|entry| entry.change)
    }
}

impl FlowComparison {
    fn drop_empty_columns(&mut self) {
        for column in (0..self.metrics.len()).rev() {
            let mut entries = self.rows.iter().map(|row| &row.entries[column]);
            if entries.all(|entry| entry.moments.is_none() && entry.sample.words.is_empty()) {
                self.metrics.remove(column);
                self.rows.iter_mut().for_each(|row| drop(row.entries.remove(column)));
            }
        }
    }
}

fn default_columns(flow: &FlowSummary) -> Vec<&'static Metric> {
    let names = match (flow.kind.as_str(), flow.size) {
        ("tcp", Some(_)) | ("command", _) => {
            "fct_ms goodput_mbps retransmits rtt_p95_ms exit_reason exit_cwnd"
        }
        ("tcp", None) => "goodput_mbps retransmits rtt_p50_ms rtt_p95_ms exit_reason exit_cwnd",
        ("request", _) if flow.arrivals_per_s.is_some() => {
            "fct_p50_ms small_p95_ms medium_p95_ms large_p95_ms retransmits unfinished_requests"
        }
        ("request", _) => "fct_ms response_rtts handshake_wait_ms retransmits",
        ("udp", _) => "goodput_mbps sent lost reordered",
        ("ping", _) => "rtt_p50_ms rtt_p95_ms rtt_max_ms sent lost",
        _ => "fct_ms",
    };
    names.split(' ').filter_map(metric::find).collect()
}

/// Those of the numbers that a command handed back in any run.
fn own_columns(experiment: &Experiment, flow: &str) -> Vec<&'static Metric> {
    let flows = experiment.runs().filter_map(|run| run.flow(flow));
    let names: indexmap::IndexSet<_> = flows.flat_map(|flow| flow.metrics.own.keys()).collect();
    names.into_iter().filter_map(|name| metric::own(name)).collect()
}

/// Alone, the columns of the data's queues would make a path look clear whose way back overflows.
fn add_the_way_back(columns: &mut Vec<&'static Metric>) {
    let pairs = [("queue_drops", "return_drops"), ("peak_queue_packets", "return_peak_packets")];
    for (there, back) in pairs {
        let place = |name| columns.iter().position(|column| column.name == name);
        if let (Some(place), None, Some(back)) = (place(there), place(back), metric::find(back)) {
            columns.insert(place + 1, back);
        }
    }
}

fn rows(experiment: &Experiment, flow: &str, baseline: usize, metrics: &[&Metric]) -> Vec<Row> {
    let mut rows = Vec::new();
    for (index, group) in experiment.groups.iter().enumerate() {
        let sampler = Sampler { group, flow, baseline };
        let first = rows.len();
        for (arm, runs) in group.cells.iter().enumerate() {
            let entry = |metric: &&Metric| {
                let sample = sampler.sample(arm, metric);
                let moments = Moments::of(&sample.values);
                Entry { sample, moments, margin: moments.and_then(Moments::margin), change: None }
            };
            let flawed = |flaw| runs.iter().filter(|run| run.flaw() == Some(flaw)).count();
            rows.push(Row {
                group: index,
                arm,
                runs: runs.len(),
                disturbed: flawed(DISTURBED),
                invalid: flawed(INVALID),
                unfinished: sampler.unfinished(arm),
                entries: metrics.iter().map(entry).collect(),
            });
        }
        for row in (first..rows.len()).filter(|&row| row != first + baseline) {
            for (column, metric) in metrics.iter().enumerate() {
                let change = change(metric, column, &rows[row], &rows[first + baseline]);
                rows[row].entries[column].change = change;
            }
        }
    }
    rows
}

fn change(metric: &Metric, column: usize, row: &Row, baseline: &Row) -> Option<Change> {
    let (ours, theirs) = (row.entries[column].moments?, baseline.entries[column].moments?);
    let widen = |side: Moments| {
        side.spread_at_least((side.mean.abs() * LEAST_SPREAD).max(metric.resolution() / 2.0))
    };
    let test = stats::welch(widen(ours), widen(theirs));
    let [a, b] = [row, baseline].map(|side| &side.entries[column].sample.values);
    let p = test.map(|test| test.p.max(stats::two_outcomes(a, b)));
    let difference = ours.mean - theirs.mean;
    // Harm is a share of the baseline already.
    let (whole, scale) = match metric.name {
        "harm" => (None, 1.0),
        _ => ((theirs.mean > 0.0).then_some(theirs.mean), theirs.mean.abs()),
    };

    // The side with the lower mean must not owe it to runs that ended too soon.
    let (lower, higher) = if difference < 0.0 { (row, baseline) } else { (baseline, row) };
    let did_less = lower.unfinished * higher.runs > higher.unfinished * lower.runs;
    let flattered = lower.entries[column].sample.may_be_too_low()
        || (did_less && metric.better == Better::Lower && metric.is_count());
    let verdict = match (metric.better, difference > 0.0) {
        (Better::Neither, _) => None,
        _ if flattered || difference.abs() <= scale * NEGLIGIBLE => Some(Verdict::Unclear),
        (Better::Higher, true) | (Better::Lower, false) => Some(Verdict::Better),
        (Better::Higher, false) | (Better::Lower, true) => Some(Verdict::Worse),
    };
    let verdict = test.and(verdict);
    Some(Change { difference, whole, test, p, adjusted_p: None, verdict, unconfirmed: None })
}

#[cfg(test)]
mod tests;
