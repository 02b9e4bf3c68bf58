//! Series of rates or delays, in the forms in which spreadsheets and scripts write them.

use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use super::text::Source;
use super::{Steps, limits};
use crate::error::{Error, Result};
use crate::units::{Nanos, Rate, format_duration, nanos, parse_duration};

/// In the order in which they are tried. A space stands for any run of blanks.
const SEPARATORS: [char; 5] = ['\t', ';', '|', ',', ' '];
const SECOND: f64 = 1e9;
const WANTED: &str = "a trace is a text file; have a spreadsheet save it as CSV";

/// Lines of seconds and Mbit/s, as bits per second.
pub fn read_rates(path: &Path) -> Result<Steps> {
    let source = Source::read_leniently(path, limits::DATA_FILE, WANTED)?;
    let help = "each line holds a time in seconds and a rate in Mbit/s; \
                for a Mahimahi trace, which has only times, leave out `format`";
    let table = Table::read(&source, 2, help)?;
    let rates = table.values(1, table.unit(1, rate_unit)?.unwrap_or(1e6), 1e13)?;
    let steps = Steps::new(table.ends()?, rates);
    if steps.mean == 0 {
        return Err(Error::input(format!("the trace {} carries nothing", source.name))
            .help("at least one of its rates must be above 0"));
    }
    Ok(steps)
}

/// Lines of seconds and milliseconds, or with an `interval` only the latter, as nanoseconds.
pub fn read_delays(path: &Path, interval: Option<Duration>) -> Result<Steps> {
    let source = Source::read_leniently(path, limits::DATA_FILE, WANTED)?;
    let help = "each line holds a time in seconds and a delay in ms, or only the delay if you \
                write `delay_trace: {file: FILE, interval: 10ms}`";
    let last = usize::from(interval.is_none());
    let table = Table::read(&source, last + 1, help)?;
    // In the name of a delay, `min` means the least.
    let unit = table.unit(last, |word| time_unit(word).filter(|&unit| unit <= SECOND))?;
    let delays = table.values(last, unit.unwrap_or(1e6), nanos(limits::DURATION) as f64)?;
    let ends = match interval.map(nanos) {
        None => table.ends()?,
        Some(gap) => {
            let ends = (1..=delays.len() as u64).map(|n| n.checked_mul(gap));
            let too_long = || Error::input("the trace lasts too long").help("lower `interval`");
            ends.collect::<Option<_>>().ok_or_else(too_long)?
        }
    };
    Ok(Steps::new(ends, delays))
}

/// Whether a line has several numbers, such as a time and a rate.
pub fn has_columns(line: &str) -> bool {
    let is_row = |row: Vec<&str>| row.len() > 1 && row.iter().all(|cell| number(cell).is_some());
    SEPARATORS.into_iter().any(|separator| is_row(cells(line, separator)))
}

/// Columns of numbers, with at least one row.
struct Table<'a> {
    source: &'a Source,
    /// The names of the columns and their place, if the file has them.
    header: Option<(Vec<&'a str>, Range<usize>)>,
    places: Vec<Range<usize>>,
    columns: Vec<Vec<f64>>,
}

