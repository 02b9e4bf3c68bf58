//! Exploring: seeded points that cover ranges of values evenly, in place of a sweep's grid.
//!
//! Each key is a [`Dimension`], which is a range or a list. A share is a position within one, from
//! 0 to just under 1. Halton's sequence gives a share for each dimension, and the values at those
//! shares make one point, which users know as a path.

use indexmap::IndexSet;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::limits;
use super::value::{Content, Value};
use crate::error::Result;
use crate::units::{Rate, Size, format_duration, parse_duration};

const PATHS: &str = "paths";
const DEFAULT_PATHS: u64 = 100;
/// A range whose top is at least this many times its bottom is covered on a log scale.
const LOG_RATIO: f64 = 4.0;
/// Drawing gives up after this many draws for each path that is wanted.
const DRAWS_PER_PATH: usize = 50;

/// The two ends of text such as `1mbit..1gbit`.
pub fn range_ends(text: &str) -> Option<(&str, &str)> {
    let (low, high) = text.split_once("..")?;
    let begins_with_digit = low.trim().starts_with(|c: char| c.is_ascii_digit());
    begins_with_digit.then_some((low.trim(), high.trim()))
}

/// The unit in which the values of a range are drawn and written.
enum Unit {
    /// Both ends have this suffix, so the numbers are drawn as they are written. `whole` says that
    /// they count something, and must stay integers.
    Written {
        suffix: String,
        whole: bool,
    },
    Rate,
    Time,
    Size,
}

