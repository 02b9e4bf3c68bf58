//! The two columns of a series, as numbers and then in testbed's units.

use std::ops::Range;

use super::cells::{DecimalMarks, cells, is_blank, is_comment, is_summary, is_text, number};
use super::columns::{Choice, Wanted};
use super::layout::{Header, Layout, Line, has_chosen_names};
use super::name::{self, time_unit};
use crate::error::{Error, Result};
use crate::spec::limits;
use crate::spec::text::Source;
use crate::units::{SECOND, Span, format_duration};

/// The chosen columns of a file, with at least one row.
pub struct Table<'a> {
    source: &'a Source,
    header: Option<Header>,
    choice: Choice,
    /// The place of each row in the file.
    places: Vec<Range<usize>>,
    /// The time of each row. There are none if the series has an interval in place of times.
    times: Vec<f64>,
    values: Vec<f64>,
}

impl<'a> Table<'a> {
    pub fn read(source: &'a Source, wanted: &Wanted<'_>) -> Result<Self> {
        check_lengths(source)?;
        let mut lines = source.lines().filter(|(line, _)| !line.chars().all(is_blank));
        let (above, first) = split_off_titles(source, &mut lines, wanted)?;
        let layout = Layout::find(source, &above, &first, wanted);
        let choice = choose(source, &layout, &first, wanted)?;
        // A line that begins with a word and has a number is a row that is damaged.
        let damaged = above.into_iter().find(|(line, _)| {
            let cells = cells(line, layout.separator);
            !is_comment(line)
                && !has_chosen_names(line, wanted)
                && cells.len() == layout.width
                && cells.into_iter().any(|it| number(it).is_some())
        });
        let mut table = Self {
            source,
            header: None,
            choice,
            places: Vec::new(),
            times: Vec::new(),
            values: Vec::new(),
        };
        let mut marks = DecimalMarks::default();
        for line in damaged.into_iter().chain([first]).chain(lines).filter(|it| !is_comment(it.0)) {
            let outcome = table.add(&layout, &line, &mut marks, wanted);
            outcome.map_err(|error| error.at(source.locate(line.1)))?;
        }
        match marks.doubt() {
            None => Ok(Self { header: layout.header, ..table }),
            Some(place) => Err(Error::input("a `,` or `.` here could separate thousands")
                .help("save the numbers with `.` as the decimal mark, and no other mark")
                .at(source.locate(place))),
        }
    }

    fn add(
        &mut self,
        layout: &Layout,
        line: &Line<'_>,
        marks: &mut DecimalMarks,
        wanted: &Wanted<'_>,
    ) -> Result<()> {
        if self.places.len() == limits::TRACE_LINES {
            let limit = limits::TRACE_LINES;
            return Err(Error::input(format!("a trace over the limit of {limit} lines")));
        }
        let refuse = |what: String| {
            if layout.width == wanted.width() {
                return wanted.not_numbers();
            }
            Error::input(format!("this line does not have {what}"))
                .help("correct the line, or remove it")
        };
        let row = layout.row(self.source, line);
        let row = row.ok_or_else(|| refuse(format!("{} columns", layout.width)))?;
        if row.iter().any(|cell| is_summary(cell)) {
            return Err(Error::input("this line sums up the others").help("remove it"));
        }
        let mut read = |column: usize| {
            let cell = row.get(column).copied().unwrap_or_default();
            marks.note(cell, &line.1);
            number(cell).ok_or_else(|| refuse(format!("a number in column {}", column + 1)))
        };
        if let Some(column) = self.choice.time {
            self.times.push(read(column)?);
        }
        self.values.push(read(self.choice.value)?);
        self.places.push(line.1.clone());
        Ok(())
    }

    fn error(&self, row: usize, message: impl std::fmt::Display) -> Error {
        Error::input(message).at(self.source.locate(self.places[row].clone()))
    }

    /// The name of the column of values, if the file has a header. In a line that may be a title
    /// or a comment, only a word such as `rtt_ms` is plainly a name.
    pub fn value_name(&self) -> Option<&str> {
        let header = self.header.as_ref()?;
        let name = &header.names[self.choice.value];
        let is_plain = !name.contains(' ') && name.to_lowercase().starts_with("rtt");
        if header.is_doubtful && !is_plain { None } else { Some(name) }
    }