impl<'a> Table<'a> {
    /// `help` says what a line should hold.
    fn read(source: &'a Source, width: usize, help: &str) -> Result<Self> {
        let is_blank = |c: char| c.is_whitespace() || SEPARATORS.contains(&c) || c == '"';
        let mut lines = source.lines().filter(|(line, _)| !line.chars().all(is_blank)).peekable();
        let is_text = |line: &str| {
            let line = line.trim_start_matches(is_blank);
            !(line.starts_with(|c: char| c.is_numeric() || "+-.".contains(c)) || is_missing(line))
        };
        let above = Vec::from_iter(std::iter::from_fn(|| lines.next_if(|it| is_text(it.0))));
        let Some(&(first, _)) = lines.peek() else {
            return Err(
                Error::input(format!("the trace {} has no numbers", source.name)).help(help)
            );
        };
        let row = |line: &str, separator| {
            let numbers = cells(line, separator).into_iter().map(number);
            numbers.collect::<Option<Vec<f64>>>().filter(|row| row.len() == width)
        };
        let separator = SEPARATORS.into_iter().find(|&it| row(first, it).is_some()).unwrap_or('\t');
        let is_damaged = |line: &str| {
            let cells = cells(line, separator);
            !is_comment(line)
                && cells.len() == width
                && cells.into_iter().any(|it| number(it).is_some())
        };
        let damaged = above.iter().find(|(line, _)| is_damaged(line)).cloned();
        let header = above.into_iter().rev().find_map(|(line, place)| {
            let line = line.trim_start_matches(['#', ' ']);
            let mut ways = [separator].into_iter().chain(SEPARATORS).map(|it| names(line, it));
            Some((ways.find(|names| names.len() == width)?, place))
        });
        let mut table = Self { source, header, places: Vec::new(), columns: vec![vec![]; width] };
        let mut marks = DecimalMarks::default();
        for (line, place) in damaged.into_iter().chain(lines).filter(|(line, _)| !is_comment(line))
        {
            let at = |error: Error| error.at(source.locate(place.clone()));
            let Some(row) = row(line, separator) else {
                let count = if width == 1 { "one number" } else { "two numbers" };
                return Err(at(Error::input(format!("this line is not {count}")).help(help)));
            };
            if table.places.len() == limits::TRACE_LINES {
                let limit = limits::TRACE_LINES;
                return Err(at(Error::input(format!("a trace over the limit of {limit} lines"))));
            }
            cells(line, separator).into_iter().for_each(|cell| marks.note(cell, &place));
            table.columns.iter_mut().zip(row).for_each(|(column, number)| column.push(number));
            table.places.push(place);
        }
        match marks.doubt() {
            None => Ok(table),
            Some(place) => Err(Error::input("a `,` or `.` here could separate thousands")
                .help("save the numbers with `.` as the decimal mark, and no other mark")
                .at(source.locate(place))),
        }
    }

    fn error(&self, row: usize, message: impl std::fmt::Display) -> Error {
        Error::input(message).at(self.source.locate(self.places[row].clone()))
    }

    /// The unit in a column's name, as in `time_ms` or `Rate (kbit/s)`.
    fn unit(&self, column: usize, read: fn(&str) -> Option<f64>) -> Result<Option<f64>> {
        let Some((names, place)) = &self.header else { return Ok(None) };
        let name = names[column].replace('_', " ");
        let name =
            name.replace(" per second", "/s").replace(" per sec", "/s").replace(" per s", "/s");
        let mut words = name.split(|c: char| !c.is_alphanumeric() && c != '/');
        let word = words.rfind(|word| !word.is_empty()).unwrap_or_default();
        // `time/ms` is a name and its unit, and `kbit/s` is a unit.
        let after_slash = word.split_once('/').filter(|_| rate_unit(word).is_none());
        let word = after_slash.map_or(word, |(_, unit)| unit);
        let is_other = rate_unit(word).or(time_unit(word).filter(|&unit| unit <= SECOND)).is_some()
            || ["bytes", "packets"].contains(&word.to_lowercase().as_str());
        match read(word) {
            None if is_other => {
                Err(Error::input(format!("column {} cannot be in `{word}`", column + 1))
                    .help("the time comes first, and then the rate or the delay")
                    .at(self.source.locate(place.clone())))
            }
            // It may come earlier, as in `kbps_down`, or be joined to the name, as in `rateKbps`.
            None => {
                let earlier = words.chain([word.get("rate".len()..).unwrap_or_default()]);
                Ok(earlier.filter(|word| word.len() > 1 && *word != "min").find_map(read))
            }
            unit => Ok(unit),
        }
    }

