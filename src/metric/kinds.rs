//! What is known about a metric: the columns of the table in `table.rs`.

use serde::{Deserialize, Serialize};

use crate::congestion::ExitReason;

/// The prefix of a command's own numbers: those that a user's program writes to the file
/// `$TESTBED_METRICS`. Its number `stalls` becomes the metric `own.stalls`.
pub const OWN: &str = "own.";

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Metric {
    pub name: &'static str,
    pub label: &'static str,
    pub unit: Unit,
    pub form: Form,
    pub better: Better,
    pub aggregate: Aggregate,
    pub bound: LowerBoundRule,
}

impl Metric {
    /// Whether a run's value is a whole number.
    pub fn is_count(&self) -> bool {
        self.form == Form::Count
    }

    /// Whether the metric is one of a command's own numbers. See [`OWN`].
    pub fn is_own(&self) -> bool {
        self.name.starts_with(OWN)
    }

    /// The smallest step between two runs' values that means anything, in the metric's unit.
    pub fn resolution(&self) -> f64 {
        self.unit.resolution
    }

    /// The label with the unit, such as `Goodput (Mbit/s)`.
    pub fn title(&self) -> String {
        match self.unit.symbol {
            "" => self.label.to_owned(),
            unit => format!("{} ({unit})", self.label),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unit {
    /// How the unit is written. It is empty for a plain number.
    pub symbol: &'static str,
    resolution: f64,
}

impl Unit {
    pub const BYTES: Self = Self { symbol: "bytes", resolution: 1.0 };
    /// Bytes that come in whole segments. 1448 is the payload of a full segment with timestamps.
    pub const SEGMENT_BYTES: Self = Self { symbol: "bytes", resolution: 1448.0 };
    pub const SEGMENTS: Self = Self { symbol: "segments", resolution: 1.0 };
    pub const PACKETS: Self = Self { symbol: "packets", resolution: 1.0 };
    pub const EVENTS: Self = Self { symbol: "", resolution: 1.0 };
    pub const MBPS: Self = Self { symbol: "Mbit/s", resolution: 0.001 };
    pub const MS: Self = Self { symbol: "ms", resolution: 0.01 };
    pub const RTTS: Self = Self { symbol: "RTTs", resolution: 0.001 };
    pub const BDPS: Self = Self { symbol: "BDP", resolution: 0.001 };
    pub const RATIO: Self = Self { symbol: "", resolution: 0.001 };
    /// The unit of a word, and of a command's own number, whose scale is not known.
    pub const NONE: Self = Self { symbol: "", resolution: 1e-9 };
}

/// What a metric's values are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// Each run stores a whole number.
    Count,
    /// Each run stores a real number.
    Number,
    /// Each run stores one of a few words, such as the reason for an exit.
    Word,
    /// A share of what the baseline variant achieved. No single run can know that, so a report
    /// works it out. It may be negative.
    ShareOfBaseline,
}

/// Which way a metric improves.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Better {
    Higher,
    Lower,
    /// The metric only describes the run; neither way is an improvement.
    Neither,
}

/// What a table of many flows shows of a metric.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aggregate {
    /// A column for each of these statistics of the flows' values.
    Of(&'static [Statistic]),
    /// The rate of the flows together. Flows with no size also show their median and least rate.
    Rate,
    /// The flows have one value between them: a number of the whole run, or their commonest word.
    Common,
}

/// How the values of many flows become one for the run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Statistic {
    Total,
    Least,
    Median,
    P95,
    Most,
}

impl Statistic {
    pub fn word(self) -> &'static str {
        match self {
            Self::Total => "total",
            Self::Least => "min",
            Self::Median => "p50",
            Self::P95 => "p95",
            Self::Most => "max",
        }
    }
}

/// How to find a lower bound for a metric, in a run that ended before the flow had a value. Leaving
/// such a run out would reward the variant that is too slow to finish.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LowerBoundRule {
    /// Nothing is known of a value that is missing.
    Unknown,
    /// The time that an unfinished flow was given, for each of its requests.
    TimeGiven,
    /// As `TimeGiven`, but less the wait for a handshake, and in base RTTs. It is for an unfinished
    /// `request` flow.
    RttsGiven,
    /// The time that a `tcp` flow was given, finished or not, on a path that has a rate.
    TimeOnPath,
    /// The run stores a bound if it cut off too many requests. With neither a value nor a bound,
    /// the flow made no such request.
    Stored,
}

/// What a run stores of a metric.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    Number(f64),
    Word(&'static str),
}

impl Value {
    pub fn word(self) -> Option<&'static str> {
        match self {
            Self::Number(_) => None,
            Self::Word(word) => Some(word),
        }
    }
}

/// A type in which runs store a metric.
pub trait Stored: Copy {
    const FORM: Form;

    fn value(self) -> Value;
}

impl Stored for u64 {
    const FORM: Form = Form::Count;

    fn value(self) -> Value {
        Value::Number(self as f64)
    }
}

impl Stored for u32 {
    const FORM: Form = Form::Count;

    fn value(self) -> Value {
        Value::Number(self.into())
    }
}

impl Stored for f64 {
    const FORM: Form = Form::Number;

    fn value(self) -> Value {
        Value::Number(self)
    }
}

impl Stored for ExitReason {
    const FORM: Form = Form::Word;

    fn value(self) -> Value {
        Value::Word(match self {
            Self::Loss => "loss",
            Self::Ecn => "ecn",
            Self::Delay => "delay",
            Self::AckTrain => "ack-train",
            Self::Ssthresh => "ssthresh",
            Self::Delivery => "delivery",
            Self::Unknown => "unknown",
            Self::None => "none",
        })
    }
}
