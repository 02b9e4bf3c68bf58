//! Each cell's estimates, and its change against the baseline with a verdict.

use super::change::{self, Change, Side};
use super::flows::{Flows, Measure};
use super::sample::Sample;
use crate::metric::{self, Limit, Metric};
use crate::plan::KindName;
use crate::report::load::experiment::{DISTURBED, Experiment, Group, INVALID, Run};
use crate::report::stats::Moments;

#[derive(Debug)]
pub struct Comparison {
    pub baseline: usize,
    pub flows: Vec<FlowComparison>,
    /// The number of tests that the verdicts allow for.
    pub tests: usize,
    /// How often the verdicts may have been looked at, for which they allow too.
    pub looks: u32,
}

#[derive(Debug)]
pub struct FlowComparison {
    pub flows: Flows,
    pub metrics: Vec<Measure>,
    /// Group by group, a row for each alternative.
    pub rows: Vec<Row>,
}

#[derive(Debug)]
pub struct Row {
    pub group: usize,
    pub alternative: usize,
    pub runs: usize,
    pub disturbed: usize,
    pub invalid: usize,
    pub unfinished: usize,
    /// One for each metric.
    pub entries: Vec<Entry>,
}

#[derive(Clone, Debug)]
pub struct Entry {
    pub sample: Sample,
    pub moments: Option<Moments>,
    /// Half the width of the mean's interval.
    pub margin: Option<f64>,
    pub change: Option<Change>,
}

impl Entry {
    /// The estimate from a sample, with no change yet.
    pub fn of(sample: Sample) -> Self {
        let moments = Moments::of(&sample.values);
        Self { sample, moments, margin: moments.and_then(Moments::margin), change: None }
    }
}

