//! The one description of each metric. A row gives the field in which runs store it, and all that
//! a report needs to know. No column has a default, so a row that lacks one does not compile.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::kinds::Aggregate::{Common, Of, Rate};
use super::kinds::Statistic::{Least, Median, Most, P95, Total};
use super::kinds::{Better, Form, LowerBoundRule, Metric, Stored, Unit, Value};
use super::limit::Limit;
use crate::congestion::ExitReason;

/// A row without a type is not stored: a report works it out against the baseline.
macro_rules! form {
    () => {
        Form::ShareOfBaseline
    };
    ($type:ty) => {
        <$type as Stored>::FORM
    };
}

macro_rules! metrics {
    ($(
        #[doc = $meaning:literal]
        $name:ident $(: $type:ty)?,
        $label:literal, $unit:ident, $better:ident, $aggregate:expr, $bound:ident;
    )*) => {
        /// Every metric except the numbers that commands hand back.
        pub const METRICS: &[Metric] = &[$(
            Metric {
                name: stringify!($name),
                label: $label,
                unit: Unit::$unit,
                form: form!($($type)?),
                better: Better::$better,
                aggregate: $aggregate,
                bound: LowerBoundRule::$bound,
            },
        )*];

        /// What a run stores of one flow. What does not apply is `None`.
        #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default)]
        pub struct Metrics {
            $($(#[doc = $meaning] pub $name: Option<$type>,)?)*
            /// The numbers that a command handed back. As metrics, they are called `own.NAME`.
            #[serde(skip_serializing_if = "IndexMap::is_empty")]
            pub own: IndexMap<String, f64>,
            /// Lower bounds, by the metric's name. A metric has one if requests that were cut off
            /// leave its true value unknown.
            #[serde(skip_serializing_if = "IndexMap::is_empty")]
            pub at_least: IndexMap<String, f64>,
        }

        impl Metrics {
            /// The value of the table's metric `name`, if the run stored one.
            pub(super) fn field(&self, name: &str) -> Option<Value> {
                match name {
                    $($(stringify!($name) => self.$name.map(<$type as Stored>::value),)?)*
                    _ => None,
                }
            }
        }
    };
}

// A row is `name: type, label, unit, better, aggregate, bound;`. `kinds.rs` explains the last four:
// `Unit`, `Better`, `Aggregate` and `LowerBoundRule`.
metrics! {
    /// The payload that reached the receiver in order.
    bytes: u64, "Received", BYTES, Higher, Of(&[Total]), Unknown;
    /// Those bytes over the time for which the flow had something to deliver.
    goodput_mbps: f64, "Goodput", MBPS, Higher, Rate, Unknown;
    /// The time from the first SYN to the last byte at the receiver; the mean, for requests.
    fct_ms: f64, "Completion", MS, Lower, Of(&[Median, P95, Most]), TimeGiven;
    /// The time that a handshake spent waiting to resend a SYN or SYN-ACK.
    handshake_wait_ms: f64, "Handshake wait", MS, Lower, Of(&[Most]), Unknown;
    /// A request's `fct_ms` less `handshake_wait_ms`, in base RTTs.
    response_rtts: f64, "Response", RTTS, Lower, Of(&[Most]), RttsGiven;
    /// The segments that were sent again.
    retransmits: u64, "Retransmits", EVENTS, Lower, Of(&[Total]), Unknown;
    /// The payload of those segments.
    retransmitted_bytes: u64, "Retransmitted", SEGMENT_BYTES, Lower, Of(&[Total]), Unknown;
    /// The number of retransmission time-outs.
    rto_count: u64, "Time-outs", EVENTS, Lower, Of(&[Total]), Unknown;
    /// Why the start-up of the flow's first connection ended.
    exit_reason: ExitReason, "Exit", NONE, Neither, Common, Unknown;
    /// The time from the flow's first SYN to that exit.
    exit_ms: f64, "Exit time", MS, Neither, Of(&[Median]), Unknown;
    /// The window at that exit, just before any reduction.
    exit_cwnd: u32, "Exit cwnd", SEGMENTS, Neither, Of(&[Median]), Unknown;
    /// That window over the path's `bdp_segments`.
    overshoot_bdp: f64, "Overshoot", BDPS, Neither, Of(&[Median]), Unknown;
    /// The largest window that any of the flow's connections was seen to have.
    peak_cwnd: u32, "Peak cwnd", SEGMENTS, Neither, Of(&[Median]), Unknown;
    /// The time from the flow's first SYN until it had used 90% of the path's rate for a base RTT.
    time_to_90_ms: f64, "Time to 90%", MS, Lower, Of(&[Most]), TimeOnPath;
    /// What held the transfer back for longest.
    limited_by: Limit, "Limited by", NONE, Neither, Common, Unknown;
    /// The share of the transfer's time in which a link of its path was full.
    network_limited: f64, "Network-limited", RATIO, Neither, Of(&[Median]), Unknown;
    /// The share in which a handshake, or a window that no loss had reduced, held it back.
    start_up_limited: f64, "Start-up-limited", RATIO, Neither, Of(&[Median]), Unknown;
    /// The share in which the repair of a loss, or a window that one had reduced, held it back.
    loss_limited: f64, "Loss-limited", RATIO, Neither, Of(&[Median]), Unknown;
    /// The share in which the receiver's window held it back.
    receiver_limited: f64, "Receiver-limited", RATIO, Neither, Of(&[Median]), Unknown;
    /// The share in which its send buffer was full.
    send_buffer_limited: f64, "Send-buffer-limited", RATIO, Neither, Of(&[Median]), Unknown;
    /// The share in which its application had nothing to send.
    application_limited: f64, "Application-limited", RATIO, Neither, Of(&[Median]), Unknown;
    /// The least RTT.
    rtt_min_ms: f64, "RTT min", MS, Lower, Of(&[Least]), Unknown;
    /// The median of the RTT's samples.
    rtt_p50_ms: f64, "RTT p50", MS, Lower, Of(&[Median]), Unknown;
    /// The 95th percentile of those samples.
    rtt_p95_ms: f64, "RTT p95", MS, Lower, Of(&[Most]), Unknown;
    /// The greatest of those samples.
    rtt_max_ms: f64, "RTT max", MS, Lower, Of(&[Most]), Unknown;
    /// The mean of those samples less the base RTT.
    latency_under_load_ms: f64, "Added delay", MS, Lower, Of(&[Most]), Unknown;
    /// The longest queue on the path, from all flows.
    peak_queue_packets: u64, "Peak queue", PACKETS, Lower, Of(&[Most]), Unknown;
    /// The drops by the queues on the path, from all flows.
    queue_drops: u64, "Queue drops", EVENTS, Lower, Of(&[Most]), Unknown;
    /// The longest queue on the way back, which the flow's ACKs or replies take.
    return_peak_packets: u64, "Return queue", PACKETS, Lower, Of(&[Most]), Unknown;
    /// The drops by the queues on the way back.
    return_drops: u64, "Return drops", EVENTS, Lower, Of(&[Most]), Unknown;
    /// The flow's part of all the goodput at its bottleneck.
    share: f64, "Share", RATIO, Neither, Of(&[Total]), Unknown;
    /// The fairness of the goodputs of the run's `tcp` flows and programs, if there are several.
    jain_index: f64, "Jain's index", RATIO, Higher, Common, Unknown;
    /// The share of their goodput under the baseline that the other flows lost.
    harm, "Harm", RATIO, Lower, Common, Unknown;
    /// The packets that were sent.
    sent: u64, "Sent", PACKETS, Neither, Of(&[Total]), Unknown;
    /// The packets that were sent and did not arrive.
    lost: u64, "Lost", PACKETS, Lower, Of(&[Total]), Unknown;
    /// The packets that arrived after a later one.
    reordered: u64, "Reordered", PACKETS, Lower, Of(&[Total]), Unknown;
    /// The requests that were answered in full.
    requests: u64, "Requests", EVENTS, Neither, Of(&[Median]), Unknown;
    /// The other requests that the flow made.
    unfinished_requests: u64, "Unfinished", EVENTS, Lower, Of(&[Total]), Unknown;
    /// The median of the requests' times.
    fct_p50_ms: f64, "Completion p50", MS, Lower, Of(&[Median]), Stored;
    /// The 95th percentile of the requests' times.
    fct_p95_ms: f64, "Completion p95", MS, Lower, Of(&[Most]), Stored;
    /// The 99th percentile of the requests' times.
    fct_p99_ms: f64, "Completion p99", MS, Lower, Of(&[Most]), Stored;
    /// The median time of the answers of up to 10 kB.
    small_p50_ms: f64, "Small p50", MS, Lower, Of(&[Most]), Stored;
    /// The 95th percentile of the times of those answers.
    small_p95_ms: f64, "Small p95", MS, Lower, Of(&[Most]), Stored;
    /// The median time of the larger answers of up to 100 kB.
    medium_p50_ms: f64, "Medium p50", MS, Lower, Of(&[Most]), Stored;
    /// The 95th percentile of the times of those answers.
    medium_p95_ms: f64, "Medium p95", MS, Lower, Of(&[Most]), Stored;
    /// The median time of the answers above 100 kB.
    large_p50_ms: f64, "Large p50", MS, Lower, Of(&[Most]), Stored;
    /// The 95th percentile of the times of those answers.
    large_p95_ms: f64, "Large p95", MS, Lower, Of(&[Most]), Stored;
}
