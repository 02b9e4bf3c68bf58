//! The limits that keep a hunt's paths plausible, as the command line sets them.
//!
//! Each number of a scenario has a range or a list of allowed values. The search moves through
//! those by a share from 0 to 1, so it needs to know neither their unit nor their scale.

use indexmap::IndexMap;

use super::event::{AmountUnit, EventKind};
use super::scenario::rounded;
use crate::error::{Error, Result};
use crate::spec::{self, Value, find_name, range_ends};
use crate::units::{Probability, QueueSize, Rate, Size, parse_duration, parse_number};

/// The values that one number of a scenario may take.
#[derive(Clone, Debug, PartialEq)]
pub enum AllowedValues {
    Range(f64, f64),
    /// The values that are allowed, in rising order.
    List(Vec<f64>),
}

impl AllowedValues {
    /// Reads `text`, which is a value, a list with commas or a range. `number` parses one value.
    fn read(text: &Value, number: impl Fn(&str) -> Result<f64>) -> Result<Self> {
        let number =
            |item: &str| text.with_text(item.trim()).decode(&number).map(|it| rounded(it, 9));
        if let Some((low, high)) = range_ends(text.text()?) {
            let (low, high) = (number(low)?, number(high)?);
            if low >= high {
                return Err(text.error("a range must rise").help("write the lower end first"));
            }
            return Ok(Self::Range(low, high));
        }
        let mut items = text.text()?.split(',').map(number).collect::<Result<Vec<_>>>()?;
        items.sort_by(f64::total_cmp);
        Ok(Self::List(items))
    }

    /// The value at a share of the way through, from 0 to 1. A range is on a log scale unless it
    /// begins at 0, and its values are rounded to three significant digits.
    pub fn at(&self, share: f64) -> f64 {
        match *self {
            Self::List(ref items) => {
                items[((share * items.len() as f64) as usize).min(items.len() - 1)]
            }
            Self::Range(0.0, high) => rounded(high * share, 3).min(high),
            Self::Range(low, high) => rounded(low * (high / low).powf(share), 3).clamp(low, high),
        }
    }

    /// How far through the values `value` lies, from 0 to 1. It is the inverse of [`Self::at`].
    pub fn share_of(&self, value: f64) -> f64 {
        match *self {
            Self::List(ref items) => {
                (items.partition_point(|&item| item < value) as f64 + 0.5) / items.len() as f64
            }
            Self::Range(0.0, high) => value / high,
            Self::Range(low, high) => (value / low).ln() / (high / low).ln(),
        }
    }

    pub fn allows(&self, value: f64) -> bool {
        // Rounding to nine digits, as in `read`, hides the error of floating-point arithmetic.
        match *self {
            Self::List(ref items) => items.contains(&rounded(value, 9)),
            Self::Range(low, high) => (low..=high).contains(&rounded(value, 9)),
        }
    }
}

/// The flags as they were typed.
#[derive(Debug, Default)]
pub struct Flags {
    pub rate: Option<String>,
    pub rtt: Option<String>,
    pub queue: Option<String>,
    pub loss: Option<String>,
    pub size: Option<String>,
    pub profile: Option<String>,
    /// The kinds of event, each with or without `=` and its amounts.
    pub events: Option<Vec<String>>,
    pub most_events: usize,
}

#[derive(Clone, Debug)]
pub struct Bounds {
    pub rate_mbps: AllowedValues,
    pub rtt_ms: AllowedValues,
    pub queue_bdp: AllowedValues,
    pub loss_percent: AllowedValues,
    pub size_kb: AllowedValues,
    pub has_stock_hosts: bool,
    /// The kinds of event that may be drawn, and the amounts that each may have.
    pub amounts: IndexMap<EventKind, AllowedValues>,
    /// Whether the user has named the kinds of event, so that none may be left out.
    pub has_chosen_kinds: bool,
    pub most_events: usize,
}

