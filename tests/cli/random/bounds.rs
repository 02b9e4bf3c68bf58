//! The range in which each metric must lie, from the settings alone and from its definition.

use std::ops::RangeInclusive;

use serde_json::Value;

use super::draw::metric_names;
use super::experiment::{DOWNLOAD_BYTES, Experiment};
use super::way::{Way, amount, ends_of_data};

/// Linux counts RTTs in whole microseconds, and percentiles are kept to three digits.
const ROUNDING_MS: f64 = 0.002;
const ROUNDING_SHARE: f64 = 0.002;
/// A shaper or a trace lets a few frames pass at once.
const BURST_BYTES: f64 = 20_000.0;
/// After the `duration`, a flow of datagrams waits for those that are under way. Meanwhile the
/// kernel goes on with the connections of a program that has been ended.
const LONGEST_WAIT_MS: f64 = 61_000.0;
const ANY: f64 = f64::INFINITY;

/// A flow of a summary, and what its settings allow.
struct Flow<'a> {
    measured: &'a Value,
    settings: &'a Value,
    there: Way<'a>,
    back: Way<'a>,
    duration_ms: f64,
    flows: f64,
}

/// A sentence for each metric that is out of its range.
pub fn check(experiment: &Experiment, summary: &Value) -> Vec<String> {
    let mut faults = Vec::new();
    let all = summary["flows"].as_array().unwrap();
    for measured in all {
        let settings = experiment.settings_of(measured);
        let (sender, receiver) = ends_of_data(settings);
        let flow = Flow {
            measured,
            settings,
            there: Way::from_host(experiment, sender),
            back: Way::from_host(experiment, receiver),
            duration_ms: amount(&experiment.file["duration"]).unwrap(),
            flows: all.len() as f64,
        };
        for metric in metric_names() {
            let range = flow.range(metric);
            let Some(value) = measured[metric].as_f64() else { continue };
            let least = range.start() * (1.0 - ROUNDING_SHARE) - ROUNDING_MS;
            let most = range.end() * (1.0 + ROUNDING_SHARE) + ROUNDING_MS;
            if !(least..=most).contains(&value) {
                faults
                    .push(format!("{} of {} is {value}, not {range:?}", metric, measured["flow"]));
            }
        }
    }
    faults
}

