//! Formats quantities for people to read. The text parses back to exactly the same value, unless a
//! precision such as `{:.1}` has rounded it.

use std::fmt::{self, Display};
use std::time::Duration;

use super::{Probability, QueueSize, Rate, Size, Span};

/// Writes `value` in the largest of `units` that it reaches. Each is 1000 times the one before.
fn scaled(value: u64, units: &[&str], decimals: Option<usize>) -> String {
    let power = (value.max(1).ilog10() as usize / 3).min(units.len() - 1);
    let number = value as f64 / 1e3_f64.powi(power as i32);
    format!("{} {}", trimmed(number, decimals.unwrap_or(3 * power)), units[power])
}

/// Writes `number` with at most this many decimals, and with no zeros after the last of them.
fn trimmed(number: f64, decimals: usize) -> String {
    let text = format!("{number:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').to_owned() }
}

/// Writes `50 ms`, `0.1 ms` or `1.5 s`.
pub fn format_duration(duration: Duration) -> String {
    match Span::from(duration).as_nanos() {
        // Networks are described in milliseconds, so 100 us is written as `0.1 ms`.
        value @ (0 | 100_000..1_000_000) => format!("{} ms", trimmed(value as f64 / 1e6, 6)),
        value => scaled(value, &["ns", "us", "ms", "s"], None),
    }
}

impl Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&scaled(self.0, &["bit/s", "kbit/s", "Mbit/s", "Gbit/s"], f.precision()))
    }
}

impl Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&scaled(self.0, &["B", "kB", "MB", "GB"], f.precision()))
    }
}

impl Display for Probability {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}%", trimmed(self.0 * 100.0, f.precision().unwrap_or(10)))
    }
}

impl Display for QueueSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Packets(1) => f.write_str("1 packet"),
            Self::Packets(packets) => write!(f, "{packets} packets"),
            Self::Bytes(size) => size.fmt(f),
            Self::Time(time) => f.write_str(&format_duration(*time)),
            Self::Bdp(factor) => write!(f, "{factor} BDP"),
        }
    }
}