    fn values(&self, column: usize, unit: f64, most: f64) -> Result<Vec<u64>> {
        let scale = |(row, &value): (usize, &f64)| match value * unit {
            ..0.0 => Err(self.error(row, format!("{value} is negative"))),
            scaled if scaled > most => Err(self
                .error(row, format!("{value} is too large"))
                .help("name the column's unit in a header, such as `rate_bps` or `delay_us`")),
            scaled => Ok(scaled.round() as u64),
        };
        self.columns[column].iter().enumerate().map(scale).collect()
    }

    /// When each row's value ends, from the first row's time. The last lasts as long as the one
    /// before it. Microseconds are what is left of a date in seconds.
    fn ends(&self) -> Result<Vec<Nanos>> {
        let (times, unit) = (&self.columns[0], self.unit(0, time_unit)?.unwrap_or(SECOND));
        let mut starts = vec![0];
        for (row, time) in times.iter().enumerate().skip(1) {
            let start = ((time - times[0]) * unit / 1e3).round() * 1e3;
            if start <= starts[row - 1] as f64 {
                let error = self.error(row, format!("time goes from {} to {time}", times[row - 1]));
                return Err(error.help("the first column is the time, and must rise"));
            } else if start > nanos(limits::DURATION) as f64 {
                let limit = format_duration(limits::DURATION);
                let error = self.error(row, format!("a trace over the limit of {limit}"));
                return Err(error.help("name the time's unit in a header, such as `time_ms`"));
            }
            starts.push(start as Nanos);
        }
        let end = starts.last_chunk().map_or(SECOND as Nanos, |[before, last]| 2 * last - before);
        Ok(starts.into_iter().skip(1).chain([end]).collect())
    }
}

/// Tells a decimal comma from one that separates thousands, by the whole file.
#[derive(Default)]
struct DecimalMarks {
    /// The first line with each.
    point: Option<Range<usize>>,
    comma: Option<Range<usize>>,
    /// Some comma cannot be one that separates thousands.
    comma_is_decimal: bool,
}

impl DecimalMarks {
    fn note(&mut self, cell: &str, place: &Range<usize>) {
        if let Some((whole, rest)) = cell.split_once(',') {
            self.comma.get_or_insert(place.clone());
            self.comma_is_decimal |= rest.len() != 3 || whole.len() > 3 || whole.starts_with('0');
        } else if cell.contains('.') {
            self.point.get_or_insert(place.clone());
        }
    }

    fn doubt(self) -> Option<Range<usize>> {
        match (self.comma_is_decimal, self.comma) {
            (true, _) => self.point,
            (false, comma) => comma,
        }
    }
}

/// Without their quotes, and without the empty columns that a spreadsheet puts at either end.
fn cells(line: &str, separator: char) -> Vec<&str> {
    let mut quoted = false;
    let parts = line.split(|c: char| {
        quoted ^= c == '"';
        !quoted && if separator == ' ' { c.is_whitespace() } else { c == separator }
    });
    let parts = parts.map(|cell| cell.trim().trim_matches('"').trim());
    let parts = parts.filter(|cell| separator != ' ' || !cell.is_empty());
    let mut cells = Vec::from_iter(parts.skip_while(|cell| cell.is_empty()));
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}

/// The cells of a header. Between blanks, a unit in brackets stands for its column.
fn names(line: &str, separator: char) -> Vec<&str> {
    let mut names: Vec<&str> = Vec::new();
    for cell in cells(line, separator) {
        if separator == ' ' && cell.starts_with(['(', '[']) {
            names.pop();
        }
        names.push(cell);
    }
    names
}

/// Whether a line begins with what programs write in place of a number.
fn is_missing(line: &str) -> bool {
    const WORDS: [&str; 10] =
        ["nan", "inf", "na", "n/a", "#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?"];
    let first = line.split(SEPARATORS).next().unwrap_or_default();
    WORDS.iter().any(|word| first.eq_ignore_ascii_case(word))
}

fn is_comment(line: &str) -> bool {
    line.starts_with('#') && !is_missing(line)
}

