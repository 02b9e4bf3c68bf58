//! The catalogue of per-flow metrics: the names that `expect`, `--columns` and exports share.

/// Which way a metric improves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Better {
    Higher,
    Lower,
    /// It describes the run; neither way is an improvement.
    Neither,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Metric {
    pub name: &'static str,
    pub label: &'static str,
    pub unit: &'static str,
    pub better: Better,
}

impl Metric {
    /// Whether a run's value is a whole number.
    pub fn is_count(&self) -> bool {
        match self.unit {
            "" => !matches!(self.name, "jain_index" | "harm"),
            unit => matches!(unit, "bytes" | "segments" | "packets"),
        }
    }

    /// The smallest step between two runs' values that means anything, in the metric's unit.
    pub fn resolution(&self) -> f64 {
        /// The payload of a full segment with timestamps.
        const SEGMENT_BYTES: f64 = 1448.0;
        match self.unit {
            _ if self.name == "retransmitted_bytes" => SEGMENT_BYTES,
            _ if self.is_count() => 1.0,
            "ms" => 0.01,
            _ => 0.001,
        }
    }

    /// The label with the unit, such as `Goodput (Mbit/s)`.
    pub fn title(&self) -> String {
        match self.unit {
            "" => self.label.to_owned(),
            unit => format!("{} ({unit})", self.label),
        }
    }
}

const fn metric(
    name: &'static str,
    label: &'static str,
    unit: &'static str,
    better: Better,
) -> Metric {
    Metric { name, label, unit, better }
}

/// Every metric. `exit_reason` is a word and the rest are numbers.
pub const METRICS: &[Metric] = &[
    metric("bytes", "Received", "bytes", Better::Higher),
    metric("goodput_mbps", "Goodput", "Mbit/s", Better::Higher),
    metric("fct_ms", "Completion", "ms", Better::Lower),
    metric("handshake_wait_ms", "Handshake wait", "ms", Better::Lower),
    metric("response_rtts", "Response", "RTTs", Better::Lower),
    metric("retransmits", "Retransmits", "", Better::Lower),
    metric("retransmitted_bytes", "Retransmitted", "bytes", Better::Lower),
    metric("rto_count", "Time-outs", "", Better::Lower),
    metric("exit_reason", "Exit", "", Better::Neither),
    metric("exit_ms", "Exit time", "ms", Better::Neither),
    metric("exit_cwnd", "Exit cwnd", "segments", Better::Neither),
    metric("overshoot_bdp", "Overshoot", "BDP", Better::Neither),
    metric("time_to_90_ms", "Time to 90%", "ms", Better::Lower),
    metric("rtt_min_ms", "RTT min", "ms", Better::Lower),
    metric("rtt_p50_ms", "RTT p50", "ms", Better::Lower),
    metric("rtt_p95_ms", "RTT p95", "ms", Better::Lower),
    metric("rtt_max_ms", "RTT max", "ms", Better::Lower),
    metric("latency_under_load_ms", "Added delay", "ms", Better::Lower),
    metric("peak_queue_packets", "Peak queue", "packets", Better::Lower),
    metric("queue_drops", "Queue drops", "", Better::Lower),
    metric("return_peak_packets", "Return queue", "packets", Better::Lower),
    metric("return_drops", "Return drops", "", Better::Lower),
    metric("jain_index", "Jain's index", "", Better::Higher),
    metric("harm", "Harm", "", Better::Lower),
    metric("sent", "Sent", "packets", Better::Neither),
    metric("lost", "Lost", "packets", Better::Lower),
    metric("reordered", "Reordered", "packets", Better::Lower),
];

pub fn find(name: &str) -> Option<&'static Metric> {
    METRICS.iter().find(|metric| metric.name == name)
}
