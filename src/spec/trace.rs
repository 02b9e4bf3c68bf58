//! Mahimahi traces: a line for each packet that may leave, holding its time in milliseconds.

use std::path::Path;

use super::limits;
use super::text::Source;
use crate::error::{Error, Result};

pub fn read(path: &Path) -> Result<Vec<u32>> {
    let source = Source::read(path, limits::DATA_FILE)?;
    let mut times: Vec<u32> = Vec::new();
    let mut start = 0;
    for line in source.text.split('\n') {
        let range = start..start + line.len();
        start = range.end + 1;
        let word = line.trim();
        if word.is_empty() || word.starts_with('#') {
            continue;
        }
        let error = match (word.parse::<u32>(), times.last()) {
            _ if times.len() == limits::TRACE_LINES => {
                Error::input(format!("a trace over the limit of {} lines", limits::TRACE_LINES))
            }
            (Ok(time), Some(&last)) if time < last => {
                Error::input(format!("time goes back from {last} to {time} ms"))
                    .help("the times of a trace never decrease")
            }
            (Ok(time), _) => {
                times.push(time);
                continue;
            }
            (Err(_), _) if is_series(word) => {
                Error::input("this looks like a series of rates, and not a Mahimahi trace").help(
                    "a trace has a line for each 1500 bytes, with only its time in milliseconds; \
                     convert the file, or set each `rate` with an experiment's `events`",
                )
            }
            (Err(_), _) => Error::input("this line of the trace is not a whole number")
                .help("each line holds one time in milliseconds, with no unit or separator"),
        };
        return Err(error.at(source.locate(range)));
    }
    match times.last() {
        None => Err(Error::input(format!("the trace {} is empty", source.name))),
        Some(0) => Err(Error::input(format!("the trace {} lasts no time", source.name))
            .help("its last line is its period, and must be above 0")),
        Some(_) => Ok(times),
    }
}

/// Whether a line has several numbers, such as a time and a rate.
fn is_series(line: &str) -> bool {
    let columns = line.split([' ', '\t', ',', ';']).filter(|column| !column.is_empty());
    columns.filter(|column| column.starts_with(|c: char| c.is_ascii_digit())).count() > 1
}
