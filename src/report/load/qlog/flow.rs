//! One logged connection as a flow.

use crate::congestion::ExitReason;
use crate::metric::Timeline;
use crate::plan::KindName;
use crate::qlog::{LoggedConnection, QlogTrace, Steps, VantagePoint};
use crate::report::load::series::{Curve, thin};
use crate::results::{FlowSummary, PhaseMark};
use crate::units::{Moment, Span};

/// The approximate number of points in a curve.
const POINTS: u64 = 4000;

/// Gives both ends one clock, which starts with the earlier one's first packet. If both logged
/// packets, the server is taken to begin half the least RTT after the client.
pub fn align(connection: &mut LoggedConnection) {
    let least_rtt_us = connection.ends().filter_map(|it| it.min_rtt_us).min();
    let has_both = connection.ends().filter(|it| it.has_packets()).count() == 2;
    let one_way =
        if has_both { Span::from_micros(least_rtt_us.unwrap_or(0)) / 2 } else { Span::ZERO };
    for end in connection.ends_mut() {
        let lag = if end.role == Some(VantagePoint::Server) { one_way } else { Span::ZERO };
        end.begin_at(Moment::after_origin(lag));
    }
}

/// The connection as a flow with its metrics. [`align`] must have been called on it.
pub fn summary(name: String, connection: &LoggedConnection) -> FlowSummary {
    let (from, to) = match connection.sender_role() {
        Some(VantagePoint::Client) => ("client", "server"),
        Some(VantagePoint::Server) => ("server", "client"),
        None => ("", ""),
    };
    let mut flow = FlowSummary {
        flow: name,
        kind: KindName::Command,
        from: from.into(),
        to: to.into(),
        stack: Some("qlog".into()),
        inferred: connection.remarks(),
        ..FlowSummary::default()
    };
    LoggedConnection::count(std::slice::from_ref(connection), &mut flow.metrics);
    if let Some(delivered) = connection.delivered() {
        let bytes = delivered.bytes.total();
        let ms = milliseconds(delivered.end());
        let is_complete = connection.is_complete();
        flow.metrics.bytes = Some(bytes);
        if connection.is_timed() {
            if ms > 0.0 {
                flow.metrics.goodput_mbps = Some(bytes as f64 * 8e-3 / ms);
            }
            if is_complete {
                flow.metrics.fct_ms = Some(ms);
            }
            if let Some(remark) = timing(connection) {
                flow.inferred.push(remark.to_owned());
            }
        }
        if !is_complete {
            flow.inferred.push(
                "A qlog does not show all data arriving, so it gives no completion time. If a \
                 receiver closes without a last ACK, only its own log has that."
                    .to_owned(),
            );
        }
    }
    if let Some(sender) = &connection.sender {
        describe_sender(sender, &mut flow);
    }
    flow
}

/// A remark on where the flow's times begin and end, which depends on the ends that were logged.
fn timing(connection: &LoggedConnection) -> Option<&'static str> {
    Some(match (&connection.sender, &connection.receiver, connection.sender_role()?) {
        (Some(_), Some(_), _) => {
            "Times count from the client's first packet. The server's qlog is taken to begin half \
             the least RTT later."
        }
        (Some(_), None, VantagePoint::Client) => {
            "Times run from the client's first packet to the last ACK, which is about half an RTT \
             after the last byte arrived."
        }
        (None, _, VantagePoint::Client) => {
            "Times count from the server's first packet, which is about half an RTT after the \
             client sent it."
        }
        (Some(_), None, VantagePoint::Server) => {
            "Times run from the server's first packet to the last ACK. Both are about half an RTT \
             later than at the client."
        }
        (None, _, VantagePoint::Server) => "Times count from the client's first packet.",
    })
}

fn describe_sender(sender: &QlogTrace, flow: &mut FlowSummary) {
    let changes = sender.phases();
    let metrics = &mut flow.metrics;
    let exit = changes.last().filter(|change| change.exit.is_some());
    metrics.exit_reason = changes.last().map(|last| last.exit.unwrap_or(ExitReason::None));
    metrics.exit_ms = exit.map(|change| milliseconds(change.at));
    metrics.exit_cwnd = exit.map(|change| change.cwnd);
    let marks = changes.iter().map(|it| PhaseMark {
        t_ms: milliseconds(it.at),
        phase: it.phase,
        cwnd: it.cwnd,
    });
    flow.phases = marks.collect();
    flow.mss = sender.datagram().try_into().ok();

    let mut rtts = Timeline { rtt_ms: rtts(sender), ..Timeline::default() }.rtts();
    // Even sampling can miss the extremes, so those are taken from every RTT that was logged.
    for micros in sender.rtt_us().values() {
        rtts.lower_minimum(micros);
        rtts.raise_maximum(micros);
    }
    if let Some(least) = sender.min_rtt_us {
        rtts.lower_minimum(least);
    }
    rtts.summarise(None, metrics);
}

fn seconds(at: Moment) -> f64 {
    at.since_origin().as_secs_f64()
}

fn milliseconds(at: Moment) -> f64 {
    at.since_origin().as_millis_f64()
}

/// Evenly spaced times from `from` to `to`, both included.
fn instants(from: Moment, to: Moment) -> impl Iterator<Item = Moment> {
    let step = (to.saturating_since(from) / POINTS).as_nanos().max(1);
    (from.as_nanos()..to.as_nanos()).step_by(step as usize).map(Moment::from_nanos).chain([to])
}

/// The sender's RTTs in milliseconds. Like a socket's, they are sampled evenly in time while data
/// is in flight.
fn rtts(sender: &QlogTrace) -> Curve {
    if !sender.is_timed() {
        return Curve::new();
    }
    let Some((from, to)) = sender.active() else { return Curve::new() };
    let sample = |at| Some((seconds(at), sender.rtt_us().at(at)? as f64 / 1e3));
    instants(from, to).filter(|&at| sender.has_unacked(at)).filter_map(sample).collect()
}

/// A curve on which each value lasts until the next, and the last until `end`.
fn staircase(steps: &Steps, end: Moment, unit: f64) -> Curve {
    let changes = steps.changes();
    let ends = changes.iter().skip(1).map(|&(at, _)| at).chain([end]);
    let corners = changes.iter().zip(ends).flat_map(|(&(from, value), to)| {
        [from, to.max(from)].map(|at| (seconds(at), value as f64 / unit))
    });
    thin(&corners.collect::<Curve>(), POINTS as usize)
}

/// The time series of a connection that began at `start`.
pub fn curves(connection: &LoggedConnection, start: Moment) -> Timeline {
    let mut timeline = Timeline::default();
    if let Some(sender) = &connection.sender
        && sender.is_timed()
        && let Some((_, end)) = sender.active()
    {
        timeline.cwnd = staircase(&sender.cwnd, end, sender.datagram() as f64);
        timeline.rtt_ms = rtts(sender);
    }
    if let Some(delivered) = connection.delivered()
        && connection.is_timed()
    {
        let sample = |at| (seconds(at), delivered.bytes.at(at).unwrap_or(0) as f64);
        timeline.bytes = instants(start, delivered.end()).map(sample).collect();
    }
    timeline
}
