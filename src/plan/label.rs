//! Links in a few words.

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
        let delay = format_duration(self.delay);
        if !self.jitter.is_zero() {
            words.push(format!("{delay} ± {}", format_duration(self.jitter)));
        } else if !self.delay.is_zero() {
            words.push(delay);
        }
        words.extend(self.capacity.as_ref().map(|_| match self.queue {
            QueueLimit::Packets(packets) => QueueSize::Packets(packets).to_string(),
            QueueLimit::Bytes(bytes) => format!("{:.1}", Size(bytes)),
        }));
        if self.aqm != Aqm::Droptail {
            words.push(format!("{}{}", self.aqm.name(), if self.ecn { " with ECN" } else { "" }));
        }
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