impl Bounds {
    pub fn read(flags: &Flags) -> Result<Self> {
        let read = |flag, text: &Option<String>, usual, number: fn(&str) -> Result<f64>| {
            AllowedValues::read(&spec::argument(flag, text.as_deref().unwrap_or(usual)), number)
        };
        let mut amounts = IndexMap::new();
        match &flags.events {
            None => amounts.extend(EventKind::ALL.map(|kind| (kind, usual_amounts(kind)))),
            Some(texts) if texts == &["none"] => {}
            Some(texts) => {
                for text in texts {
                    let (kind, values) = read_kind(&spec::argument("--events", text))?;
                    amounts.insert(kind, values);
                }
            }
        }
        let mut has_stock_hosts = false;
        if let Some(text) = &flags.profile {
            has_stock_hosts =
                spec::argument("--profile", text).word("profile", &["tuned", "stock"])? == "stock";
            if amounts.shift_remove(&EventKind::StockHosts).is_some() && flags.events.is_some() {
                return Err(Error::input(
                    "--profile fixes the hosts, and the event `stock-hosts` varies them",
                )
                .help("leave out one of the two"));
            }
        }
        Ok(Self {
            rate_mbps: read("--rate", &flags.rate, "2mbit..200mbit", |it| {
                positive(it.parse::<Rate>()?.mbps())
            })?,
            rtt_ms: read("--rtt", &flags.rtt, "10ms..300ms", milliseconds)?,
            queue_bdp: read("--queue", &flags.queue, "0.25bdp..4bdp", bdps)?,
            loss_percent: read("--loss", &flags.loss, "0%", percent)?,
            size_kb: read("--size", &flags.size, "200kB..5MB", |it| {
                positive(it.parse::<Size>()?.0 as f64 / 1e3)
            })?,
            has_stock_hosts,
            amounts,
            has_chosen_kinds: flags.events.is_some(),
            most_events: flags.most_events,
        })
    }
}

fn usual_amounts(kind: EventKind) -> AllowedValues {
    match kind.traits().usual.into_inner() {
        (low, high) if low < high => AllowedValues::Range(low, high),
        (only, _) => AllowedValues::List(vec![only]),
    }
}

/// Reads `outage` or `outage=10ms..1s`.
fn read_kind(text: &Value) -> Result<(EventKind, AllowedValues)> {
    let (name, amounts) = match text.text()?.split_once('=') {
        Some((name, amounts)) => (name, Some(text.with_text(amounts))),
        None => (text.text()?, None),
    };
    let names = EventKind::ALL.iter().map(|kind| kind.traits().name);
    let index = find_name("event", &name.trim().to_lowercase(), names)
        .map_err(|error| text.blame(error))?;
    let kind = EventKind::ALL[index];
    let Some(amounts) = amounts else { return Ok((kind, usual_amounts(kind))) };
    let number: fn(&str) -> Result<f64> = match kind.traits().unit {
        AmountUnit::TimesRate | AmountUnit::TimesRtt => {
            |text| {
                let factor = parse_number(text);
                positive(factor.map_err(|error| {
                    error.help("give multiples of the path's own, such as 0.5..2")
                })?)
            }
        }
        AmountUnit::Milliseconds => milliseconds,
        AmountUnit::Percent => |text| positive(percent(text)?),
        AmountUnit::None => {
            return Err(text.error(format!("`{name}` has no amount")).help("leave out the `=`"));
        }
    };
    Ok((kind, AllowedValues::read(&amounts, number)?))
}

fn positive(number: f64) -> Result<f64> {
    if number > 0.0 { Ok(number) } else { Err(Error::input("it must be above zero")) }
}

fn milliseconds(text: &str) -> Result<f64> {
    positive(parse_duration(text)?.as_secs_f64() * 1e3)
}

fn percent(text: &str) -> Result<f64> {
    Ok(text.parse::<Probability>()?.0 * 100.0)
}

fn bdps(text: &str) -> Result<f64> {
    match text.parse()? {
        QueueSize::Bdp(factor) => positive(factor),
        _ => {
            Err(Error::input("a hunt sizes the queue by the path")
                .help("write it like 0.5bdp..2bdp"))
        }
    }
}
