//! The range and the ticks of an axis.

use crate::report::wording::fixed;

/// An axis has at most about this many steps. `page.js` chooses ticks by the same rule.
const STEPS: f64 = 7.0;
/// The share of the data's extent that is left free beyond it.
const ROOM: f64 = 0.05;

#[derive(Clone, Debug)]
pub enum Extent {
    /// From zero to a little beyond the data.
    FromZero,
    /// From zero to this value.
    Until(f64),
    /// A little beyond the data on both sides.
    Around,
    /// These ticks with these labels, in rising order.
    Labelled(Vec<(f64, String)>),
}

#[derive(Clone, Debug)]
pub struct Axis {
    pub label: String,
    pub extent: Extent,
}

#[derive(Debug)]
pub struct Scale {
    pub low: f64,
    pub high: f64,
    pub ticks: Vec<(f64, String)>,
}

impl Axis {
    pub fn new(label: impl ToString, extent: Extent) -> Self {
        Self { label: label.to_string(), extent }
    }

    pub fn scale(&self, values: &[f64]) -> Scale {
        let least = values.iter().copied().reduce(f64::min).unwrap_or(0.0);
        let most = values.iter().copied().reduce(f64::max).unwrap_or(0.0);
        let (low, high) = match &self.extent {
            Extent::FromZero if least == 0.0 && most == 0.0 => (0.0, 1.0),
            Extent::FromZero => (least.min(0.0) * (1.0 + ROOM), most.max(0.0) * (1.0 + ROOM)),
            Extent::Until(end) => (0.0, *end),
            Extent::Around => {
                // Values that all but agree must not be blown up into a difference.
                let room = ((most - least) * ROOM).max(most.abs() / 100.0).max(1e-3);
                (if least < 0.0 { least - room } else { (least - room).max(0.0) }, most + room)
            }
            Extent::Labelled(ticks) => {
                let (first, last) = (ticks[0].0, ticks[ticks.len() - 1].0);
                // Half of the mean step between ticks is left free at each end.
                let room = (last - first) / (2 * (ticks.len() - 1)).max(1) as f64;
                let room = if room > 0.0 { room } else { 1.0 };
                return Scale { low: first - room, high: last + room, ticks: ticks.clone() };
            }
        };
        Scale { low, high, ticks: round_ticks(low, high) }
    }
}

impl Scale {
    /// How far along the axis a value lies, from 0 to 1.
    pub fn share(&self, value: f64) -> f64 {
        (value - self.low) / (self.high - self.low)
    }
}

/// Ticks from `low` to `high`, at a step of 1, 2 or 5 times a power of ten.
fn round_ticks(low: f64, high: f64) -> Vec<(f64, String)> {
    let least_step = (high - low) / STEPS;
    let power = 10f64.powf(least_step.log10().floor());
    let steps = [1.0, 2.0, 5.0].map(|digit| digit * power);
    let step = steps.into_iter().find(|&step| step >= least_step).unwrap_or(10.0 * power);
    let decimals = (-step.log10().floor()).clamp(0.0, 9.0) as usize;
    let values = (0..=STEPS as u32).map(|n| ((low / step).ceil() + f64::from(n)) * step);
    values.filter(|&value| value <= high).map(|value| (value, fixed(value, decimals))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(extent: Extent, values: &[f64]) -> String {
        let ticks = Axis::new("", extent).scale(values).ticks;
        ticks.into_iter().map(|(_, label)| label).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round_even_when_the_data_has_no_extent() {
        assert_eq!(labels(Extent::FromZero, &[10.0, 488.0]), "0 100 200 300 400 500");
        assert_eq!(labels(Extent::FromZero, &[0.0]), "0.0 0.2 0.4 0.6 0.8 1.0");
        assert_eq!(labels(Extent::Around, &[100.0]), "99.0 99.5 100.0 100.5 101.0");
    }
}
