//! Finds a table's separator and its header, from its first row and the lines above that.
//!
//! The first row is the first line of data. Each line above it may be a title, a comment, the
//! header, or a line of units under the header.

use std::ops::Range;

use super::cells::{SEPARATORS, cells, is_comment, names, number};
use super::columns::Wanted;
use super::name::{Meaning, are_units, meaning};
use crate::spec::text::Source;

pub struct Line<'a> {
    /// The line without the blanks around it.
    pub text: &'a str,
    /// The whole line's range of bytes in the file.
    pub place: Range<usize>,
}

pub struct Layout {
    pub separator: char,
    /// The number of columns.
    pub width: usize,
    pub header: Option<ColumnHeader>,
}

pub struct ColumnHeader {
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
        let separator = separator(above.last().map(|it| it.text), first.text, wanted);
        let width = cells(first.text, separator).len();
        let header = header_with_units(above, separator, width)
            .or_else(|| uneven_header(source, above.last()?, first, separator, wanted))
            .or_else(|| above.iter().rev().find_map(|it| header(it, separator, width, wanted)));
        let width = header.as_ref().map_or(width, |header| header.names.len());
        Self { separator, width, header }
    }

    /// The cells of a row, if each is sure to be in its column.
    pub fn row<'a>(&self, source: &Source, line: &Line<'a>) -> Option<Vec<&'a str>> {
        let row = cells(line.text, self.separator);
        // A short row is accepted only if the missing cells are its last. If blanks are the
        // separator, nothing shows which cells are missing.
        let lacks_only_last = row.len() < self.width
            && self.separator != ' '
            && !begins_with_empty_cell(source, line, self.separator);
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

/// Chooses the separator. The best is one that splits the line above into a header for the `first`
/// row. Next is one that splits the row into just the wanted numbers, and last the one that finds
/// the most numbers.
fn separator(last_above: Option<&str>, first: &str, wanted: &Wanted<'_>) -> char {
    let numbers = |separator| cells(first, separator).into_iter().filter_map(number).count();
    // Under `time,delay`, the row `0,20` is two numbers and not one with a decimal comma.
    let splits_header = |&separator: &char| {
        let names = last_above.map(|line| names(line, separator)).unwrap_or_default();
        names.len() > 1
            && names.len() == cells(first, separator).len()
            && numbers(separator) >= wanted.column_count()
            && (wanted.columns.has_any_chosen()
                || names.iter().any(|it| meaning(it) == Meaning::Time))
    };
    let gives_row = |&separator: &char| {
        numbers(separator) == wanted.column_count()
            && cells(first, separator).len() == wanted.column_count()
    };
    // With `value: 2`, the row `0,20` is two numbers even with no header.
    let is_one_of_several = !wanted.has_time && wanted.columns.value.as_deref() == Some("2");
    let exact = if is_one_of_several { None } else { SEPARATORS.into_iter().find(gives_row) };
    // The order is reversed because `max_by_key` takes the last of equals.
    let likeliest = SEPARATORS.into_iter().rev().max_by_key(|&it| numbers(it));
    SEPARATORS.into_iter().find(splits_header).or(exact).or(likeliest).unwrap_or('\t')
}

/// Reads a line as the header, if some separator splits it into `width` names. That need not be the
/// separator of the rows.
fn header(
    line: &Line<'_>,
    separator: char,
    width: usize,
    wanted: &Wanted<'_>,
) -> Option<ColumnHeader> {
    let mut candidates = [separator].into_iter().chain(SEPARATORS);
    let header_separator = candidates.find(|&it| names(line.text, it).len() == width)?;
    let names = names(line.text, header_separator);
    let is_like_title = header_separator != separator || is_comment(line.text);
    let is_doubtful = is_like_title
        && !has_chosen_names(line.text, wanted)
        && !names.iter().any(|name| meaning(name) == Meaning::Time);
    Some(ColumnHeader { names, place: line.place.clone(), is_doubtful })
}

/// A header of two lines, with the units under the names.
fn header_with_units(above: &[Line<'_>], separator: char, width: usize) -> Option<ColumnHeader> {
    let [upper, lower] = above.last_chunk()?;
    let units = names(lower.text, separator);
    let names = names(upper.text, separator);
    if names.len() != width || units.len() != width || !are_units(&units) {
        return None;
    }
    let names = names.iter().zip(units).map(|(name, unit)| format!("{name} {unit}")).collect();
    Some(ColumnHeader { names, place: upper.place.clone(), is_doubtful: false })
}

/// Reads a header whose length differs from the first row's. It may have more names, if the row's
/// last cells are empty. It may also lack the first name, as pandas writes the column of its index.
fn uneven_header(
    source: &Source,
    line: &Line<'_>,
    first: &Line<'_>,
    separator: char,
    wanted: &Wanted<'_>,
) -> Option<ColumnHeader> {
    let mut names = names(line.text, separator);
    let width = cells(first.text, separator).len();
    let is_header = has_chosen_names(line.text, wanted)
        || names.iter().any(|name| meaning(name) != Meaning::Unknown);
    if separator == ' ' || !is_header || begins_with_empty_cell(source, first, separator) {
        return None;
    }
    if begins_with_empty_cell(source, line, separator) && names.len() + 1 >= width {
        names.insert(0, String::new());
    } else if names.len() <= width {
        return None;
    }
    Some(ColumnHeader { names, place: line.place.clone(), is_doubtful: false })
}

/// Whether a line's first cell is empty. This looks at the source, since `cells` drops such a cell.
fn begins_with_empty_cell(source: &Source, line: &Line<'_>, separator: char) -> bool {
    let whole = source.text[line.place.clone()].trim_start_matches(' ');
    whole.trim_start_matches("\"\"").starts_with(separator)
}
