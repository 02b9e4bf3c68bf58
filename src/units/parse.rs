//! Quantities as people write them. What could mean two things is refused, with both readings.

use std::str::FromStr;
use std::time::Duration;

use super::{Probability, QueueSize, Rate, Size};
use crate::error::{Error, Result};

/// The highest rate: 100 Tbit/s.
const MAX_RATE: f64 = 1e14;
/// The largest size: 1 PB, which a float still counts exactly.
const MAX_BYTES: f64 = 1e15;
/// The longest time: 100 days, which a float still counts exactly.
const MAX_NANOS: f64 = 8.64e15;
/// The largest queue, as a multiple of the bandwidth-delay product.
const MAX_BDP: f64 = 1e6;

/// A number that is not negative, and the unit after it.
struct Quantity<'a> {
    text: &'a str,
    digits: &'a str,
    value: f64,
    unit: &'a str,
}

impl<'a> Quantity<'a> {
    /// Splits `text` into its number and its unit. `what` is for errors, and has its article, as in
    /// "a rate".
    fn split(text: &'a str, what: &str, example: &str) -> Result<Self> {
        let text = text.trim();
        let (digits, unit) = text.split_at(number_length(text));
        let refuse = |cause: &str| Error::input(format!("`{text}` {cause}"));
        if digits.contains(',') {
            let point = text.replace(',', ".");
            let joined = text.replace(',', "");
            return Err(refuse("has a comma, which could mark decimals or thousands")
                .help(format!("write `{point}` or `{joined}`")));
        }
        match digits.replace('_', "").parse::<f64>() {
            Ok(value) if value < 0.0 => Err(refuse("is negative")),
            Ok(value) => Ok(Self { text, digits, value: value.abs(), unit: unit.trim_start() }),
            Err(_) => Err(refuse(&format!("is not {what}")).help(format!("write it as {example}"))),
        }
    }

    /// The error for a unit that is missing or unknown.
    fn bad_unit(&self, what: &str, usual: &str, units: &str) -> Error {
        let Self { text, digits, unit, .. } = self;
        let message = match *unit {
            "" => format!("`{text}` has no unit"),
            _ => format!("`{unit}` is not a unit of {what}"),
        };
        Error::input(message).help(format!("write `{digits}{usual}`; the units are {units}"))
    }

    fn ambiguous(&self, cause: &str, bits: &str, bytes: &str) -> Error {
        let Self { text, digits, .. } = self;
        Error::input(format!("`{text}` is ambiguous: {cause}"))
            .help(format!("write `{digits}{bits}` for bits or `{digits}{bytes}` for bytes"))
    }

    /// The value times `scale`, rounded. It is an error if that exceeds `max`, or if the rounding
    /// turns a value into zero.
    fn scaled(&self, scale: f64, max: f64) -> Result<u64> {
        match (self.value * scale).round() {
            value if value > max => Err(Error::input(format!("`{}` is too large", self.text))),
            0.0 if self.value > 0.0 => Err(Error::input(format!("`{}` is too small", self.text))),
            value => Ok(value as u64),
        }
    }

    fn whole(&self, max: f64) -> Result<u64> {
        if self.value.fract() > 0.0 {
            return Err(Error::input(format!("`{}` is not a whole number", self.text)));
        }
        self.scaled(1.0, max)
    }
}

/// The length of the number that `text` begins with, commas and exponent included.
fn number_length(text: &str) -> usize {
    let skip = |start: usize, is_skipped: fn(char) -> bool| {
        text.len() - text[start..].trim_start_matches(is_skipped).len()
    };
    let mantissa_start = skip(0, |c| "+-".contains(c));
    let mantissa_end = skip(mantissa_start, |c| c.is_ascii_digit() || ".,_".contains(c));
    if !text[mantissa_end..].starts_with(['e', 'E']) {
        return mantissa_end;
    }
    let exponent_start = skip(mantissa_end + 1, |c| "+-".contains(c));
    let exponent_end = skip(exponent_start, |c| c.is_ascii_digit());
    if exponent_end > exponent_start { exponent_end } else { mantissa_end }
}

/// Splits a unit into its SI or binary prefix, the factor of that prefix, and the rest.
fn split_prefix(unit: &str) -> (&str, f64, &str) {
    let power = unit.chars().next().and_then(|first| "kmgt".find(first.to_ascii_lowercase()));
    let Some(power) = power else { return ("", 1.0, unit) };
    let (length, base) = if unit[1..].starts_with(['i', 'I']) { (2, 1024.0) } else { (1, 1e3) };
    (&unit[..length], f64::powi(base, power as i32 + 1), &unit[length..])
}

/// The bytes in a unit of size, such as `kB`.
fn bytes_per(unit: &str) -> Option<f64> {
    let (_, factor, rest) = split_prefix(unit);
    match rest.to_lowercase().as_str() {
        "b" | "byte" | "bytes" => Some(factor),
        _ => None,
    }
}

/// The nanoseconds in a unit of time, such as `ms`.
fn nanos_per(unit: &str) -> Option<f64> {
    Some(match unit.to_lowercase().as_str() {
        "ns" | "nsec" => 1.0,
        // The micro sign, and the Greek letter that looks the same.
        "us" | "usec" | "\u{b5}s" | "\u{3bc}s" => 1e3,
        "ms" | "msec" | "millisecond" | "milliseconds" => 1e6,
        "s" | "sec" | "secs" | "second" | "seconds" => 1e9,
        "min" | "mins" | "minute" | "minutes" => 60e9,
        "h" | "hour" | "hours" => 3600e9,
        _ => return None,
    })
}

