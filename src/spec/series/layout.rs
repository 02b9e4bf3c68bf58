//! Finds a table's separator and its header, from its first row and the lines above that.

use std::ops::Range;

use super::cells::{SEPARATORS, cells, is_comment, names, number};
use super::columns::Wanted;
use super::name::{Meaning, are_units, meaning};
use crate::spec::text::Source;

/// A line without the blanks around it, and its place.
pub type Line<'a> = (&'a str, Range<usize>);

pub struct Layout {
    pub separator: char,
    /// The number of columns.
    pub width: usize,
    pub header: Option<Header>,
}

pub struct Header {
    pub names: Vec<String>,
    pub place: Range<usize>,
    /// Whether the line may well be a title, although it has as many words as there are columns.
    pub is_doubtful: bool,
}

impl Layout {
    pub fn find(
        source: &Source,
        above: &[Line<'_>],
        first: &Line<'_>,
        wanted: &Wanted<'_>,
    ) -> Self {
        let separator = separator(above.last().map(|it| it.0), first.0, wanted);
        let width = cells(first.0, separator).len();
        let header = header_with_units(above, separator, width)
            .or_else(|| uneven_header(source, above.last()?, first, separator, wanted))
            .or_else(|| above.iter().rev().find_map(|it| header(it, separator, width, wanted)));
        let width = header.as_ref().map_or(width, |header| header.names.len());
        Self { separator, width, header }
    }

    /// The cells of a row, if each is sure to be in its column.
    pub fn row<'a>(&self, source: &Source, line: &Line<'a>) -> Option<Vec<&'a str>> {
        let row = cells(line.0, self.separator);
        // Between blanks, nothing shows which cell is the empty one.
        let lacks_only_last = row.len() < self.width
            && self.separator != ' '
            && !has_margin(source, line, self.separator);
        (row.len() == self.width || lacks_only_last).then_some(row)
    }
}

/// Whether a line names all the columns that the user chose by name, and at least one.
pub fn has_chosen_names(line: &str, wanted: &Wanted<'_>) -> bool {
    let has_all = |separator| {
        let names = names(line, separator);
        wanted.columns.names().all(|it| names.iter().any(|name| name.eq_ignore_ascii_case(it)))
    };
    wanted.columns.names().next().is_some() && SEPARATORS.into_iter().any(has_all)
}

fn separator(last_above: Option<&str>, first: &str, wanted: &Wanted<'_>) -> char {
    let numbers = |separator| cells(first, separator).into_iter().filter_map(number).count();
    // Under `time,delay`, the row `0,20` is two numbers and not one with a decimal comma.
    let splits_header = |&separator: &char| {
        let names = last_above.map(|line| names(line, separator)).unwrap_or_default();
        names.len() > 1
            && names.len() == cells(first, separator).len()
            && numbers(separator) >= wanted.width()
            && (wanted.columns.any() || names.iter().any(|it| meaning(it) == Meaning::Time))
    };
    let gives_row = |&separator: &char| {
        numbers(separator) == wanted.width() && cells(first, separator).len() == wanted.width()
    };
    // With `value: 2`, that row is two numbers even with no header.
    let is_one_of_several = !wanted.has_time && wanted.columns.value.as_deref() == Some("2");
    let plain = if is_one_of_several { None } else { SEPARATORS.into_iter().find(gives_row) };
    // Of equals, `max_by_key` takes the last.
    let likeliest = SEPARATORS.into_iter().rev().max_by_key(|&it| numbers(it));
    SEPARATORS.into_iter().find(splits_header).or(plain).or(likeliest).unwrap_or('\t')
}

fn header(line: &Line<'_>, separator: char, width: usize, wanted: &Wanted<'_>) -> Option<Header> {
    let mut ways = [separator].into_iter().chain(SEPARATORS);
    let way = ways.find(|&way| names(line.0, way).len() == width)?;
    let names = names(line.0, way);
    let is_like_title = way != separator || is_comment(line.0);
    let is_doubtful = is_like_title
        && !has_chosen_names(line.0, wanted)
        && !names.iter().any(|name| meaning(name) == Meaning::Time);
    Some(Header { names, place: line.1.clone(), is_doubtful })
}

/// A header of two lines, with the units under the names.
fn header_with_units(above: &[Line<'_>], separator: char, width: usize) -> Option<Header> {
    let [upper, lower] = above.last_chunk()?;
    let units = names(lower.0, separator);
    let names = names(upper.0, separator);
    if names.len() != width || units.len() != width || !are_units(&units) {
        return None;
    }
    let names = names.iter().zip(units).map(|(name, unit)| format!("{name} {unit}")).collect();
    Some(Header { names, place: upper.1.clone(), is_doubtful: false })
}

/// A header with more names than the first row has cells, since the last of those are empty; or
/// with one less, since the first column has no name, as the index that pandas writes.
fn uneven_header(
    source: &Source,
    line: &Line<'_>,
    first: &Line<'_>,
    separator: char,
    wanted: &Wanted<'_>,
) -> Option<Header> {
    let mut names = names(line.0, separator);
    let width = cells(first.0, separator).len();
    let is_header = has_chosen_names(line.0, wanted)
        || names.iter().any(|name| meaning(name) != Meaning::Unknown);
    if separator == ' ' || !is_header || has_margin(source, first, separator) {
        return None;
    }
    if has_margin(source, line, separator) && names.len() + 1 >= width {
        names.insert(0, String::new());
    } else if names.len() <= width {
        return None;
    }
    Some(Header { names, place: line.1.clone(), is_doubtful: false })
}

/// Whether a line's first cell is empty.
fn has_margin(source: &Source, line: &Line<'_>, separator: char) -> bool {
    let whole = source.text[line.1.clone()].trim_start_matches(' ');
    whole.trim_start_matches("\"\"").starts_with(separator)
}
