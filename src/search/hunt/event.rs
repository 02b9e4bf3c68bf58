//! The events that can happen to a transfer in a hunt, with the unit, the range and the timing of
//! each kind. `docs/reference/searching.md` says what each kind does.

use std::ops::RangeInclusive;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum EventKind {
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
pub enum AmountUnit {
    /// A multiple of the path's rate.
    TimesRate,
    /// A multiple of the path's RTT.
    TimesRtt,
    Milliseconds,
    Percent,
    /// The event has no amount.
    None,
}

/// When an event happens.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EventTiming {
    /// The event lasts for its length, or until the end.
    MayLast,
    /// The event is a burst, which always ends after its length.
    Passes,
    /// The event lasts for as long as its amount says.
    ForItsAmount,
    /// The event has no start or length to draw: it holds throughout, or comes at a set point.
    Fixed,
}

pub struct EventTraits {
    /// The kind's name, as `--events` takes it.
    pub name: &'static str,
    pub unit: AmountUnit,
    /// The amounts that are tried unless the user gives others.
    pub usual: RangeInclusive<f64>,
    pub timing: EventTiming,
}

impl EventKind {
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

    pub fn traits(self) -> EventTraits {
        let (name, unit, usual, timing) = match self {
            Self::Rate => ("rate", AmountUnit::TimesRate, 0.1..=4.0, EventTiming::MayLast),
            Self::Delay => ("delay", AmountUnit::TimesRtt, 0.25..=4.0, EventTiming::MayLast),
            Self::Outage => {
                ("outage", AmountUnit::Milliseconds, 10.0..=2000.0, EventTiming::ForItsAmount)
            }
            Self::Loss => ("loss", AmountUnit::Percent, 1.0..=30.0, EventTiming::Passes),
            Self::Reorder => ("reorder", AmountUnit::Percent, 0.5..=10.0, EventTiming::MayLast),
            Self::BunchedAcks => {
                ("bunched-acks", AmountUnit::Milliseconds, 2.0..=50.0, EventTiming::MayLast)
            }
            Self::Policer => ("policer", AmountUnit::TimesRate, 0.1..=0.9, EventTiming::MayLast),
            Self::CrossTraffic => {
                ("cross-traffic", AmountUnit::TimesRate, 0.2..=0.9, EventTiming::Passes)
            }
            Self::Pause => ("pause", AmountUnit::Milliseconds, 100.0..=5000.0, EventTiming::Fixed),
            Self::StockHosts => ("stock-hosts", AmountUnit::None, 1.0..=1.0, EventTiming::Fixed),
            Self::NoSack => ("no-sack", AmountUnit::None, 1.0..=1.0, EventTiming::Fixed),
        };
        EventTraits { name, unit, usual, timing }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ScenarioEvent {
    pub kind: EventKind,
    /// How strong the event is, in its kind's unit.
    pub amount: f64,
    pub at_ms: f64,
    /// How long the event lasts. `None` if that is until the end, or if its kind has no length.
    pub length_ms: Option<f64>,
}

impl ScenarioEvent {
    /// When the event ends. `None` if it lasts until the end of the run, or has no time of its own.
    pub fn end_ms(&self) -> Option<f64> {
        match self.kind.traits().timing {
            EventTiming::MayLast | EventTiming::Passes => Some(self.at_ms + self.length_ms?),
            EventTiming::ForItsAmount => Some(self.at_ms + self.amount),
            EventTiming::Fixed => None,
        }
    }

    pub fn is_on_at(&self, t_ms: f64) -> bool {
        self.at_ms <= t_ms && self.end_ms().is_none_or(|end| t_ms < end)
    }
}
