//! A capacity that varies: listed rates, random rates, or a file in Mahimahi's format. `series`
//! reads files of rates.

use std::ops::RangeInclusive;
use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::record::Fields;
use super::steps::Climb;
use super::text::Source;
use super::value::Value;
use super::{SharedList, Steps, keys, limits, series};
use crate::error::{Error, Result};
use crate::units::{MILLISECOND, Rate, Span, parse_number};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Trace {
    /// Mahimahi's format: times in milliseconds that never decrease, each of which lets
    /// [`Self::PACKET_BYTES`] through. The last time is above zero, and is the period after which
    /// the trace repeats.
    Packets(SharedList<u32>),
    /// Rates in bits per second of Ethernet frames, with a mean above zero.
    Rates(Steps),
}

impl Trace {
    /// The bytes of IP packets that one line of a Mahimahi trace lets through.
    pub const PACKET_BYTES: u64 = 1500;

    pub fn mean(&self) -> Rate {
        match self {
            Self::Packets(times) => {
                let period_ms = times.last().map_or(1, |&last| u64::from(last.max(1)));
                Rate((times.len() as u64 * Self::PACKET_BYTES * 8 * 1000 / period_ms).max(1))
            }
            Self::Rates(rates) => Rate(rates.mean),
        }
    }

    /// The most bytes that the trace carries from its start until `time`.
    pub fn bytes_until(&self, time: Span) -> u64 {
        match self {
            Self::Packets(times) => {
                let ms = time.as_nanos().div_ceil(MILLISECOND.as_nanos());
                let period = u64::from(times[times.len() - 1]);
                let last_lap = times.partition_point(|&time| u64::from(time) <= ms % period);
                (ms / period * times.len() as u64 + last_lap as u64) * Self::PACKET_BYTES
            }
            // The integral is in bits per second times nanoseconds.
            Self::Rates(rates) => (rates.sum_until(time) / 8_000_000_000) as u64,
        }
    }
}

impl From<Vec<u32>> for Trace {
    fn from(times: Vec<u32>) -> Self {
        Self::Packets(times.into())
    }
}

/// Rates that the topology lists itself, each of which lasts for `every`.
pub fn listed_rates(value: &Value, fields: &Fields) -> Result<Trace> {
    let list = fields.require("rates")?;
    let every = Span::from(fields.require("every")?.duration_from(Duration::from_millis(1))?);
    if value.entries()?.len() > 2 {
        return Err(list
            .error("listed rates come from no file")
            .help("keep only `rates` and `every`"));
    }
    let rates = list.one_or_more().iter().map(|rate| Ok(rate.parse::<Rate>()?.0));
    let rates = rates.collect::<Result<Vec<u64>>>()?;
    if rates.is_empty() || every.as_nanos().checked_mul(rates.len() as u64).is_none() {
        return Err(list.error("a trace needs at least one rate, and must not last for centuries"));
    }
    let ends = (1..=rates.len() as u64).map(|step| step * every).collect();
    Ok(Trace::Rates(Steps::new(ends, rates)))
}

/// Rates with Pareto's distribution. They are its quantiles and not a sample, so every run has the
/// same mean rate, and only their order is random.
pub fn random_rates(value: &Value) -> Result<Trace> {
    const STEPS: u32 = 1000;
    let fields = keys::RANDOM_RATES.read(value)?;
    let min: Rate = fields.require("min")?.parse()?;
    let max: Rate = fields.require("max")?.parse()?;
    if max <= min {
        let error = fields.require("max")?.error(format!("the `max` of {max} is not above {min}"));
        return Err(error.help("raise it, or give the link a steady `rate`"));
    }
    let shape = fields.require("shape")?.decode(parse_number)?;
    if !(0.1..=10.0).contains(&shape) {
        return Err(fields.require("shape")?.error("`shape` must be from 0.1 to 10"));
    }
    let every = fields.require("every")?.duration_from(Duration::from_millis(1))?;
    let quantile = |step: u32| {
        let share_above = (f64::from(step) + 0.5) / f64::from(STEPS);
        ((min.0 as f64 * share_above.powf(-1.0 / shape)) as u64).min(max.0)
    };
    let steps = Steps::random(Span::from(every), (0..STEPS).map(quantile).collect());
    Ok(Trace::Rates(match fields.get("climb") {
        Some(value) => steps.climbing(climb(value, every..=every * STEPS, max)?),
        None => steps,
    }))
}

/// Reads a `climb`. `lengths` says how long it may last: from one step of the trace to all of them.
fn climb(value: &Value, lengths: RangeInclusive<Duration>, max: Rate) -> Result<Climb> {
    let fields = keys::CLIMB.read(value)?;
    let from: Rate = fields.require("from")?.parse()?;
    if from > max {
        return Err(fields.require("from")?.error(format!("this is above the `max` of {max}")));
    }
    let over = fields.require("over")?.duration()?;
    if !lengths.contains(&over) {
        let error = fields.require("over")?.error("a climb lasts from 1 to 1000 times `every`");
        return Err(error.help("change `over` or `every`"));
    }
    Ok(Climb { from: from.0, over: Span::from(over) })
}

/// Reads a trace with a line for each packet that may leave, holding its time in milliseconds.
pub fn read_mahimahi(path: &Path) -> Result<Trace> {
    let wanted = "a trace is a text file with a time in milliseconds on each line";
    let source = Source::read(path, limits::DATA_FILE, wanted)?;
    let mut times: Vec<u32> = Vec::new();
    for (word, range) in source.lines() {
        if word.is_empty() || word.starts_with('#') {
            continue;
        }
        let time = next_time(word, &times, &source);
        times.push(time.map_err(|error| error.at(source.locate(range)))?);
    }
    match times.last() {
        None => Err(Error::input(format!("the trace {} is empty", source.name))),
        Some(0) => Err(Error::input(format!("the trace {} lasts no time", source.name))
            .help("its last line is its period, and must be above 0")),
        Some(_) => Ok(times.into()),
    }
}

/// Reads the line of a Mahimahi trace that follows the `earlier` times.
fn next_time(line: &str, earlier: &[u32], source: &Source) -> Result<u32> {
    const HEADER_LINES: usize = 20;
    if earlier.len() == limits::TRACE_LINES {
        let limit = limits::TRACE_LINES;
        return Err(Error::input(format!("a trace over the limit of {limit} lines")));
    }
    let Ok(time) = line.parse::<u32>() else {
        // This line may be the header of a series, so the lines after it are looked at too.
        if source.lines().take(HEADER_LINES).any(|(line, _)| series::has_columns(line)) {
            let error = Error::input("this looks like a series of rates, and not a Mahimahi trace");
            return Err(error.help(
                "for lines of seconds and Mbit/s, write `trace: {file: FILE, format: rates}`",
            ));
        }
        return Err(Error::input("this line of the trace is not a whole number")
            .help("each line holds one time in milliseconds, with no unit or separator"));
    };
    if let Some(&last) = earlier.last()
        && time < last
    {
        return Err(Error::input(format!("time goes back from {last} to {time} ms"))
            .help("the times of a trace never decrease"));
    }
    Ok(time)
}
