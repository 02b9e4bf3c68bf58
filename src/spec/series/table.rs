//! The two columns of a series, as numbers and then in testbed's units.

use std::ops::Range;

use super::cells::{DecimalMarks, cells, is_blank, is_comment, is_summary, is_text, number};
use super::columns::{ColumnIndices, Wanted};
use super::layout::{ColumnHeader, Layout, Line, has_chosen_names};
use super::name::{self, time_unit};
use crate::error::{Error, Result};
use crate::spec::limits;
use crate::spec::text::Source;
use crate::units::{SECOND, Span, format_duration};

/// The chosen columns of a file, with at least one row.
pub struct Table<'a> {
    source: &'a Source,
    header: Option<ColumnHeader>,
    columns: ColumnIndices,
    /// The place of each row in the file.
    places: Vec<Range<usize>>,
    /// The time of each row. There are none if the series has an interval in place of times.
    times: Vec<f64>,
    values: Vec<f64>,
}

impl<'a> Table<'a> {
    pub fn read(source: &'a Source, wanted: &Wanted<'_>) -> Result<Self> {
        check_lengths(source)?;
        let lines = source.lines().map(|(text, place)| Line { text, place });
        let mut lines = lines.filter(|line| !line.text.chars().all(is_blank));
        let (above, first) = split_off_titles(source, &mut lines, wanted)?;
        let layout = Layout::find(source, &above, &first, wanted);
        let columns = choose_columns(source, &layout, &first, wanted)?;
        // A line above that has a row's width and a number is no title, but a damaged row. It is
        // read as a row, so that it is not skipped in silence.
        let damaged = above.into_iter().find(|line| {
            let cells = cells(line.text, layout.separator);
            !is_comment(line.text)
                && !has_chosen_names(line.text, wanted)
                && cells.len() == layout.width
                && cells.into_iter().any(|it| number(it).is_some())
        });
        let mut table = Self {
            source,
            header: None,
            columns,
            places: Vec::new(),
            times: Vec::new(),
            values: Vec::new(),
        };
        let mut marks = DecimalMarks::default();
        let rows = damaged.into_iter().chain([first]).chain(lines);
        for line in rows.filter(|line| !is_comment(line.text)) {
            let outcome = table.add_row(&layout, &line, &mut marks, wanted);
            outcome.map_err(|error| error.at(source.locate(line.place)))?;
        }
        match marks.doubt() {
            None => Ok(Self { header: layout.header, ..table }),
            Some(place) => Err(Error::input("a `,` or `.` here could separate thousands")
                .help("save the numbers with `.` as the decimal mark, and no other mark")
                .at(source.locate(place))),
        }
    }

    fn add_row(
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
            if layout.width == wanted.column_count() {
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
            marks.note(cell, &line.place);
            number(cell).ok_or_else(|| refuse(format!("a number in column {}", column + 1)))
        };
        if let Some(column) = self.columns.time {
            self.times.push(read(column)?);
        }
        self.values.push(read(self.columns.value)?);
        self.places.push(line.place.clone());
        Ok(())
    }

    fn error(&self, row: usize, message: impl std::fmt::Display) -> Error {
        Error::input(message).at(self.source.locate(self.places[row].clone()))
    }

    /// The name of the column of values, if the file has a header. If the header may really be a
    /// title or a comment, only a single word that begins with `rtt` is trusted as a name.
    pub fn value_name(&self) -> Option<&str> {
        let header = self.header.as_ref()?;
        let name = &header.names[self.columns.value];
        let is_plain = !name.contains(' ') && name.to_lowercase().starts_with("rtt");
        if header.is_doubtful && !is_plain { None } else { Some(name) }
    }

    /// The unit in the name of the column of values. `read` gives the factor of a unit that it
    /// knows.
    pub fn value_unit(&self, read: fn(&str) -> Option<f64>) -> Result<Option<f64>> {
        self.unit(self.columns.value, read)
    }

    fn unit(&self, column: usize, read: fn(&str) -> Option<f64>) -> Result<Option<f64>> {
        let Some(header) = &self.header else { return Ok(None) };
        name::unit(&header.names[column], read).map_err(|word| {
            Error::input(format!("column {} cannot be in `{word}`", column + 1))
                .help("choose the columns with `{file: FILE, time: COLUMN, value: COLUMN}`")
                .at(self.source.locate(header.place.clone()))
        })
    }

    /// Each row's value times `unit`, which must come to between 0 and `most`.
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

    /// When each row's value ends, counted from the first row's time. The last row lasts as long as
    /// the one before it, and a lone row for a second. Times are rounded to microseconds, since a
    /// Unix time in seconds is no more precise as a float.
    pub fn ends(&self) -> Result<Vec<Span>> {
        let times = &self.times;
        let column = self.columns.time.unwrap_or(0);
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

/// Takes the lines above the first row (titles, comments and the header), and then that row. A row
/// begins with a number, or else follows a header that has the names which the user chose.
fn split_off_titles<'a>(
    source: &Source,
    lines: impl Iterator<Item = Line<'a>>,
    wanted: &Wanted<'_>,
) -> Result<(Vec<Line<'a>>, Line<'a>)> {
    const MOST_TITLES: usize = 100_000;
    let mut above = Vec::new();
    let mut is_past_header = false;
    for line in lines.take(MOST_TITLES) {
        if is_past_header && is_comment(line.text) {
            continue;
        }
        let is_header = !is_past_header && has_chosen_names(line.text, wanted);
        if is_past_header || !(is_header || is_text(line.text)) {
            return Ok((above, line));
        }
        is_past_header = is_header;
        above.push(line);
    }
    let what = format!("the trace {} has no numbers at the start of a line", source.name);
    Err(Error::input(what).help(wanted.help))
}

fn choose_columns(
    source: &Source,
    layout: &Layout,
    first: &Line<'_>,
    wanted: &Wanted<'_>,
) -> Result<ColumnIndices> {
    if layout.width < wanted.column_count() {
        return Err(wanted.not_numbers().at(source.locate(first.place.clone())));
    }
    let (names, place) = match &layout.header {
        Some(header) if !header.is_doubtful => (&header.names[..], &header.place),
        _ => (&[][..], &first.place),
    };
    wanted.choose(layout.width, names).map_err(|error| error.at(source.locate(place.clone())))
}
