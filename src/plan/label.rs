//! Links in a few words.

use std::time::Duration;

use super::{Aqm, Capacity, Hop, Link, Loss, Network, QueueLimit, Shape, Steps};
use crate::units::{QueueSize, Size, format_duration};

impl Network {
    /// The name of a link's direction, such as `bottleneck r1>r2`.
    pub fn hop_name(&self, hop: Hop) -> String {
        let link = &self.links[hop.link];
        let name = |end: usize| &self.nodes[link.ends[end].node].name;
        format!("{} {}>{}", link.name, name(hop.from), name(1 - hop.from))
    }
}

impl Link {
    /// The link's settings in one line, such as `40 Mbit/s, 50 ms, 166 packets`.
    pub fn label(&self) -> String {
        let [forward, reverse] = self.shapes.each_ref().map(Shape::label);
        if forward == reverse { forward } else { format!("{forward}; reverse: {reverse}") }
    }
}

impl Aqm {
    /// The AQM's name, as files spell it.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Droptail => "droptail",
            Self::Codel { .. } => "codel",
            Self::FqCodel { .. } => "fq_codel",
            Self::Pie { .. } => "pie",
            Self::Red { .. } => "red",
            Self::Step(_) => "step",
            Self::DualPi2(_) => "dualpi2",
        }
    }
}

impl Shape {
    pub fn label(&self) -> String {
        // Every field is named, so that a new one cannot be left out of the label.
        let Self {
            down,
            unplugged,
            capacity,
            queue,
            aqm,
            ecn,
            delay,
            jitter,
            loss,
            reorder,
            duplicate,
            corrupt,
            drops,
            policer,
            slots,
            grant,
            ack_thinning,
            delay_trace,
        } = self;
        let mut words = Vec::new();
        if *unplugged {
            words.push("unplugged".to_owned());
        } else if *down {
            words.push("down".to_owned());
        }
        match capacity {
            Some(Capacity::Rate(rate)) => words.push(rate.to_string()),
            Some(Capacity::Trace(trace)) => words.push(format!("trace of {:.2}", trace.mean())),
            None => {}
        }
        if let Some(policer) = policer {
            words.push(format!("policed to {} after {:.1}", policer.rate, Size(policer.burst)));
        }
        if let Some(grant) = grant {
            let delay = format_duration(grant.delay);
            words.push(format!("more than {} granted after {delay}", grant.rate));
        }
        if let Some(slots) = slots {
            words.push(format!("slots every {}", range_label(slots.min, slots.max)));
        }
        words.extend(delay_label(*delay, *jitter, delay_trace.as_ref()));
        if self.drain_rate().is_some() {
            words.push(match *queue {
                QueueLimit::Packets(packets) => QueueSize::Packets(packets).to_string(),
                QueueLimit::Bytes(bytes) => format!("{:.1}", Size(bytes)),
            });
        }
        if *aqm != Aqm::Droptail {
            words.push(format!("{}{}", aqm.name(), if *ecn { " with ECN" } else { "" }));
        }
        if let Some(wait) = aqm.ce_threshold() {
            words.push(format!("marks above {}", format_duration(wait)));
        }
        if *ack_thinning {
            words.push("ACKs thinned".to_owned());
        }
        match loss {
            Loss::None => {}
            Loss::Random(chance) => words.push(format!("{chance} loss")),
            Loss::GilbertElliott { .. } => words.push("burst loss".to_owned()),
        }
        let chances = [(reorder, "reordered"), (duplicate, "duplicated"), (corrupt, "corrupted")];
        for (chance, what) in chances {
            if chance.0 > 0.0 {
                words.push(format!("{chance} {what}"));
            }
        }
        if !drops.is_empty() {
            words.push("scripted drops".to_owned());
        }
        if words.is_empty() { "no limit or delay".to_owned() } else { words.join(", ") }
    }
}

/// The delay and its jitter in words, or `None` for a link that has no delay.
fn delay_label(least: Duration, jitter: Duration, trace: Option<&Steps>) -> Option<String> {
    let most = trace.map_or(least, |trace| Duration::from_nanos(trace.most));
    let delay = range_label(least, most);
    if !jitter.is_zero() {
        Some(format!("{delay} ± {}", format_duration(jitter)))
    } else if !least.is_zero() || trace.is_some() {
        Some(delay)
    } else {
        None
    }
}

fn range_label(least: Duration, most: Duration) -> String {
    let [least, most] = [least, most].map(format_duration);
    if least == most { least } else { format!("{least} to {most}") }
}
