//! What can happen to a transfer, and what is known about each kind.

use std::ops::RangeInclusive;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Kind {
    Rate,
    Delay,
    Outage,
    Loss,
    Reorder,
    BunchedAcks,
    Policer,
    CrossTraffic,
    Pause,
    StockHosts,
    NoSack,
}

/// What an event's amount is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    TimesRate,
    TimesRtt,
    Milliseconds,
    Percent,
    /// The event has no amount.
    None,
}

/// When an event happens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timing {
    /// The event lasts for its length, or until the end.
    MayLast,
    /// The event lasts for its length.
    Passes,
    /// The event lasts for as long as its amount says.
    ForItsAmount,
    /// The event has no time of its own.
    Fixed,
}

pub struct Traits {
    /// The kind's name, as `--events` takes it.
    pub name: &'static str,
    pub unit: Unit,
    /// The amounts that are tried unless the user gives others.
    pub usual: RangeInclusive<f64>,
    pub timing: Timing,
}

impl Kind {
    pub const ALL: [Self; 11] = [
        Self::Rate,
        Self::Delay,
        Self::Outage,
        Self::Loss,
        Self::Reorder,
        Self::BunchedAcks,
        Self::Policer,
        Self::CrossTraffic,
        Self::Pause,
        Self::StockHosts,
        Self::NoSack,
    ];

    pub fn traits(self) -> Traits {
        let (name, unit, usual, timing) = match self {
            Self::Rate => ("rate", Unit::TimesRate, 0.1..=4.0, Timing::MayLast),
            Self::Delay => ("delay", Unit::TimesRtt, 0.25..=4.0, Timing::MayLast),
            Self::Outage => ("outage", Unit::Milliseconds, 10.0..=2000.0, Timing::ForItsAmount),
            Self::Loss => ("loss", Unit::Percent, 1.0..=30.0, Timing::Passes),
            Self::Reorder => ("reorder", Unit::Percent, 0.5..=10.0, Timing::MayLast),
            Self::BunchedAcks => ("bunched-acks", Unit::Milliseconds, 2.0..=50.0, Timing::MayLast),
            Self::Policer => ("policer", Unit::TimesRate, 0.1..=0.9, Timing::MayLast),
            Self::CrossTraffic => ("cross-traffic", Unit::TimesRate, 0.2..=0.9, Timing::Passes),
            Self::Pause => ("pause", Unit::Milliseconds, 100.0..=5000.0, Timing::Fixed),
            Self::StockHosts => ("stock-hosts", Unit::None, 1.0..=1.0, Timing::Fixed),
            Self::NoSack => ("no-sack", Unit::None, 1.0..=1.0, Timing::Fixed),
        };
        Traits { name, unit, usual, timing }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Event {
    pub kind: Kind,
    /// How strong the event is, in its kind's unit.
    pub amount: f64,
    pub at_ms: f64,
    /// How long the event lasts. `None` if that is until the end, or if its kind has no length.
    pub length_ms: Option<f64>,
}

impl Event {
    pub fn end_ms(&self) -> Option<f64> {
        match self.kind.traits().timing {
            Timing::MayLast | Timing::Passes => Some(self.at_ms + self.length_ms?),
            Timing::ForItsAmount => Some(self.at_ms + self.amount),
            Timing::Fixed => None,
        }
    }

    pub fn is_on_at(&self, t_ms: f64) -> bool {
        self.at_ms <= t_ms && self.end_ms().is_none_or(|end| t_ms < end)
    }
}
