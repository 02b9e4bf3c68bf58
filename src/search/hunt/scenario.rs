//! One transfer on one path with its events: as an experiment file, and in words.
//!
//! An [`ScenarioEvent`] here is the hunt's own, with a start and a length. In the file, most kinds
//! become two entries under `events`, which change the link and change it back. The other kinds
//! become a flow, or a key of a flow or of the topology.

use std::collections::BTreeSet;

use super::event::{AmountUnit, EventKind, EventTiming, ScenarioEvent};
use crate::report::series;

pub const LINK: &str = "bottleneck";
pub const FLOW: &str = "main";
/// A policer lets about twenty packets through at once.
const POLICER_BURST: &str = "30kB";

#[derive(Clone, Debug, PartialEq)]
pub struct Scenario {
    pub rate_mbps: f64,
    pub rtt_ms: f64,
    pub queue_bdp: f64,
    pub loss_percent: f64,
    pub size_kb: f64,
    pub has_stock_hosts: bool,
    pub events: Vec<ScenarioEvent>,
}

/// Rounds `value` to this many significant digits.
pub fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

/// Rounds away the error of a sum of floating-point numbers.
fn without_float_error(value: f64) -> f64 {
    rounded(value, 9)
}

impl Scenario {
    pub fn kinds(&self) -> BTreeSet<EventKind> {
        self.events.iter().map(|event| event.kind).collect()
    }

    /// About how long the transfer takes without its events: a handshake, slow start, and the rest.
    pub fn nominal_ms(&self) -> f64 {
        /// Ten full segments.
        const FIRST_WINDOW_KB: f64 = 14.5;
        let bdp_kb = self.rate_mbps * self.rtt_ms / 8.0;
        // The window doubles in each round, until it holds the BDP or the whole transfer.
        let rounds = 2.0 + (bdp_kb.min(self.size_kb) / FIRST_WINDOW_KB).log2().max(0.0);
        rounds * self.rtt_ms + self.size_kb * 8.0 / self.rate_mbps
    }

    /// What an amount of 1 comes to on this path, in Mbit/s, milliseconds or percent.
    pub fn scale_of(&self, kind: EventKind) -> f64 {
        match kind.traits().unit {
            AmountUnit::TimesRate => self.rate_mbps,
            AmountUnit::TimesRtt => self.rtt_ms,
            AmountUnit::Milliseconds | AmountUnit::Percent | AmountUnit::None => 1.0,
        }
    }

    /// The event's amount as the file has it.
    pub fn value_of(&self, event: &ScenarioEvent) -> f64 {
        rounded(event.amount * self.scale_of(event.kind), 3)
    }

    fn find(&self, kind: EventKind) -> Option<&ScenarioEvent> {
        self.events.iter().find(|event| event.kind == kind)
    }

    /// The run's duration, which is long enough for a sender that is far slower than it should be,
    /// and for several time-outs.
    fn duration_s(&self) -> f64 {
        let ends = self.events.iter().map(|event| event.end_ms().unwrap_or(event.at_ms));
        let pause = self.find(EventKind::Pause).map_or(0.0, |pause| pause.amount);
        let needed_ms = 10.0 * self.nominal_ms() + ends.fold(0.0, f64::max) + pause;
        // The time is rounded up to a multiple of 10 s, and another 10 s are added.
        (needed_ms / 1e4).ceil() * 10.0 + 10.0
    }

    /// The text of an experiment file for the scenario, without variants.
    pub fn file(&self, seed: u64) -> String {
        let is_stock = self.has_stock_hosts || self.find(EventKind::StockHosts).is_some();
        let profile = if is_stock { "profile: stock, " } else { "" };
        let mut link = format!(
            "name: {LINK}, between: [sender, receiver], rate: {}mbit, delay: {}ms, queue: {}bdp",
            self.rate_mbps,
            self.rtt_ms / 2.0,
            self.queue_bdp
        );
        if self.loss_percent > 0.0 {
            link += &format!(", forward: {{loss: {}%}}", self.loss_percent);
        }
        let mut text = format!(
            "topology: {{{profile}hosts: [sender, receiver], links: [{{{link}}}]}}\n\
             duration: {}s\nspread: 1%\nseed: {seed}\nsample_interval: 10ms\nflows: [{}]\n",
            self.duration_s(),
            self.flows().join(", ")
        );
        let changes = self.link_changes();
        if !changes.is_empty() {
            text += &format!("events: [{}]\n", changes.join(", "));
        }
        text
    }

    fn flows(&self) -> Vec<String> {
        let sack = if self.find(EventKind::NoSack).is_some() { ", sack: false" } else { "" };
        // A pause is made of two requests on one connection, each for half of the size.
        let transfer = match self.find(EventKind::Pause) {
            Some(pause) => format!(
                "kind: request, from: receiver, to: sender, size: {}kB, count: 2, keep_alive: true, gap: {}ms",
                self.size_kb / 2.0,
                self.value_of(pause)
            ),
            None => format!("from: sender, to: receiver, size: {}kB", self.size_kb),
        };
        let mut flows = vec![format!("{{name: {FLOW}, {transfer}{sack}}}")];
        for event in self.events.iter().filter(|event| event.kind == EventKind::CrossTraffic) {
            flows.push(format!(
                "{{name: cross-{}, kind: udp, from: sender, to: receiver, rate: {}mbit, start: {}ms, stop: {}ms}}",
                flows.len(),
                self.value_of(event),
                event.at_ms,
                without_float_error(event.end_ms().unwrap_or(event.at_ms))
            ));
        }
        flows
    }

