//! The logs of a connection's two ends, and the figures that they give.
//!
//! [`pair`] joins the traces of a client and its server by a connection ID. Only the sender's trace
//! has the window, the RTT and the losses, and only the receiver's is sure to have the last byte.
//! Either may be missing, so each figure is taken from the best trace that there is.

use std::collections::HashMap;

use super::streams::Streams;
use super::trace::{QlogTrace, VantagePoint};
use crate::congestion::ExitReason;
use crate::results::Metrics;

/// The traces of a connection's two ends, of which at least one is known. The sender is the end
/// that sent the most.
#[derive(Debug)]
pub struct LoggedConnection {
    pub sender: Option<QlogTrace>,
    pub receiver: Option<QlogTrace>,
}

/// Joins the clients and servers that share an ID. Also returns how many traces were left out as
/// further copies of one end.
pub fn pair(traces: Vec<QlogTrace>) -> (Vec<LoggedConnection>, usize) {
    let mut groups: Vec<Vec<QlogTrace>> = Vec::new();
    let mut copies = 0;
    let mut group_of_id: HashMap<String, usize> = HashMap::new();
    for trace in traces {
        let index =
            trace.ids.iter().find_map(|id| group_of_id.get(id).copied()).unwrap_or(groups.len());
        groups.resize_with(groups.len().max(index + 1), Vec::new);
        if groups[index].iter().any(|other| is_copy(other, &trace)) {
            copies += 1;
            continue;
        }
        group_of_id.extend(trace.ids.iter().map(|id| (id.clone(), index)));
        groups[index].push(trace);
    }
    // A group is one connection only if it has two traces that are not of the same role. A stack
    // with a fixed seed uses its IDs again, and then nothing says which ends belong together.
    let split = |group: Vec<QlogTrace>| match &group[..] {
        [one, other] if one.role.zip(other.role).is_none_or(|(a, b)| a != b) => vec![group],
        _ => group.into_iter().map(|trace| vec![trace]).collect(),
    };
    (groups.into_iter().flat_map(split).filter_map(LoggedConnection::of).collect(), copies)
}

/// What went in one direction of a connection. Two directions are compared field by field.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Traffic {
    stream_bytes: u64,
    /// The packets' sizes decide where a stack logs no frames.
    packet_bytes: u64,
    /// Whether the sending end logged a window or an RTT.
    is_sender_active: bool,
}

impl Traffic {
    /// The traffic from one end to the other, by the trace that shows more of it.
    fn of(from: Option<&QlogTrace>, to: Option<&QlogTrace>) -> Self {
        let sent = from.map_or((0, 0), |it| (it.sent.bytes.total(), it.sizes_sent.bytes));
        let received = to.map_or((0, 0), |it| (it.received.bytes.total(), it.volume_received()));
        let (stream_bytes, packet_bytes) = sent.max(received);
        let is_sender_active = from.is_some_and(|it| it.active().is_some());
        Self { stream_bytes, packet_bytes, is_sender_active }
    }
}

/// Whether two traces are the same end's log of one connection.
fn is_copy(a: &QlogTrace, b: &QlogTrace) -> bool {
    let outline = |it: &QlogTrace| (it.role, it.sizes_sent.bytes, it.sizes_received.bytes);
    outline(a) == outline(b)
        && a.cwnd.changes() == b.cwnd.changes()
        && a.received.bytes.changes() == b.received.bytes.changes()
}

impl LoggedConnection {
    fn of(mut ends: Vec<QlogTrace>) -> Option<Self> {
        let one = ends.pop()?;
        let other = ends.pop();
        if Traffic::of(Some(&one), other.as_ref()) >= Traffic::of(other.as_ref(), Some(&one)) {
            Some(Self { sender: Some(one), receiver: other })
        } else {
            Some(Self { sender: other, receiver: Some(one) })
        }
    }

    pub fn ends(&self) -> impl Iterator<Item = &QlogTrace> {
        self.sender.iter().chain(&self.receiver)
    }

    pub fn ends_mut(&mut self) -> impl Iterator<Item = &mut QlogTrace> {
        self.sender.iter_mut().chain(&mut self.receiver)
    }

    pub fn sender_role(&self) -> Option<VantagePoint> {
        let other = |role| {
            if role == VantagePoint::Client { VantagePoint::Server } else { VantagePoint::Client }
        };
        let of_receiver = self.receiver.as_ref().and_then(|it| it.role);
        self.sender.as_ref().and_then(|it| it.role).or(of_receiver.map(other))
    }

    /// The data as it was received, or else as it was acknowledged.
    pub fn delivered(&self) -> Option<&Streams> {
        let acked = self.sender.as_ref().map(|it| &it.acked).filter(|it| it.bytes.total() > 0);
        // A receiver that was killed may have logged less than it acknowledged.
        let least = acked.map_or(1, |it| it.bytes.total());
        let received = self.receiver.as_ref().map(|it| &it.received);
        received.filter(|it| it.bytes.total() >= least).or(acked)
    }

    /// Whether all of the data is known to have arrived.
    pub fn is_complete(&self) -> bool {
        self.delivered().is_some_and(|delivered| {
            let sent = self.sender.iter().map(|it| &it.sent);
            sent.chain([delivered]).all(|offered| delivered.completes(offered))
        })
    }