/// What one key is drawn from.
enum Dimension<'a> {
    Range { place: &'a Value, low: f64, high: f64, unit: Unit },
    List(&'a [Value]),
}

impl<'a> Dimension<'a> {
    fn decode(key: &Value, value: &'a Value) -> Result<Self> {
        let Some((low, high)) = value.text().ok().and_then(range_ends) else {
            if value.is_null() || value.one_or_more().is_empty() {
                return Err(key
                    .error(format!("`{key}` has no values"))
                    .help("write a range, such as `1mbit..1gbit`, or a list"));
            }
            return Ok(Self::List(value.one_or_more()));
        };
        let Some((unit, [bottom, top])) = read_ends([low, high]) else {
            return Err(value
                .error(format!("`{low}` and `{high}` are not two amounts of one kind"))
                .help("give both ends their unit, as in `2ms..150ms`"));
        };
        if bottom >= top {
            return Err(value.error("a range must rise").help("write the lower end first"));
        }
        Ok(Self::Range { place: value, low: bottom, high: top, unit })
    }

    /// The value at a share, from 0 to just under 1, of the way through.
    fn at(&self, share: f64) -> Value {
        let (place, low, high, unit) = match self {
            Self::List(values) => return values[(share * values.len() as f64) as usize].clone(),
            Self::Range { place, low, high, unit } => (place, *low, *high, unit),
        };
        let whole = matches!(unit, Unit::Written { whole: true, .. });
        // Whole numbers are rounded down, so the range is one longer. That gives the last number as
        // much room as the others.
        let top = if whole { high + 1.0 } else { high };
        let exact = if low > 0.0 && high >= LOG_RATIO * low {
            low * (top / low).powf(share)
        } else {
            low + (top - low) * share
        };
        // Other numbers keep three significant digits.
        let rounded =
            if whole { exact.floor() } else { format!("{exact:.2e}").parse().unwrap_or(exact) };
        let number = rounded.clamp(low, high);
        let text = match unit {
            Unit::Written { suffix, .. } => format!("{number}{suffix}"),
            Unit::Rate => Rate(number as u64).to_string().replace("/s", "").to_lowercase(),
            Unit::Time => format_duration(std::time::Duration::from_nanos(number as u64)),
            Unit::Size => Size(number as u64).to_string(),
        };
        place.with_text(&text.replace(' ', ""))
    }
}

/// The unit and the two numbers of a range. Ends with different suffixes, as in `1mbit..1gbit`, are
/// converted to bits per second, nanoseconds or bytes.
fn read_ends(ends: [&str; 2]) -> Option<(Unit, [f64; 2])> {
    let both = |read: &dyn Fn(&str) -> Option<f64>| Some([read(ends[0])?, read(ends[1])?]);
    let suffix = ends[1].trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let written = |end: &str| {
        let digits = if end == "0" { end } else { end.strip_suffix(suffix)? };
        digits.parse().ok().filter(|number: &f64| number.is_finite())
    };
    if let Some(numbers) = both(&written) {
        let counts = ["", "p", "pkts", "packets", "B"].contains(&suffix.trim());
        let whole = counts && !ends.concat().contains('.');
        return Some((Unit::Written { suffix: suffix.to_owned(), whole }, numbers));
    }
    let rates = both(&|end| Some(end.parse::<Rate>().ok()?.0 as f64));
    let times = both(&|end| Some(parse_duration(end).ok()?.as_nanos() as f64));
    let sizes = both(&|end| Some(end.parse::<Size>().ok()?.0 as f64));
    let kinds = [(Unit::Rate, rates), (Unit::Time, times), (Unit::Size, sizes)];
    kinds.into_iter().find_map(|(unit, numbers)| Some((unit, numbers?)))
}

/// One coordinate of Halton's sequence, with its digits shuffled by the seed (Owen, 2017). However
/// early the sequence is cut off, it leaves no large gap, as independent draws would.
struct Coordinate {
    /// A permutation of the digits for each position of a number in the coordinate's base.
    permutations: Vec<Vec<usize>>,
}

impl Coordinate {
    fn new(base: usize, random: &mut Pcg64) -> Self {
        let shuffled = |_| {
            let mut digits: Vec<usize> = (0..base).collect();
            digits.sort_by_cached_key(|_| random.next_u64());
            digits
        };
        Self { permutations: (0..=u32::MAX.ilog(base as u32)).map(shuffled).collect() }
    }

    fn at(&self, mut index: usize) -> f64 {
        let mut share = 0.0;
        let mut weight = 1.0;
        for digits in &self.permutations {
            weight /= digits.len() as f64;
            share += digits[index % digits.len()] as f64 * weight;
            index /= digits.len();
        }
        share
    }
}

/// Keys with their ranges, and a sequence of points that covers them evenly.
pub(super) struct Space<'a>(Vec<(Dimension<'a>, Coordinate)>);

