//! What a way between the hosts can do at best, worked out from an experiment's file alone.

use serde_json::Value;

use super::draw::split_amount;
use super::experiment::{Experiment, LEAST_TRACED_DELAY_MS, TRACE_PEAK_MBPS};

/// An amount in milliseconds, Mbit/s, bytes or packets, whichever suits its unit.
pub fn amount(value: &Value) -> Option<f64> {
    let Some(text) = value.as_str() else { return value.as_f64() };
    let (digits, unit) = split_amount(text);
    let factor = match unit {
        "us" | "kbit" => 1e-3,
        "ms" | "mbit" | "B" | "p" | "%" | "/s" => 1.0,
        "s" | "gbit" | "kB" => 1e3,
        "MB" => 1e6,
        _ => return None,
    };
    Some(digits.parse::<f64>().ok()? * factor)
}

/// One direction of one link.
struct Hop<'a> {
    /// The link's own mapping and that of the direction.
    first: [&'a Value; 2],
    /// Those two, and the same of each event.
    all: Vec<&'a Value>,
}

impl Hop<'_> {
    fn values(&self, key: &str) -> impl Iterator<Item = &Value> {
        self.all.iter().filter_map(move |settings| settings.get(key))
    }

    fn begins_with(&self, keys: [&str; 2]) -> bool {
        self.first.iter().any(|settings| keys.iter().any(|key| settings.get(key).is_some()))
    }

    fn least_delay_ms(&self) -> f64 {
        if !self.begins_with(["delay", "delay_trace"]) || self.values("reorder").next().is_some() {
            return 0.0;
        }
        let traced = self.values("delay_trace").map(|_| LEAST_TRACED_DELAY_MS);
        let least = self.values("delay").filter_map(amount).chain(traced).fold(f64::MAX, f64::min);
        (least - self.values("jitter").filter_map(amount).fold(0.0, f64::max)).max(0.0)
    }

    fn most_mbps(&self) -> f64 {
        if !self.begins_with(["rate", "trace"]) {
            return f64::INFINITY;
        }
        let traced = self.values("trace").map(|_| TRACE_PEAK_MBPS);
        self.values("rate").filter_map(amount).chain(traced).fold(0.0, f64::max)
    }

    /// Infinite unless its queue is always given in packets.
    fn most_waiting(&self) -> f64 {
        let packets = |queue: &Value| match queue.as_str() {
            Some(text) if split_amount(text).1 == "p" => amount(queue).unwrap(),
            _ => f64::INFINITY,
        };
        let can_queue =
            ["rate", "trace", "slots", "grant"].iter().any(|key| self.values(key).count() > 0);
        match (can_queue, self.begins_with(["queue"; 2])) {
            (false, _) => 0.0,
            (true, false) => f64::INFINITY,
            (true, true) => self.values("queue").map(packets).fold(0.0, f64::max),
        }
    }
}

/// All the links from one host to the other.
pub struct Way<'a>(Vec<Hop<'a>>);

impl<'a> Way<'a> {
    pub fn from_host(experiment: &'a Experiment, host: &str) -> Self {
        let links = experiment.file["topology"]["links"].as_array().unwrap();
        let events = experiment.file["events"].as_array().unwrap();
        let hop = |(link, nearer_a): (&'a Value, &&str)| {
            let is_forward = (link["between"][0] == *nearer_a) == (host == "a");
            let direction = if is_forward { "forward" } else { "reverse" };
            let changes = events.iter().filter(|event| event["link"] == link["name"]);
            let settings = changes.map(|event| &event["set"]).chain([link]);
            let all = settings.flat_map(|both| [both, &both[direction]]).collect();
            Hop { first: [link, &link[direction]], all }
        };
        Self(links.iter().zip(&experiment.nodes).map(hop).collect())
    }

    pub fn least_delay_ms(&self) -> f64 {
        self.0.iter().map(Hop::least_delay_ms).sum()
    }

    pub fn most_mbps(&self) -> f64 {
        self.0.iter().map(Hop::most_mbps).fold(f64::INFINITY, f64::min)
    }

    pub fn largest_packet(&self) -> f64 {
        const USUAL_MTU: f64 = 1500.0;
        let mtus = self.0.iter().flat_map(|hop| hop.values("mtu"));
        mtus.filter_map(amount).fold(USUAL_MTU, f64::max)
    }

    pub fn most_waiting(&self) -> f64 {
        self.0.iter().map(Hop::most_waiting).fold(0.0, f64::max)
    }

    /// Whether any link has one of these keys, at any time.
    pub fn has(&self, keys: &[&str]) -> bool {
        self.0.iter().any(|hop| keys.iter().any(|key| hop.values(key).next().is_some()))
    }
}

/// The host that sends a flow's data, and the one that receives it.
pub fn ends_of_data(flow: &Value) -> (&str, &str) {
    let (from, to) = (flow["from"].as_str().unwrap(), flow["to"].as_str().unwrap_or("a"));
    let is_pulled = flow["kind"] == "request" || flow["name"] == "download";
    if is_pulled { (to, from) } else { (from, to) }
}
