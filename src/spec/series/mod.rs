//! Series of rates or delays, in the forms in which spreadsheets and scripts write them.
//!
//! `table` reads a series. It has `layout` find the file's separator and header, and `columns` pick
//! the time and the value. `name` tells a column's meaning and unit from its name, and `cells`
//! splits lines and reads numbers. `paths` and `sizes` read two other kinds of table.

mod cells;
mod columns;
mod layout;
mod name;
mod paths;
mod sizes;
mod table;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::time::Duration;

use self::cells::{SEPARATORS, cells, number};
pub use self::columns::Columns;
use self::columns::Wanted;
use self::name::{Meaning, delay_unit, is_round_trip, rate_unit};
pub use self::paths::{PathQuantity, PathTable, read_paths};
pub use self::sizes::SizeTable;
use self::table::Table;
use super::text::Source;
use super::{Steps, limits};
use crate::error::{Error, Result};
use crate::units::{MILLISECOND, Span};

const WANTED: &str = "a trace is a text file; have a spreadsheet save it as CSV";
const BITS_PER_MBIT: f64 = 1e6;
const MOST_BITS_PER_SECOND: f64 = 1e13;

/// Reads lines of seconds and Mbit/s into steps of bits per second.
pub fn read_rates(path: &Path, columns: &Columns) -> Result<Steps> {
    let source = Source::read_leniently(path, limits::DATA_FILE, WANTED)?;
    let help = "each line holds a time in seconds and a rate in Mbit/s; \
                for a Mahimahi trace, which has only times, leave out `format`";
    let wanted = Wanted { quantity: Meaning::Rate, has_time: true, columns, help };
    let table = Table::read(&source, &wanted)?;
    let unit = table.value_unit(rate_unit)?.unwrap_or(BITS_PER_MBIT);
    let rates = table.values(unit, MOST_BITS_PER_SECOND)?;
    let steps = Steps::new(table.ends()?, rates);
    if steps.mean == 0 {
        return Err(Error::input(format!("the trace {} carries nothing", source.name))
            .help("at least one of its rates must be above 0"));
    }
    Ok(steps)
}

/// How a file of delays is to be read.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct DelayOptions {
    pub columns: Columns,
    /// The time from line to line, in place of a column of times.
    pub interval: Option<Duration>,
    /// Whether the values are round trips. By default the name of their column says so.
    pub round_trip: Option<bool>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Delays {
    /// The delay one way, in nanoseconds.
    pub steps: Steps,
    /// Whether the file has round trips, so that the steps are half of each.
    pub is_halved: bool,
}

/// Reads lines of seconds and milliseconds, or with an `interval` only the latter.
pub fn read_delays(path: &Path, options: &DelayOptions) -> Result<Delays> {
    let source = Source::read_leniently(path, limits::DATA_FILE, WANTED)?;
    let help = "each line holds a time in seconds and a delay in ms, or only the delay if you \
                write `delay_trace: {file: FILE, interval: 10ms}`";
    let DelayOptions { columns, interval, round_trip } = options;
    let wanted = Wanted { quantity: Meaning::Delay, has_time: interval.is_none(), columns, help };
    let table = Table::read(&source, &wanted)?;
    let is_halved = round_trip.unwrap_or(table.value_name().is_some_and(is_round_trip));
    let share = if is_halved { 0.5 } else { 1.0 };
    let unit = table.value_unit(delay_unit)?.unwrap_or(MILLISECOND.as_nanos_f64());
    let delays = table.values(unit * share, Span::from(limits::DURATION).as_nanos_f64())?;
    let ends = match interval.map(Span::from) {
        None => table.ends()?,
        Some(gap) => {
            let ends = (1..=delays.len() as u64).map(|n| n.checked_mul(gap.as_nanos()));
            let too_long = || Error::input("the trace lasts too long").help("lower `interval`");
            ends.map(|end| end.map(Span::from_nanos)).collect::<Option<_>>().ok_or_else(too_long)?
        }
    };
    Ok(Delays { steps: Steps::new(ends, delays), is_halved })
}

/// Whether a line has several numbers, such as a time and a rate.
pub fn has_columns(line: &str) -> bool {
    let is_row = |row: Vec<&str>| row.len() > 1 && row.iter().all(|cell| number(cell).is_some());
    line.len() as u64 <= limits::TEXT.0
        && SEPARATORS.into_iter().any(|separator| is_row(cells(line, separator)))
}
