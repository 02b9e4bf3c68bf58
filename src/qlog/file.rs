//! Reads the log at a path, or says what is wrong with it.

use std::cell::Cell;
use std::io::BufReader;
use std::path::Path;

use super::parser::{Formats, Log, parse};
use super::source::{QlogLimits, Text, is_cut_off};
use super::{ids_in_name, is_connection_id};
use crate::error::{Context, Error, Result};
use crate::input::open_text;

const BUFFER: usize = 16 << 10;

/// Reads the log at `path`, and calls `on_block` for each block that it reads.
pub fn read(path: &Path, on_block: &dyn Fn()) -> Result<Log> {
    read_within(path, QlogLimits::USUAL, on_block)
}

pub fn read_within(path: &Path, limits: QlogLimits, on_block: &dyn Fn()) -> Result<Log> {
    let read_once = |formats| -> Result<_> {
        let source = open_text(path).or_input(format!("cannot read {}", path.display()))?;
        let record = Cell::new(0);
        let text = BufReader::with_capacity(BUFFER, Text::new(source, limits, &record, on_block));
        Ok(parse(text, limits, &record, formats))
    };
    // A trace may state its format only after its events. The file is then read a second time.
    let (mut log, late_formats) = read_once(Formats::new())?;
    if !late_formats.is_empty() {
        // The two readings need not be in memory together.
        drop(log);
        log = read_once(late_formats)?.0;
    }
    let mut log = log.map_err(|cause| explain(path, &cause))?;
    match &mut log.traces[..] {
        [] => {
            return Err(Error::input(format!("{} holds no qlog events", path.display())).help(
                "a qlog has `traces` with `events`, or a header with `trace` and then events",
            ));
        }
        // A lone trace without a connection ID gets the IDs in the file's name, since a neqo server
        // logs its ID nowhere else. An ID within the trace is surer, because a word in a name can
        // also be a date or a commit that the logs of many connections share.
        [only] if !only.ids.iter().any(|id| is_connection_id(id)) => {
            for id in ids_in_name(path) {
                only.add_id(&id);
            }
        }
        _ => {}
    }
    Ok(log)
}

fn explain(path: &Path, cause: &serde_json::Error) -> Error {
    let text = cause.to_string();
    let (line, column) = (cause.line(), cause.column());
    let location = match line {
        // A limit that is met between two records has no line.
        0 => path.display().to_string(),
        _ => format!("{}:{line}:{}", path.display(), column.max(1)),
    };
    if is_cut_off(cause) {
        return Error::input(format!("{location}: the qlog ends too soon")).help(
            "let its program exit by itself, or have it write JSON-SEQ, which can be read in part",
        );
    }
    let why = text.strip_suffix(&format!(" at line {line} column {column}")).unwrap_or(&text);
    // The parser quotes a string that is out of place, however long it is.
    let why = String::from_iter(why.chars().take(200));
    Error::input(format!("{location}: not a qlog that testbed can read: {why}"))
        .help("it reads qlog as JSON and as JSON-SEQ; docs/reference/qlog.md has the limits")
}
