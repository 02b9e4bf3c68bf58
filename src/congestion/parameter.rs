//! The constants of an algorithm: their kinds and ranges, and reading them from text.

use std::fmt::{self, Display};
use std::time::Duration;

use crate::error::{Error, Result};
use crate::units::{format_duration, parse_duration, parse_integer, parse_number};

/// A [`ParameterKind::Number`] is held as an integer: its value times this.
pub const MILLION: u64 = 1_000_000;

#[derive(Clone, Copy, Debug)]
pub struct Parameter {
    pub name: &'static str,
    pub kind: ParameterKind,
    /// The default value, as an experiment file would spell it.
    pub default: &'static str,
    pub meaning: &'static str,
}

/// What a parameter accepts. Ranges include their ends. Each kind is held as one integer, which is
/// also what the algorithm's C version gets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ParameterKind {
    Count {
        min: u32,
        max: u32,
    },
    /// A time, held in microseconds.
    Duration {
        min: Duration,
        max: Duration,
    },
    /// A fractional number, held in millionths.
    Number {
        min: f64,
        max: f64,
    },
    /// One of these words, held as its index.
    Word(&'static [&'static str]),
}

impl ParameterKind {
    /// `false` or `true`.
    pub const FLAG: Self = Self::Word(&["false", "true"]);

    /// A threshold on RTTs or on the spacing of ACKs.
    pub(super) const DELAY: Self =
        Self::Duration { min: Duration::ZERO, max: Duration::from_secs(10) };

    /// The integer that holds the value in `text`, or `None` if this kind does not allow it.
    fn parse(self, text: &str) -> Result<Option<u32>> {
        match self {
            Self::Count { min, max } => {
                let count = u32::try_from(parse_integer(text)?).ok();
                Ok(count.filter(|count| (min..=max).contains(count)))
            }
            Self::Duration { min, max } => {
                let span = parse_duration(text)?;
                if !(min..=max).contains(&span) || span.subsec_nanos() % 1000 != 0 {
                    return Ok(None);
                }
                Ok(Some(span.as_micros() as u32))
            }
            Self::Number { min, max } => {
                let number = parse_number(text)?;
                if !(min..=max).contains(&number) {
                    return Ok(None);
                }
                Ok(Some((number * MILLION as f64).round() as u32))
            }
            Self::Word(words) => {
                let index = words.iter().position(|word| word.eq_ignore_ascii_case(text));
                Ok(index.map(|index| index as u32))
            }
        }
    }

    /// The standard spelling of a value, so that equal values have equal text.
    pub(super) fn format(self, value: u32) -> String {
        match self {
            Self::Count { .. } => value.to_string(),
            Self::Duration { .. } => {
                format_duration(Duration::from_micros(value.into())).replace(' ', "")
            }
            Self::Number { .. } => (f64::from(value) / MILLION as f64).to_string(),
            Self::Word(words) => words[value as usize].to_owned(),
        }
    }
}

impl Display for ParameterKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Count { min, max } => write!(f, "{min} to {max}"),
            Self::Duration { min, max } => {
                write!(f, "{} to {}", format_duration(min), format_duration(max))
            }
            Self::Number { min, max } => write!(f, "{min} to {max}"),
            Self::Word(words) => f.write_str(&words.join(", ")),
        }
    }
}

impl Parameter {
    pub(super) fn parse(&self, text: &str) -> Result<u32> {
        let Self { name, kind, .. } = *self;
        let value = kind.parse(text.trim()).map_err(|error| error.during(format!("`{name}`")))?;
        value.ok_or_else(|| {
            let error = Error::input(format!("`{name}` cannot be `{text}`"));
            match kind {
                ParameterKind::Word(words) => error.suggest(text, words),
                ParameterKind::Duration { .. } => {
                    error.help(format!("use {kind}, in whole microseconds"))
                }
                _ => error.help(format!("use {kind}")),
            }
        })
    }
}

/// The name and value of each of an algorithm's parameters, in the order of its list.
#[derive(Clone, Debug)]
pub struct Values(pub(super) Vec<(&'static str, u32)>);

impl Values {
    /// The integer that holds the value; see [`ParameterKind`].
    pub fn get(&self, name: &str) -> u64 {
        let found = self.0.iter().find(|(known, _)| *known == name);
        let (_, value) = found.expect("an algorithm reads only the parameters that it lists");
        u64::from(*value)
    }

    pub fn number(&self, name: &str) -> f64 {
        self.get(name) as f64 / MILLION as f64
    }

    pub fn flag(&self, name: &str) -> bool {
        self.get(name) != 0
    }
}