impl Flow<'_> {
    /// The value of another metric, or `otherwise` if it has none.
    fn other(&self, metric: &str, otherwise: f64) -> f64 {
        self.measured[metric].as_f64().unwrap_or(otherwise)
    }

    fn is(&self, kind: &str) -> bool {
        self.settings["kind"] == kind
    }

    fn least_rtt_ms(&self) -> f64 {
        self.there.least_delay_ms() + self.back.least_delay_ms()
    }

    fn longest_ms(&self) -> f64 {
        let goes_on = self.is("udp") || self.is("ping") || self.is("command");
        self.duration_ms + if goes_on { LONGEST_WAIT_MS } else { 0.0 }
    }

    /// The most requests that the flow can have sent. If it makes them in turn, it has sent at most
    /// one of those that count as unfinished.
    fn requests_made(&self) -> f64 {
        let most_open = if self.settings["arrivals"].is_null() { 1.0 } else { ANY };
        self.other("requests", 0.0) + self.other("unfinished_requests", 0.0).min(most_open)
    }

    fn most_bytes(&self) -> f64 {
        let size = amount(&self.settings["size"]).unwrap_or(ANY);
        let made = self.requests_made();
        let wanted = match self.settings["name"].as_str() {
            Some("download") => DOWNLOAD_BYTES,
            _ if self.is("request") => size * made.max(1.0),
            _ => size,
        };
        wanted.min(self.there.most_mbps() * 125.0 * self.longest_ms() + BURST_BYTES)
    }

    /// The least time for a transfer of the flow's `size`, with its handshake and its request.
    fn least_time_ms(&self) -> f64 {
        let size = amount(&self.settings["size"]).unwrap_or(0.0);
        let sending = (size - BURST_BYTES).max(0.0) / (125.0 * self.there.most_mbps());
        let before = match self.settings["kind"].as_str().unwrap() {
            // A program may do anything, such as give up.
            "command" => return 0.0,
            "udp" => 0.0,
            "tcp" => self.least_rtt_ms(),
            _ if self.settings["keep_alive"] == true => self.back.least_delay_ms(),
            _ => self.least_rtt_ms() + self.back.least_delay_ms(),
        };
        before + sending + self.there.least_delay_ms()
    }

    fn most_goodput_mbps(&self) -> f64 {
        let offered = amount(&self.settings["rate"]).unwrap_or(ANY);
        let bytes = self.other("bytes", 0.0);
        if self.is("udp") {
            return offered;
        }
        if bytes == 0.0 {
            return 0.0;
        }
        let with_burst = |mbps: f64, burst: f64| mbps * bytes / (bytes - burst).max(1e-9);
        // The application writes each segment as its time begins, so it is one ahead of its rate.
        let written = with_burst(offered, self.there.largest_packet());
        written.min(with_burst(self.there.most_mbps(), BURST_BYTES))
    }

    /// From when a flow can have filled its path. An application that sends far less never can.
    fn ramp(&self) -> RangeInclusive<f64> {
        let offered = amount(&self.settings["rate"]).unwrap_or(ANY);
        let bunching = [
            "loss",
            "drop",
            "state",
            "corrupt",
            "jitter",
            "slots",
            "grant",
            "reorder",
            "delay_trace",
        ];
        let is_steady =
            !self.there.has(&bunching) && !self.back.has(&bunching) && self.flows == 1.0;
        if is_steady && offered < 0.3 * self.other("rate_mbps", 0.0) {
            return ANY..=ANY;
        }
        self.least_rtt_ms().min(self.other("base_rtt_ms", 0.0))..=self.longest_ms()
    }

    fn range(&self, metric: &str) -> RangeInclusive<f64> {
        let (rtt, longest) = (self.least_rtt_ms(), self.longest_ms());
        let other = |metric| self.other(metric, 0.0);
        let reorders =
            self.there.has(&["reorder"]) || (self.is("ping") && self.back.has(&["reorder"]));
        match metric {
            "bytes" if self.is("tcp") && self.measured["fct_ms"].is_number() => {
                amount(&self.settings["size"]).unwrap_or(ANY)..=self.most_bytes()
            }
            "bytes" => 0.0..=self.most_bytes(),
            "goodput_mbps" => 0.0..=self.most_goodput_mbps(),
            "fct_ms" | "fct_p50_ms" | "small_p50_ms" | "medium_p50_ms" | "large_p50_ms" => {
                self.least_time_ms()..=longest
            }
            "fct_p95_ms" => other("fct_p50_ms")..=longest,
            "fct_p99_ms" => other("fct_p95_ms")..=longest,
            "small_p95_ms" => other("small_p50_ms")..=longest,
            "medium_p95_ms" => other("medium_p50_ms")..=longest,
            "large_p95_ms" => other("large_p50_ms")..=longest,
            "handshake_wait_ms" => 0.0..=self.other("fct_ms", longest),
            "response_rtts" => {
                let base = other("base_rtt_ms");
                rtt / base..=other("fct_ms") / base
            }
            "retransmits" => 0.0..=ANY,
            "retransmitted_bytes" => 0.0..=other("retransmits") * 65_535.0,
            // A time-out of QUIC's can be as short as a round trip.
            "rto_count" => 0.0..=(self.requests_made() + 1.0) * longest / rtt,
            "exit_ms" => 0.0..=longest,
            "exit_cwnd" => 1.0..=self.other("peak_cwnd", ANY),
            "peak_cwnd" => 1.0..=ANY,
            "overshoot_bdp" => {
                let expected = other("exit_cwnd") / other("bdp_segments");
                expected..=expected
            }
            "time_to_90_ms" => self.ramp(),
            "network_limited"
            | "start_up_limited"
            | "loss_limited"
            | "receiver_limited"
            | "send_buffer_limited" => 0.0..=1.0,
            "application_limited" => {
                let others = ["network", "start_up", "loss", "receiver", "send_buffer"];
                let shares = others.map(|limit| self.other(&format!("{limit}_limited"), 0.0));
                let rest = 1.0 - shares.iter().sum::<f64>();
                rest..=rest
            }
            "rtt_min_ms" => rtt..=longest,
            "rtt_p50_ms" => other("rtt_min_ms").max(rtt)..=longest,
            "rtt_p95_ms" => other("rtt_p50_ms")..=longest,
            "rtt_max_ms" => other("rtt_p95_ms")..=longest,
            "latency_under_load_ms" => {
                let base = other("base_rtt_ms");
                (rtt - base) * 1.01..=(other("rtt_max_ms") * (1.0 + ROUNDING_SHARE) - base).max(0.0)
            }
            "peak_queue_packets" => 0.0..=self.there.most_waiting(),
            "return_peak_packets" => 0.0..=self.back.most_waiting(),
            "queue_drops" if self.there.most_waiting() == 0.0 && !self.there.has(&["policer"]) => {
                0.0..=0.0
            }
            "return_drops" if self.back.most_waiting() == 0.0 && !self.back.has(&["policer"]) => {
                0.0..=0.0
            }
            "queue_drops" | "return_drops" => 0.0..=ANY,
            "share" if self.flows == 1.0 => 1.0..=1.0,
            "share" => 0.0..=1.0,
            "jain_index" => 1.0 / self.flows..=1.0,
            "sent" if self.is("ping") => 0.0..=amount(&self.settings["count"]).unwrap_or(ANY),
            "sent" => 0.0..=ANY,
            "lost" => 0.0..=other("sent"),
            "reordered" if reorders => 0.0..=other("sent"),
            "reordered" => 0.0..=0.0,
            "requests" | "unfinished_requests" => {
                let usual = if self.settings["arrivals"].is_null() { 1.0 } else { ANY };
                0.0..=amount(&self.settings["count"]).unwrap_or(usual)
            }
            // No run stores these as numbers.
            "exit_reason" | "limited_by" | "harm" => ANY..=ANY,
            _ => panic!("give the metric {metric} its bounds here"),
        }
    }
}
