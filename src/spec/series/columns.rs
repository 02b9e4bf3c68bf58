//! Decides which column of a table is the time, and which the rate or the delay.
//!
//! The user may choose either column with the keys `time` and `value`. A column that is not chosen
//! is found by its position, or by what its name in the header means.

use super::name::{Meaning, meaning};
use crate::error::{Error, Result};

/// The columns that the user chose, each by its name in the header or by its number from 1.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Columns {
    pub time: Option<String>,
    pub value: Option<String>,
}

impl Columns {
    pub fn has_any_chosen(&self) -> bool {
        self.time.is_some() || self.value.is_some()
    }

    /// The columns that are chosen by name, and not by number.
    pub(super) fn names(&self) -> impl Iterator<Item = &String> {
        self.time.iter().chain(&self.value).filter(|it| it.parse::<usize>().is_err())
    }
}

/// What is to be read from a table.
pub struct Wanted<'a> {
    /// A rate or a delay.
    pub quantity: Meaning,
    /// Whether a column of times is read. It is not if the user gave the key `interval`, which is
    /// the time from one line to the next.
    pub has_time: bool,
    pub columns: &'a Columns,
    /// The hint in errors, which says what a line should hold.
    pub help: &'a str,
}

/// The indices of the columns that are read, from 0.
#[derive(Clone, Copy)]
pub struct ColumnIndices {
    pub time: Option<usize>,
    pub value: usize,
}

impl Wanted<'_> {
    /// The number of columns that are read.
    pub fn column_count(&self) -> usize {
        1 + usize::from(self.has_time)
    }

    /// Chooses the columns to read from a table that has `width` of them. `names` is empty if the
    /// table has no header.
    pub fn choose(&self, width: usize, names: &[String]) -> Result<ColumnIndices> {
        let index_of = |chosen: &Option<String>| match chosen {
            Some(column) => find_column(column, width, names).map(Some),
            None => Ok(None),
        };
        let time = index_of(&self.columns.time)?;
        let value = index_of(&self.columns.value)?;
        if time.is_some() && time == value {
            return Err(Error::input("`time` and `value` are the same column"));
        }
        let meanings = Vec::from_iter((0..width).map(|index| match names.get(index) {
            Some(name) => meaning(name),
            None => Meaning::Unknown,
        }));
        let indices = if self.has_time {
            self.with_time(time, value, &meanings)
        } else {
            self.without_time(value, &meanings)
        };
        indices.ok_or_else(|| self.ambiguous(names))
    }

    /// Finds whichever of the two columns the user has not chosen.
    fn with_time(
        &self,
        time: Option<usize>,
        value: Option<usize>,
        meanings: &[Meaning],
    ) -> Option<ColumnIndices> {
        let (time, value) = match (time, value) {
            (Some(time), Some(value)) => (time, value),
            (Some(time), None) => (time, remaining_column(time, self.quantity, meanings)?),
            (None, Some(value)) => (remaining_column(value, Meaning::Time, meanings)?, value),
            (None, None) => return self.find_both(meanings),
        };
        Some(ColumnIndices { time: Some(time), value })
    }

    /// Finds the column of values in a series that has an `interval`. If the table has several
    /// columns, the user must choose one. Another of them may hold times, and those should not be
    /// ignored in silence.
    fn without_time(&self, value: Option<usize>, meanings: &[Meaning]) -> Option<ColumnIndices> {
        let only = match meanings {
            // A lone column holds the values even if it is called `time`.
            [only] if may_be(*only, self.quantity) || *only == Meaning::Time => Some(0),
            _ => None,
        };
        value.or(only).map(|value| ColumnIndices { time: None, value })
    }

    /// Finds both columns. In a table of two, the time is the first unless a name says otherwise.
    /// In any other case, each must be the only column whose name has its meaning.
    fn find_both(&self, meanings: &[Meaning]) -> Option<ColumnIndices> {
        if let [first, second] = *meanings
            && may_be(first, Meaning::Time)
            && may_be(second, self.quantity)
        {
            return Some(ColumnIndices { time: Some(0), value: 1 });
        }
        let time = only_column_with(Meaning::Time, None, meanings)?;
        Some(ColumnIndices {
            time: Some(time),
            value: only_column_with(self.quantity, None, meanings)?,
        })
    }

    /// The error for a line that lacks the numbers.
    pub fn not_numbers(&self) -> Error {
        let count = if self.has_time { "two numbers" } else { "one number" };
        Error::input(format!("this line is not {count}")).help(self.help)
    }

    fn ambiguous(&self, names: &[String]) -> Error {
        let quantity = if self.quantity == Meaning::Rate { "the rate" } else { "the delay" };
        let (what, keys) = if self.has_time {
            (format!("the time and which is {quantity}"), "time: COLUMN, value: COLUMN")
        } else {
            (quantity.to_owned(), "interval: TIME, value: COLUMN")
        };
        let remedy = format!("write `{{file: FILE, {keys}}}`");
        if names.is_empty() {
            return self.not_numbers().help(format!("{}; or {remedy}, counting from 1", self.help));
        }
        let columns = quoted_list(names);
        Error::input(format!("it is not clear which of the columns {columns} is {what}"))
            .help(remedy)
    }
}

fn may_be(meaning: Meaning, wanted: Meaning) -> bool {
    meaning == wanted || meaning == Meaning::Unknown
}

/// The column with the `wanted` meaning, once the user has chosen the column `taken`.
fn remaining_column(taken: usize, wanted: Meaning, meanings: &[Meaning]) -> Option<usize> {
    if meanings.len() == 2 && may_be(meanings[1 - taken], wanted) {
        return Some(1 - taken);
    }
    only_column_with(wanted, Some(taken), meanings)
}

/// The column with the `wanted` meaning, if there is exactly one apart from `taken`.
fn only_column_with(wanted: Meaning, taken: Option<usize>, meanings: &[Meaning]) -> Option<usize> {
    let mut matches = (0..meanings.len()).filter(|&it| meanings[it] == wanted && Some(it) != taken);
    match (matches.next(), matches.next()) {
        (Some(index), None) => Some(index),
        _ => None,
    }
}

/// The index of a column that the user gave by its name, or by its number from 1.
fn find_column(column: &str, width: usize, names: &[String]) -> Result<usize> {
    if let Ok(number) = column.parse::<usize>() {
        if !(1..=width).contains(&number) {
            return Err(Error::input(format!("the trace has no column {number}"))
                .help(format!("its columns count from 1 to {width}")));
        }
        return Ok(number - 1);
    }
    let mut matches = (0..names.len()).filter(|&it| names[it].eq_ignore_ascii_case(column));
    match (matches.next(), matches.next()) {
        (Some(index), None) => Ok(index),
        (Some(_), Some(_)) => Err(Error::input(format!("two columns are named `{column}`"))
            .help("give the column's number, counting from 1")),
        (None, _) => Err(Error::input(format!("the trace has no column named `{column}`"))
            // If there is a header, `suggest` replaces this help.
            .help("it has no header that fits its lines; give the column's number, counting from 1")
            .suggest(column, names)),
    }
}

fn quoted_list(names: &[String]) -> String {
    const MOST: usize = 24;
    let quoted = Vec::from_iter(names.iter().take(MOST).map(|name| format!("`{name}`")));
    let more = if names.len() > MOST { ", ..." } else { "" };
    format!("{}{more}", quoted.join(", "))
}