    /// Whether the times of all its logs can be used.
    pub fn is_timed(&self) -> bool {
        self.ends().all(QlogTrace::is_timed)
    }

    /// The size of a full datagram of data.
    pub fn datagram(&self) -> u64 {
        let seen = self.receiver.as_ref().map_or(0, |it| it.sizes_received.largest);
        self.sender.as_ref().map_or(seen, QlogTrace::datagram)
    }

    /// Gives `metrics` the counts and the peak window of all these connections' senders. A count
    /// is left out unless every log can show it.
    pub fn count(all: &[Self], metrics: &mut Metrics) {
        let sum = |count: fn(&QlogTrace) -> Option<u64>| {
            all.iter()
                .try_fold(0u64, |sum, it| Some(sum.saturating_add(count(it.sender.as_ref()?)?)))
        };
        metrics.sent = sum(|it| Some(it.packets_sent).filter(|&packets| packets > 0));
        metrics.retransmits = sum(|it| it.has_frames().then(|| it.retransmits.total()));
        metrics.retransmitted_bytes =
            sum(|it| it.has_frames().then(|| it.retransmitted_bytes.total()));
        // A stack that sent data again and logged no loss may not log losses at all.
        metrics.lost = sum(|it| {
            let had_none = it.has_frames() && it.retransmits.total() == 0;
            it.losses.last().or(it.stated_losses).or(had_none.then_some(0))
        });
        metrics.peak_cwnd = all.iter().filter_map(|it| it.sender.as_ref()?.peak_cwnd()).max();
    }

    /// Sentences on how the figures follow from the logs, and on what these lack.
    pub fn remarks(&self) -> Vec<String> {
        let mut remarks = Vec::new();
        let by_acks = (self.sender.as_ref().zip(self.delivered()))
            .is_some_and(|(sender, delivered)| std::ptr::eq(&sender.acked, delivered));
        remarks.push(match self.delivered() {
            None => "A qlog shows no stream data arriving, so it gives no goodput of its own."
                .to_owned(),
            Some(_) if by_acks => "Goodput from a sender's qlog counts the stream bytes that were \
                acknowledged, each once, at the time of their ACK. That is half an RTT after they \
                arrived, and a last ACK may never be sent, so it can be a little low."
                .to_owned(),
            Some(_) => {
                "Goodput from a receiver's qlog counts the stream bytes that arrived, each once."
                    .to_owned()
            }
        });
        if !self.is_timed() {
            remarks.push(
                "A qlog's times go far backwards, so the figures that depend on them are left out."
                    .into(),
            );
        } else if self.ends().any(QlogTrace::is_disordered) {
            remarks.push(
                "A qlog's times go backwards by over 10 ms. Such an event counts at the time of \
                 the one before it."
                    .into(),
            );
        }
        if self.sender.as_ref().is_some_and(|it| it.rtt_unit.is_seconds()) {
            remarks.push(
                "A qlog's RTTs are read as seconds, as some releases of quinn write them. In \
                 milliseconds they would be far too short for the time that its handshake took."
                    .into(),
            );
        }
        match self.sender.as_ref().filter(|it| it.cwnd.last().is_some()) {
            Some(sender) => {
                remarks.push(window_remark(sender));
                if sender.is_timed() {
                    remarks.push(exit_remark(sender).to_owned());
                }
            }
            None => remarks.push(
                "No qlog has the window of the end that sent the data, so that and the exit from \
                 start-up are unknown. They are in the sender's log."
                    .into(),
            ),
        }
        remarks
    }
}

fn window_remark(sender: &QlogTrace) -> String {
    let bytes = sender.datagram();
    let source = if bytes == sender.sizes_sent.largest {
        "the largest packet of data in the log"
    } else if sender.stated_datagram.is_some() {
        "the size that the log states"
    } else {
        "QUIC's minimum, since the log shows no larger packet of data"
    };
    format!("A qlog's window in bytes is shown in segments of {bytes} bytes, {source}.")
}

fn exit_remark(sender: &QlogTrace) -> &'static str {
    let Some(last) = sender.phases().pop() else {
        return "A qlog has neither an ssthresh nor a congestion state that is known to end \
                start-up, so it does not show when that ended.";
    };
    let is_inferred = sender.named_exit().is_none();
    match last.exit {
        Some(ExitReason::Unknown) if !is_inferred => {
            "The exit `unknown` is a change of congestion state for which the qlog shows no cause."
        }
        Some(ExitReason::Unknown) => {
            "The exit `unknown` is inferred: the qlog's window met its ssthresh, and no loss or \
             ECN mark cut it then. That is how an exit by HyStart looks."
        }
        Some(_) if is_inferred => {
            "A qlog names no known state at the end of start-up, so its exit is inferred: it is \
             when the window met ssthresh, and its reason is the loss, ECN mark or earlier \
             threshold logged with that."
        }
        None if is_inferred => {
            "The exit `none` is inferred: the qlog names no state that is known to end start-up, \
             and its window never met an ssthresh."
        }
        _ => {
            "A qlog's exit is its first congestion state after start-up. The reason is that state's \
             trigger, or else the loss, ECN mark or earlier threshold logged with it."
        }
    }
}
