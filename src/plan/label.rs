//! Links in a few words.

use std::time::Duration;

use super::{Aqm, Capacity, Hop, Link, Loss, Network, QueueLimit, Shape};
use crate::units::{QueueSize, Size, format_duration};

impl Network {
    /// Such as `bottleneck r1>r2`.
    pub fn hop_name(&self, hop: Hop) -> String {
        let link = &self.links[hop.link];
        let name = |end: usize| &self.nodes[link.ends[end].node].name;
        format!("{} {}>{}", link.name, name(hop.from), name(1 - hop.from))
    }
}

impl Link {
    /// Such as `40 Mbit/s, 50 ms, 166 packets`.
    pub fn label(&self) -> String {
        let [forward, reverse] = self.shapes.each_ref().map(Shape::label);
        if forward == reverse { forward } else { format!("{forward}; reverse: {reverse}") }
    }
}

impl Aqm {
    /// As files spell it.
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
        let mut words = Vec::new();
        words.extend(self.down.then(|| "down".to_owned()));
        words.extend(self.capacity.as_ref().map(|capacity| match capacity {
            Capacity::Rate(rate) => rate.to_string(),
            Capacity::Trace(_) => format!("trace of {:.2}", capacity.rate()),
        }));
        words.extend(self.policer.map(|policer| {
            format!("policed to {} after {:.1}", policer.rate, Size(policer.burst))
        }));
        words.extend(self.slots.map(|slots| format!("slots every {}", span(slots.min, slots.max))));
        let most = self.delay_trace.as_ref().map(|trace| Duration::from_nanos(trace.most));
        let delay = span(self.delay, most.unwrap_or(self.delay));
        if !self.jitter.is_zero() {
            words.push(format!("{delay} ± {}", format_duration(self.jitter)));
        } else if !self.delay.is_zero() || most.is_some() {
            words.push(delay);
        }
        words.extend(self.drain_rate().map(|_| match self.queue {
            QueueLimit::Packets(packets) => QueueSize::Packets(packets).to_string(),
            QueueLimit::Bytes(bytes) => format!("{:.1}", Size(bytes)),
        }));
        if self.aqm != Aqm::Droptail {
            words.push(format!("{}{}", self.aqm.name(), if self.ecn { " with ECN" } else { "" }));
        }
        let ce_threshold = self.aqm.ce_threshold().map(format_duration);
        words.extend(ce_threshold.map(|wait| format!("marks above {wait}")));
        words.extend(self.ack_thinning.then(|| "ACKs thinned".to_owned()));
        match self.loss {
            Loss::None => {}
            Loss::Random(chance) => words.push(format!("{chance} loss")),
            Loss::GilbertElliott { .. } => words.push("burst loss".to_owned()),
        }
        let chances = [
            (self.reorder, "reordered"),
            (self.duplicate, "duplicated"),
            (self.corrupt, "corrupted"),
        ];
        let chances = chances.iter().filter(|(chance, _)| chance.0 > 0.0);
        words.extend(chances.map(|(chance, what)| format!("{chance} {what}")));
        words.extend((!self.drops.is_empty()).then(|| "scripted drops".to_owned()));
        if words.is_empty() { "no limit or delay".to_owned() } else { words.join(", ") }
    }
}

fn span(least: Duration, most: Duration) -> String {
    let [least, most] = [least, most].map(format_duration);
    if least == most { least } else { format!("{least} to {most}") }
}
