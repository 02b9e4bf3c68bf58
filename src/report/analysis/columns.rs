//! The metrics that a flow's table shows.
//!
//! Besides testbed's metrics, a `command` flow can have *own* numbers, which its program hands
//! back. An own number is *declared* if the experiment says which direction is better, and only
//! then gets a verdict.

use super::flows::Flows;
use super::sample;
use crate::metric::{self, Limit, Metric};
use crate::plan::KindName;
use crate::report::load::experiment::{Experiment, Run};

/// The columns of a table if the user has chosen none. Declared numbers come first.
pub fn usual_columns(experiment: &Experiment, flows: &Flows) -> Vec<&'static Metric> {
    let declared = experiment.declared_metrics(&flows.members[0]);
    let mut others = own_columns(experiment, &flows.members[0]);
    others.retain(|other| declared.iter().all(|metric| metric.name != other.name));
    if is_server(experiment, &flows.members[0]) {
        return [declared, others].concat();
    }
    let mut usual = default_columns(flows);
    add_share(experiment, flows, &mut usual);
    [declared, usual, limit_column(experiment, flows), others].concat()
}

/// The `chosen` metrics. A metric that is also among the `declared` ones is taken from there, since
/// only that version knows which direction is better.
pub fn with_directions(
    chosen: &[&'static Metric],
    declared: &[&'static Metric],
) -> Vec<&'static Metric> {
    let directed = |metric: &&'static Metric| {
        *declared.iter().find(|other| other.name == metric.name).unwrap_or(metric)
    };
    chosen.iter().map(directed).collect()
}

/// Whether a flow is a command in the background that opened no connection with data.
fn is_server(experiment: &Experiment, flow: &str) -> bool {
    experiment.groups.iter().all(|group| {
        let first = group.cells.iter().flatten().find_map(|run| run.flow(flow));
        first.is_none_or(|flow| flow.background && sample::is_silent(group, flow))
    })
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
        let ours = run.flow(&flows.members[0]);
        ours.is_some_and(|ours| others.any(|other| other.bottleneck == ours.bottleneck))
    };
    if let Some(position) = columns.iter().position(|metric| metric.name == "goodput_mbps")
        && !flows.is_sized
        && experiment.runs().any(competes)
    {
        columns.splice(position + 1..position + 1, metric::find("share"));
    }
}

/// The column `limited_by`, if a host's buffers may have limited the flows.
fn limit_column(experiment: &Experiment, flows: &Flows) -> Vec<&'static Metric> {
    let buffers_may_limit = experiment.runs().any(|run| {
        let mut members =
            run.summary.flows.iter().filter(|flow| flows.members.contains(&flow.flow));
        !run.summary.environment.stock_hosts.is_empty()
            || members.any(|flow| {
                matches!(flow.metrics.limited_by, Some(Limit::Receiver | Limit::SendBuffer))
            })
    });
    if buffers_may_limit { metric::find("limited_by").into_iter().collect() } else { Vec::new() }
}

/// A column for each number that the flow's command handed back in any run.
fn own_columns(experiment: &Experiment, flow: &str) -> Vec<&'static Metric> {
    let flows = experiment.runs().filter_map(|run| run.flow(flow));
    let names: indexmap::IndexSet<_> = flows.flat_map(|flow| flow.metrics.own.keys()).collect();
    names.into_iter().filter_map(|name| metric::own(name, metric::Better::Neither)).collect()
}

/// Puts the column for the return path after each column about the data's queues. Without it, a
/// path whose way back overflows would look clear.
pub fn add_return_path_columns(columns: &mut Vec<&'static Metric>) {
    let pairs = [("queue_drops", "return_drops"), ("peak_queue_packets", "return_peak_packets")];
    for (there, back) in pairs {
        let position = |name| columns.iter().position(|column| column.name == name);
        if let Some(index) = position(there)
            && position(back).is_none()
            && let Some(metric) = metric::find(back)
        {
            columns.insert(index + 1, metric);
        }
    }
}