    /// The unit in the name of the column of values.
    pub fn value_unit(&self, read: fn(&str) -> Option<f64>) -> Result<Option<f64>> {
        self.unit(self.choice.value, read)
    }

    fn unit(&self, column: usize, read: fn(&str) -> Option<f64>) -> Result<Option<f64>> {
        let Some(header) = &self.header else { return Ok(None) };
        name::unit(&header.names[column], read).map_err(|word| {
            Error::input(format!("column {} cannot be in `{word}`", column + 1))
                .help("choose the columns with `{file: FILE, time: COLUMN, value: COLUMN}`")
                .at(self.source.locate(header.place.clone()))
        })
    }

    pub fn values(&self, unit: f64, most: f64) -> Result<Vec<u64>> {
        let scale = |(row, &value): (usize, &f64)| match value * unit {
            ..0.0 => Err(self.error(row, format!("{value} is negative"))),
            scaled if scaled > most => Err(self
                .error(row, format!("{value} is too large"))
                .help("name the column's unit in a header, such as `rate_bps` or `delay_us`")),
            scaled => Ok(scaled.round() as u64),
        };
        self.values.iter().enumerate().map(scale).collect()
    }

    /// When each row's value ends, from the first row's time. The last lasts as long as the one
    /// before it. Times are rounded to microseconds, since a date in seconds is no more precise.
    pub fn ends(&self) -> Result<Vec<Span>> {
        let times = &self.times;
        let column = self.choice.time.unwrap_or(0);
        let unit = self.unit(column, time_unit)?.unwrap_or(SECOND.as_nanos_f64());
        let mut starts = vec![Span::ZERO];
        for (row, time) in times.iter().enumerate().skip(1) {
            let start = ((time - times[0]) * unit / 1e3).round() * 1e3;
            if start <= starts[row - 1].as_nanos_f64() {
                let error = self.error(row, format!("time goes from {} to {time}", times[row - 1]));
                return Err(error.help(format!("column {} is the time, and must rise", column + 1)));
            } else if start > Span::from(limits::DURATION).as_nanos_f64() {
                let limit = format_duration(limits::DURATION);
                let error = self.error(row, format!("a trace over the limit of {limit}"));
                return Err(error.help("name the time's unit in a header, such as `time_ms`"));
            }
            starts.push(Span::from_nanos_f64(start));
        }
        let end = starts.last_chunk().map_or(SECOND, |&[before, last]| 2 * last - before);
        Ok(starts.into_iter().skip(1).chain([end]).collect())
    }
}

/// Refuses a very long line, since its cells would take many times its own memory.
fn check_lengths(source: &Source) -> Result<()> {
    let limit = limits::TEXT;
    match source.lines().find(|(line, _)| line.len() as u64 > limit.0) {
        None => Ok(()),
        Some((_, place)) => {
            Err(Error::input(format!("a line over the limit of {limit}")).at(source.locate(place)))
        }
    }
}

/// The titles, comments and header, and the first row. A row begins with a number, or else follows
/// a header that has the names which the user chose.
fn split_off_titles<'a>(
    source: &Source,
    lines: impl Iterator<Item = Line<'a>>,
    wanted: &Wanted<'_>,
) -> Result<(Vec<Line<'a>>, Line<'a>)> {
    const MOST_TITLES: usize = 100_000;
    let mut above = Vec::new();
    let mut is_past_header = false;
    for line in lines.take(MOST_TITLES) {
        if is_past_header && is_comment(line.0) {
            continue;
        }
        let is_header = !is_past_header && has_chosen_names(line.0, wanted);
        if is_past_header || !(is_header || is_text(line.0)) {
            return Ok((above, line));
        }
        is_past_header = is_header;
        above.push(line);
    }
    let what = format!("the trace {} has no numbers at the start of a line", source.name);
    Err(Error::input(what).help(wanted.help))
}

fn choose(
    source: &Source,
    layout: &Layout,
    first: &Line<'_>,
    wanted: &Wanted<'_>,
) -> Result<Choice> {
    if layout.width < wanted.width() {
        return Err(wanted.not_numbers().at(source.locate(first.1.clone())));
    }
    let (names, place) = match &layout.header {
        Some(header) if !header.is_doubtful => (&header.names[..], &header.place),
        _ => (&[][..], &first.1),
    };
    wanted.choose(layout.width, names).map_err(|error| error.at(source.locate(place.clone())))
}