    /// An entry of the file's `events` for each time at which an event of the scenario begins or
    /// ends. Where two events of one kind overlap, the one that began later holds.
    fn link_changes(&self) -> Vec<String> {
        let mut changes = Vec::new();
        for event in &self.events {
            for t_ms in [Some(event.at_ms), event.end_ms()].into_iter().flatten() {
                let holding =
                    self.events.iter().filter(|it| it.kind == event.kind && it.is_on_at(t_ms));
                let holding = holding.max_by(|a, b| a.at_ms.total_cmp(&b.at_ms));
                let setting = self.link_setting(event.kind, holding.map(|it| self.value_of(it)));
                if let Some(setting) = setting {
                    changes.push((without_float_error(t_ms), setting));
                }
            }
        }
        changes.sort_by(|a, b| a.0.total_cmp(&b.0));
        let entry = |(t_ms, setting)| format!("{{at: {t_ms}ms, link: {LINK}, set: {{{setting}}}}}");
        changes.into_iter().map(entry).collect()
    }

    /// The link's keys while an event of this kind has `value`. With no `value`, they are the keys
    /// that undo the event. `None` if the kind does not change the link.
    fn link_setting(&self, kind: EventKind, value: Option<f64>) -> Option<String> {
        Some(match (kind, value) {
            (EventKind::Rate, _) => format!("rate: {}mbit", value.unwrap_or(self.rate_mbps)),
            (EventKind::Delay, _) => format!("delay: {}ms", value.unwrap_or(self.rtt_ms) / 2.0),
            (EventKind::Outage, Some(_)) => "state: down".to_owned(),
            (EventKind::Outage, None) => "state: up".to_owned(),
            (EventKind::Loss, _) => {
                format!("forward: {{loss: {}%}}", value.unwrap_or(self.loss_percent))
            }
            (EventKind::Reorder, Some(percent)) => format!("forward: {{reorder: {percent}%}}"),
            (EventKind::Reorder, None) => "forward: {reorder: none}".to_owned(),
            (EventKind::BunchedAcks, Some(ms)) => {
                format!("reverse: {{slots: {{min: {ms}ms, max: {ms}ms}}}}")
            }
            (EventKind::BunchedAcks, None) => "reverse: {slots: none}".to_owned(),
            (EventKind::Policer, Some(mbps)) => {
                format!("forward: {{policer: {{rate: {mbps}mbit, burst: {POLICER_BURST}}}}}")
            }
            (EventKind::Policer, None) => "forward: {policer: none}".to_owned(),
            (
                EventKind::CrossTraffic
                | EventKind::Pause
                | EventKind::StockHosts
                | EventKind::NoSack,
                _,
            ) => return None,
        })
    }

    /// Describes the scenario, as in `2000 kB over 20 Mbit/s with an RTT of 40 ms and a queue of 1
    /// BDP, where ...`.
    pub fn in_words(&self) -> String {
        let Self { size_kb, rate_mbps, rtt_ms, queue_bdp, .. } = self;
        let mut traits =
            vec![format!("an RTT of {rtt_ms} ms"), format!("a queue of {queue_bdp} BDP")];
        if self.loss_percent > 0.0 {
            traits.push(format!("{}% loss", self.loss_percent));
        }
        let mut text = format!("{size_kb} kB over {rate_mbps} Mbit/s with {}", series(&traits));
        let mut events = self.events.clone();
        events.sort_by(|a, b| a.at_ms.total_cmp(&b.at_ms));
        if !events.is_empty() {
            let clauses = Vec::from_iter(events.iter().map(|event| self.clause(event)));
            text += &format!(", where {}", series(&clauses));
        }
        text
    }

    fn clause(&self, event: &ScenarioEvent) -> String {
        let value = self.value_of(event);
        let what = match event.kind {
            EventKind::Rate => format!("the rate is {value} Mbit/s"),
            EventKind::Delay => format!("the RTT is {value} ms"),
            EventKind::Outage => "the link is down".to_owned(),
            EventKind::Loss => format!("{value}% of the data is lost"),
            EventKind::Reorder => format!("{value}% of the data overtakes the rest"),
            EventKind::BunchedAcks => format!("ACKs come in bunches every {value} ms"),
            EventKind::Policer => format!("a policer allows {value} Mbit/s"),
            EventKind::CrossTraffic => format!("UDP takes {value} Mbit/s"),
            EventKind::Pause => format!("the application pauses for {value} ms halfway"),
            EventKind::StockHosts => "the hosts are stock".to_owned(),
            EventKind::NoSack => "SACK is off".to_owned(),
        };
        match (event.kind.traits().timing, event.end_ms()) {
            (EventTiming::Fixed, _) => what,
            (_, Some(end)) => {
                format!("{what} from {} to {} ms", event.at_ms, without_float_error(end))
            }
            (_, None) if event.at_ms == 0.0 => format!("{what} throughout"),
            (_, None) => format!("{what} from {} ms on", event.at_ms),
        }
    }
}