impl Comparison {
    /// Compares `columns`, or with none those that suit each flow.
    pub fn new(experiment: &Experiment, baseline: usize, columns: &[&'static Metric]) -> Self {
        Self::of(Flows::of(experiment), experiment, baseline, columns)
    }

    /// The same for each flow that this comparison shows only in an aggregate.
    pub fn of_members(&self, experiment: &Experiment, columns: &[&'static Metric]) -> Self {
        let aggregates =
            Vec::from_iter(self.flows.iter().map(|it| &it.flows).filter(|it| it.is_aggregate()));
        let mut members = experiment.flows();
        members.retain(|flow| {
            aggregates.iter().any(|aggregate| aggregate.members.contains(&flow.flow))
        });
        Self::of(members.into_iter().map(Flows::one).collect(), experiment, self.baseline, columns)
    }

    fn of(
        all: Vec<Flows>,
        experiment: &Experiment,
        baseline: usize,
        columns: &[&'static Metric],
    ) -> Self {
        let table = |flows: Flows| {
            let mut wanted = if columns.is_empty() {
                let own = own_columns(experiment, &flows.members[0]);
                let mut usual = default_columns(&flows);
                add_share(experiment, &flows, &mut usual);
                [usual, limit_column(experiment, &flows), own].concat()
            } else {
                columns.to_vec()
            };
            if flows.members.iter().any(|flow| experiment.most_return_drops(flow) > 0) {
                add_the_way_back(&mut wanted);
            }
            let metrics: Vec<_> = wanted.into_iter().flat_map(|it| flows.measures(it)).collect();
            let rows = experiment.groups.iter().enumerate().flat_map(|(index, group)| {
                let was_rerun = group.cells.iter().flatten().any(|run| experiment.is_rerun(run));
                let first = was_rerun.then(|| group.only(|run| !experiment.is_rerun(run)));
                rows(index, first.as_ref().unwrap_or(group), &flows, baseline, &metrics)
            });
            let mut table = FlowComparison { rows: rows.collect(), flows, metrics };
            table.drop_empty_columns();
            table
        };
        let mut flows: Vec<_> =
            all.into_iter().map(table).filter(|it| !it.metrics.is_empty()).collect();
        let entries = flows.iter_mut().flat_map(|flow| &mut flow.rows).flat_map(|r| &mut r.entries);
        let looks = experiment.manifest.looks.max(1);
        // An exploration judges its paths together.
        let changes =
            entries.filter_map(|entry| entry.change.as_mut()).filter(|_| !experiment.explores());
        let tests = change::judge(changes, looks);
        Self { baseline, flows, tests, looks }
    }

    /// The fewest runs in a cell with which any of the comparisons can find a difference.
    pub fn runs_needed(&self) -> usize {
        change::runs_needed(self.tests * self.looks as usize) as usize
    }

    /// Whether further runs would settle nothing.
    pub fn is_clear(&self) -> bool {
        !self.changes().any(|change| change.is_open())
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

fn default_columns(flows: &Flows) -> Vec<&'static Metric> {
    let names = match (flows.kind, flows.is_sized) {
        (KindName::Tcp, true) if flows.is_aggregate() => {
            "fct_ms goodput_mbps retransmits jain_index"
        }
        (KindName::Tcp, false) if flows.is_aggregate() => {
            "goodput_mbps retransmits rtt_p95_ms jain_index"
        }
        (KindName::Tcp, true) | (KindName::Command, _) => {
            "fct_ms goodput_mbps retransmits rtt_p95_ms exit_reason exit_cwnd"
        }
        (KindName::Tcp, false) => {
            "goodput_mbps retransmits rtt_p50_ms rtt_p95_ms exit_reason exit_cwnd"
        }
        (KindName::Request, _) if flows.has_arrivals => {
            "fct_p50_ms small_p95_ms medium_p95_ms large_p95_ms retransmits unfinished_requests"
        }
        (KindName::Request, _) => "fct_ms response_rtts handshake_wait_ms retransmits",
        (KindName::Udp, _) => "goodput_mbps sent lost reordered",
        (KindName::Ping, _) => "rtt_p50_ms rtt_p95_ms rtt_max_ms sent lost",
    };
    names.split(' ').filter_map(metric::find).collect()
}

/// Puts `share` after the goodput, if flows without a size share their bottleneck with others.
fn add_share(experiment: &Experiment, flows: &Flows, columns: &mut Vec<&'static Metric>) {
    let competes = |run: &Run| {
        let others = run.summary.flows.iter().filter(|flow| !flows.members.contains(&flow.flow));
        let mut others = others.filter(|other| other.metrics.share.is_some());
        let own = run.flow(&flows.members[0]);
        own.is_some_and(|own| others.any(|other| other.bottleneck == own.bottleneck))
    };
    if let Some(place) = columns.iter().position(|metric| metric.name == "goodput_mbps")
        && !flows.is_sized
        && experiment.runs().any(competes)
    {
        columns.splice(place + 1..place + 1, metric::find("share"));
    }
}

/// `limited_by`, if a host's buffers could be the answer.
fn limit_column(experiment: &Experiment, flows: &Flows) -> Vec<&'static Metric> {
    let has_buffers = experiment.runs().any(|run| {
        let mut own = run.summary.flows.iter().filter(|flow| flows.members.contains(&flow.flow));
        !run.summary.environment.stock_hosts.is_empty()
            || own.any(|flow| {
                matches!(flow.metrics.limited_by, Some(Limit::Receiver | Limit::SendBuffer))
            })
    });
    if has_buffers { metric::find("limited_by").into_iter().collect() } else { Vec::new() }
}

/// Those of the numbers that a command handed back in any run.
fn own_columns(experiment: &Experiment, flow: &str) -> Vec<&'static Metric> {
    let flows = experiment.runs().filter_map(|run| run.flow(flow));
    let names: indexmap::IndexSet<_> = flows.flat_map(|flow| flow.metrics.own.keys()).collect();
    names.into_iter().filter_map(|name| metric::own(name, metric::Better::Neither)).collect()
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

/// A row for each alternative of the group at `index`. Their changes have no verdicts yet.
pub fn rows(
    index: usize,
    group: &Group,
    flows: &Flows,
    baseline: usize,
    metrics: &[Measure],
) -> Vec<Row> {
    let mut rows = Vec::new();
    for (alternative, runs) in group.cells.iter().enumerate() {
        let entry =
            |&measure: &Measure| Entry::of(flows.sample(group, alternative, baseline, measure));
        let flawed = |flaw| runs.iter().filter(|run| run.flaw() == Some(flaw)).count();
        rows.push(Row {
            group: index,
            alternative,
            runs: runs.len(),
            disturbed: flawed(DISTURBED),
            invalid: flawed(INVALID),
            unfinished: flows.unfinished(runs),
            entries: metrics.iter().map(entry).collect(),
        });
    }
    for alternative in (0..rows.len()).filter(|&alternative| alternative != baseline) {
        for (column, metric) in metrics.iter().enumerate() {
            let [ours, theirs] = [&rows[alternative], &rows[baseline]].map(|row| Side {
                sample: &row.entries[column].sample,
                runs: row.runs,
                unfinished: row.unfinished,
            });
            rows[alternative].entries[column].change = Change::between(metric, ours, theirs);
        }
    }
    rows
}

#[cfg(test)]
mod tests;