impl<'a> Space<'a> {
    pub(super) fn new(entries: &[&'a (Value, Value)], seed: u64) -> Result<Self> {
        let mut random = Pcg64::seed_from_u64(seed);
        let primes = (2..).filter(|&number| (2..number).all(|factor| number % factor != 0));
        let mut dimensions = Vec::new();
        for ((key, value), base) in entries.iter().copied().zip(primes) {
            dimensions.push((Dimension::decode(key, value)?, Coordinate::new(base, &mut random)));
        }
        Ok(Self(dimensions))
    }

    /// The value of each key at the point with this index.
    pub(super) fn at(&self, index: usize) -> Vec<Value> {
        self.values(&self.shares(index))
    }

    /// The share of each key at the point with this index.
    pub(super) fn shares(&self, index: usize) -> Vec<f64> {
        self.0.iter().map(|(_, coordinate)| coordinate.at(index)).collect()
    }

    pub(super) fn values(&self, shares: &[f64]) -> Vec<Value> {
        self.0.iter().zip(shares).map(|((dimension, _), &share)| dimension.at(share)).collect()
    }
}

/// Each key of `explore` with a list of its value on every path. No two paths are the same.
pub(super) fn draw(explore: &Value, seed: u64) -> Result<Vec<(Value, Value)>> {
    let count = match explore.get(PATHS) {
        Some(paths) => paths.integer(2..=limits::POINTS as u64)?,
        None => DEFAULT_PATHS,
    } as usize;
    let entries: Vec<_> = explore.entries()?.iter().filter(|(key, _)| !key.is(PATHS)).collect();
    if !(1..=limits::EXPLORED_KEYS).contains(&entries.len()) {
        return Err(explore
            .error(format!("`explore` takes from 1 to {} keys", limits::EXPLORED_KEYS))
            .help("write them as in `bottleneck.rate: 1mbit..1gbit`"));
    }
    let space = Space::new(&entries, seed)?;
    let mut seen = IndexSet::new();
    let paths = (0..count * DRAWS_PER_PATH).map(|index| space.at(index));
    let paths: Vec<_> = paths.filter(|path| seen.insert(format!("{path:?}"))).take(count).collect();
    if paths.len() < count {
        return Err((explore.get(PATHS).unwrap_or(explore))
            .error(format!("these values make only {} different paths, not {count}", paths.len()))
            .help("widen a range, ask for fewer paths, or sweep the values"));
    }
    let column = |(index, (key, value)): (usize, &(Value, Value))| {
        let values = paths.iter().map(|path| path[index].clone());
        (key.clone(), value.with(Content::List(values.collect())))
    };
    Ok(entries.into_iter().enumerate().map(column).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::spec::parse_text;

    fn columns(text: &str, seed: u64) -> Result<Vec<Vec<String>>> {
        let drawn = draw(&parse_text("explore", text)?, seed)?;
        let texts = |values: &Value| values.one_or_more().iter().map(Value::to_string).collect();
        Ok(drawn.iter().map(|(_, values)| texts(values)).collect())
    }

    #[test]
    fn paths_cover_each_decade_and_each_pair_of_them_evenly() {
        let text = "{paths: 450, a: 1mbit..1gbit, b: 1ms..1s}";
        for seed in 0..5 {
            let drawn = columns(text, seed).unwrap();
            let mut cells = [0; 9];
            for (rate, delay) in drawn[0].iter().zip(&drawn[1]) {
                let rate = rate.parse::<Rate>().unwrap().mbps();
                let delay = parse_duration(delay).unwrap().as_secs_f64() * 1e3;
                let [x, y] = [rate, delay].map(|value| (value.log10() as usize).min(2));
                cells[3 * x + y] += 1;
            }
            // Independent draws would be off by 7 as a rule.
            assert!(cells.iter().all(|count| (46..=54).contains(count)), "{cells:?}");
            assert_eq!(drawn, columns(text, seed).unwrap());
            assert_ne!(drawn, columns(text, seed + 1).unwrap());
        }
    }

    #[test]
    fn counts_stay_whole_and_lists_and_ranges_from_zero_are_even() {
        let drawn = columns("{paths: 60, a: 0..2%, b: 2..4, c: [x, y]}", 1).unwrap();
        let share = |column: usize, test: &dyn Fn(&str) -> bool| {
            drawn[column].iter().filter(|value| test(value)).count()
        };
        assert_eq!(share(0, &|loss| loss.starts_with('0') && loss.ends_with('%')), 30);
        assert_eq!(["2", "3", "4"].map(|number| share(1, &|value| value == number)), [20; 3]);
        assert_eq!(share(2, &|value| value == "x"), 30);
    }

    #[test]
    fn bad_ranges_are_explained() {
        for (text, phrase) in [
            ("{a: 5ms..1ms}", "must rise"),
            ("{a: 1..5ms}", "not two amounts of one kind"),
            ("{a: 1mbit..}", "not two amounts of one kind"),
            ("{a: []}", "has no values"),
            ("{paths: 5}", "from 1 to"),
            ("{paths: 5, a: 1..3}", "only 3 different paths"),
        ] {
            let error = columns(text, 1).unwrap_err().to_string();
            assert!(error.contains(phrase), "{error}");
        }
    }
}