/// Reads `50ms`, `0.1 s` or `20µs`. Only zero needs no unit.
pub fn parse_duration(text: &str) -> Result<Duration> {
    let quantity = Quantity::split(text, "a time", "`50ms`")?;
    match nanos_per(quantity.unit) {
        Some(scale) => quantity.scaled(scale, MAX_NANOS).map(Duration::from_nanos),
        None if quantity.unit.is_empty() && quantity.value == 0.0 => Ok(Duration::ZERO),
        None => Err(quantity.bad_unit("time", "ms", "ns, us, ms, s, min and h")),
    }
}

fn without_unit<'a>(text: &'a str, what: &str, example: &str) -> Result<Quantity<'a>> {
    let quantity = Quantity::split(text, what, example)?;
    if quantity.unit.is_empty() && quantity.value.is_finite() {
        return Ok(quantity);
    }
    Err(Error::input(format!("`{}` is not {what}", quantity.text))
        .help(format!("write it with no unit, as {example}")))
}

/// Reads a finite number that is not negative and has no unit.
pub fn parse_number(text: &str) -> Result<f64> {
    Ok(without_unit(text, "a number", "`2.5`")?.value)
}

/// Reads a whole number that is not negative and has no unit.
pub fn parse_integer(text: &str) -> Result<u64> {
    text.trim().parse().or_else(|_| without_unit(text, "a whole number", "`10`")?.whole(MAX_BYTES))
}

impl FromStr for Rate {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let quantity = Quantity::split(text, "a rate", "`40mbit`")?;
        let (prefix, factor, rest) = split_prefix(quantity.unit);
        let has_capital_prefix = prefix.starts_with(char::is_uppercase);
        let ambiguous = |cause| {
            let bits = prefix.to_lowercase() + "bit";
            let bytes = prefix.to_uppercase() + "B/s";
            Err(quantity.ambiguous(cause, &bits, &bytes))
        };
        let bits_per_unit = match (rest, rest.to_lowercase().as_str()) {
            (_, "bit" | "bits" | "bit/s" | "bits/s" | "bit/sec" | "bits/sec") => 1.0,
            ("B/s" | "Bps", _) | (_, "byte/s" | "bytes/s") => 8.0,
            ("bps" | "b/s", _) if has_capital_prefix => 1.0,
            ("b/s", _) if matches!(prefix, "" | "k") => 1.0,
            ("bps", _) => return ambiguous("tc reads a lower-case `bps` as bytes a second"),
            ("B", _) => return ambiguous("it is a size, and a rate has a time in it"),
            (_, "bps" | "b/s") => return ambiguous("its case does not tell bits from bytes"),
            _ => {
                let usual = if prefix.is_empty() { "m" } else { prefix }.to_lowercase() + "bit";
                return Err(quantity.bad_unit("rate", &usual, "bit, kbit, mbit and gbit"));
            }
        };
        match quantity.scaled(factor * bits_per_unit, MAX_RATE)? {
            0 => Err(Error::input("a rate cannot be zero")
                .help("a link with no rate has no limit, and `state: down` stops it")),
            rate => Ok(Self(rate)),
        }
    }
}

impl FromStr for Size {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let quantity = Quantity::split(text, "a size", "`20MB`")?;
        let (prefix, _, rest) = split_prefix(quantity.unit);
        if rest == "b" && prefix.starts_with(char::is_uppercase) {
            let text = quantity.text;
            return Err(Error::input(format!("`{text}` could mean bits or bytes"))
                .help(format!("sizes are in bytes: write `{}{prefix}B`", quantity.digits)));
        }
        match bytes_per(quantity.unit) {
            Some(scale) => quantity.scaled(scale, MAX_BYTES).map(Self),
            None => {
                let usual = prefix.to_uppercase() + "B";
                Err(quantity.bad_unit("size", &usual, "B, kB, MB, GB, KiB, MiB and GiB"))
            }
        }
    }
}

impl FromStr for Probability {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let quantity = Quantity::split(text, "a percentage", "`0.5%`")?;
        let Quantity { text, digits, value, unit } = quantity;
        match unit {
            "%" if value > 100.0 => Err(Error::input(format!("`{text}` is more than 100%"))),
            "%" => Ok(Self(value / 100.0)),
            "" if value == 0.0 => Ok(Self(0.0)),
            "" if value <= 1.0 => Err(Error::input(format!("`{text}` has no unit"))
                .help(format!("write `{digits}%`, or `{}` if it is a fraction", Self(value)))),
            _ => Err(quantity.bad_unit("probability", "%", "percent")),
        }
    }
}

impl FromStr for QueueSize {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let quantity = Quantity::split(text, "a queue size", "`250p`, `250kB`, `50ms` or `1bdp`")?;
        let size = match quantity.unit.to_lowercase().as_str() {
            "p" | "pkt" | "pkts" | "packet" | "packets" => {
                Self::Packets(quantity.whole(u32::MAX.into())? as u32)
            }
            "bdp" | "xbdp" | "x bdp" | "×bdp" | "× bdp" => {
                // This only checks the range: from about 1 / `MAX_BDP` to `MAX_BDP`.
                quantity.scaled(MAX_BDP, MAX_BDP * MAX_BDP)?;
                Self::Bdp(quantity.value)
            }
            unit if nanos_per(unit).is_some() => Self::Time(parse_duration(text)?),
            unit if bytes_per(unit).is_some() => Self::Bytes(text.parse()?),
            _ => return Err(quantity.bad_unit("queue size", "p", "p (packets), kB, ms and bdp")),
        };
        if quantity.value == 0.0 {
            return Err(Error::input("a queue cannot be empty").help("the least is `1p`"));
        }
        Ok(size)
    }
}
