//! Decides which column of a table is the time, and which the rate or the delay.

use super::name::{Meaning, meaning};
use crate::error::{Error, Result};

/// The columns that the user chose, each by its name in the header or by its number from 1.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Columns {
    pub time: Option<String>,
    pub value: Option<String>,
}

impl Columns {
    pub fn any(&self) -> bool {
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
    /// False if an `interval` takes the place of a column of times.
    pub has_time: bool,
    pub columns: &'a Columns,
    /// The hint in errors, which says what a line should hold.
    pub help: &'a str,
}

/// The places of the chosen columns, from 0.
#[derive(Clone, Copy)]
pub struct Choice {
    pub time: Option<usize>,
    pub value: usize,
}

impl Wanted<'_> {
    /// The number of columns that are read.
    pub fn width(&self) -> usize {
        1 + usize::from(self.has_time)
    }

    /// The columns of a table of this width. `names` is empty if it has no header.
    pub fn choose(&self, width: usize, names: &[String]) -> Result<Choice> {
        let find = |it: &Option<String>| it.as_ref().map(|it| find(it, width, names)).transpose();
        let time = find(&self.columns.time)?;
        let value = find(&self.columns.value)?;
        if time.is_some() && time == value {
            return Err(Error::input("`time` and `value` are the same column"));
        }
        let meanings = Vec::from_iter((0..width).map(|place| match names.get(place) {
            Some(name) => meaning(name),
            None => Meaning::Unknown,
        }));
        let choice = match (time, value) {
            _ if !self.has_time => self.without_time(value, &meanings),
            (Some(_), Some(value)) => Some(Choice { time, value }),
            (Some(taken), None) => {
                other(taken, self.quantity, &meanings).map(|value| Choice { time, value })
            }
            (None, Some(value)) => {
                other(value, Meaning::Time, &meanings).map(|it| Choice { time: Some(it), value })
            }
            (None, None) => self.by_header(&meanings),
        };
        choice.ok_or_else(|| self.ambiguous(names))
    }

    /// Chooses the one column of a series that has an `interval`. Another column may be the time,
    /// which `interval` would replace in silence, so a table of several needs a `value`.
    fn without_time(&self, value: Option<usize>, meanings: &[Meaning]) -> Option<Choice> {
        let only = match meanings {
            [only] if may_be(*only, self.quantity) || *only == Meaning::Time => Some(0),
            _ => None,
        };
        value.or(only).map(|value| Choice { time: None, value })
    }

    fn by_header(&self, meanings: &[Meaning]) -> Option<Choice> {
        if let [first, second] = *meanings
            && may_be(first, Meaning::Time)
            && may_be(second, self.quantity)
        {
            return Some(Choice { time: Some(0), value: 1 });
        }
        let time = the_only(Meaning::Time, None, meanings)?;
        Some(Choice { time: Some(time), value: the_only(self.quantity, None, meanings)? })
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
        let columns = listed(names);
        Error::input(format!("it is not clear which of the columns {columns} is {what}"))
            .help(remedy)
    }
}

fn may_be(meaning: Meaning, wanted: Meaning) -> bool {
    meaning == wanted || meaning == Meaning::Unknown
}

/// The column with this meaning, once the user has chosen another.
fn other(taken: usize, wanted: Meaning, meanings: &[Meaning]) -> Option<usize> {
    if meanings.len() == 2 && may_be(meanings[1 - taken], wanted) {
        return Some(1 - taken);
    }
    the_only(wanted, Some(taken), meanings)
}

fn the_only(wanted: Meaning, taken: Option<usize>, meanings: &[Meaning]) -> Option<usize> {
    let mut places = (0..meanings.len()).filter(|&it| meanings[it] == wanted && Some(it) != taken);
    match (places.next(), places.next()) {
        (Some(place), None) => Some(place),
        _ => None,
    }
}

fn find(column: &str, width: usize, names: &[String]) -> Result<usize> {
    if let Ok(number) = column.parse::<usize>() {
        if !(1..=width).contains(&number) {
            return Err(Error::input(format!("the trace has no column {number}"))
                .help(format!("its columns count from 1 to {width}")));
        }
        return Ok(number - 1);
    }
    let mut places = (0..names.len()).filter(|&it| names[it].eq_ignore_ascii_case(column));
    match (places.next(), places.next()) {
        (Some(place), None) => Ok(place),
        (Some(_), Some(_)) => Err(Error::input(format!("two columns are named `{column}`"))
            .help("give the column's number, counting from 1")),
        (None, _) => Err(Error::input(format!("the trace has no column named `{column}`"))
            .help("it has no header that fits its lines; give the column's number, counting from 1")
            .suggest(column, names)),
    }
}

fn listed(names: &[String]) -> String {
    const MOST: usize = 24;
    let quoted = Vec::from_iter(names.iter().take(MOST).map(|name| format!("`{name}`")));
    let more = if names.len() > MOST { ", ..." } else { "" };
    format!("{}{more}", quoted.join(", "))
}