fn number(cell: &str) -> Option<f64> {
    cell.replacen(',', ".", 1).parse().ok().filter(|number: &f64| number.is_finite())
}

/// In nanoseconds.
fn time_unit(word: &str) -> Option<f64> {
    let is_word = word.starts_with(char::is_alphabetic);
    parse_duration(&format!("1{word}")).ok().filter(|_| is_word).map(|unit| nanos(unit) as f64)
}

/// In bits per second. Outside tc, `mbps` means bits.
fn rate_unit(word: &str) -> Option<f64> {
    let word = word.strip_suffix("bps").map_or(word.to_owned(), |prefix| format!("{prefix}bit"));
    let is_word = word.starts_with(char::is_alphabetic);
    format!("1{word}").parse().ok().filter(|_| is_word).map(|Rate(bits)| bits as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Nanos = 1_000_000;

    fn read(text: &str, read: impl Fn(&Path) -> Result<Steps>) -> Result<Steps, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        read(file.path()).map_err(|error| error.to_string())
    }

    #[test]
    fn however_a_series_is_saved_it_gives_the_same_rates() {
        let expected =
            Steps::new(vec![500 * MS, 2000 * MS, 3500 * MS], vec![4_000_000, 0, 2_500_000]);
        for text in [
            "0\t4\n0.5\t0\n2\t2.5",
            "  0   4\n\n# a gap\n0,5   0\n2 2,5\n",
            "\u{feff}sep=;\r\nZeit;Rate\r\n0,0;4,0;\r\n0,5;0;\r\n2;2,5;\r\n;;\r\n",
            "A drive, by car\n\ntime,rate\n0, 4\n.5, 0\n2, 25e-1\n",
            "\"0\",\"4\"\n\"0,5\",\"0\"\n2,\"2,5\"\n",
            "time_ms,rate_kbps\n100,4000\n600,0\n2100,2500\n",
            "# Time (ms) Rate (kB/s)\n0 500\n500 0\n2000 312.5\n",
            "t/s,bits_per_second\n1700000000.1,4e6\n1700000000.6,0\n1700000002.1,2500000\n",
        ] {
            assert_eq!(read(text, read_rates).as_ref(), Ok(&expected), "{text}");
        }
    }

    #[test]
    fn a_series_that_is_wrong_or_ambiguous_is_refused_with_its_cause() {
        for (text, cause) in [
            ("1\n2\n", "leave out `format`"),
            ("0,4,9\n", "not two numbers"),
            ("0 4\n1 fast\n", ":2:1"),
            ("0;1,500\n1;2,000\n", "thousands"),
            ("0,5;1.500\n", "thousands"),
            ("time,rate\nabout 0,4\n1,5\n", ":2:1"),
            ("0,4\n#N/A,5\n", ":2:1"),
            ("NaN,NaN\n1,5\n", ":1:1"),
            ("1 4\n1 5\n", "must rise"),
            ("0 -4\n", "negative"),
            ("0 0\n", "carries nothing"),
            ("time,rate\n", "no numbers"),
            ("mbps,seconds\n4,0\n", "the time comes first"),
            ("time,bytes\n0,4\n", "cannot be in `bytes`"),
        ] {
            let error = read(text, read_rates).unwrap_err();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }

    #[test]
    fn delays_have_their_times_or_an_interval() {
        let expected = Ok(Steps::new(vec![10 * MS, 20 * MS], vec![20 * MS, 30_500_000]));
        let spaced = |path: &Path| read_delays(path, Some(Duration::from_millis(10)));
        let timed = |path: &Path| read_delays(path, None);
        assert_eq!(read("20\n30,5\n", spaced), expected);
        assert_eq!(read("delay_us\n20000\n30500\n", spaced), expected);
        assert_eq!(read("0,20\n0.01,30.5\n", timed), expected);
        assert!(read("20\n", timed).unwrap_err().contains("interval: 10ms"));
        assert!(read("0 20\n", spaced).unwrap_err().contains("not one number"));
    }
}
