//! The numbers that a command hands back, as a JSON object in the file `$TESTBED_METRICS`.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

use indexmap::IndexMap;
use serde_json::Value;

use crate::metric;

const MOST_BYTES: u64 = 1 << 20;
const MOST_NUMBERS: usize = 100;

/// Reads a command's numbers, of which there are none if there is no such file. An error says what
/// is wrong with the file.
pub fn read(path: &Path) -> Result<IndexMap<String, f64>, String> {
    let mut text = String::new();
    match File::open(path).and_then(|file| file.take(MOST_BYTES).read_to_string(&mut text)) {
        Ok(_) => parse(&text),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(IndexMap::new()),
        Err(error) => Err(error.to_string()),
    }
}

fn parse(text: &str) -> Result<IndexMap<String, f64>, String> {
    let entries: IndexMap<String, Value> =
        serde_json::from_str(text.trim_start_matches('\u{feff}')).map_err(|e| e.to_string())?;
    if entries.len() > MOST_NUMBERS {
        return Err(format!("it has over {MOST_NUMBERS} entries"));
    }
    let mut numbers = IndexMap::new();
    for (name, value) in entries {
        if value.is_null() {
            continue;
        }
        if !metric::is_own_name(&name) {
            return Err(format!(
                "the name {name:?} is not up to 60 letters, digits, `_`, `-` and `.`"
            ));
        }
        let Some(number) = value.as_f64() else { return Err(format!("`{name}` is not a number")) };
        numbers.insert(name, number);
    }
    Ok(numbers)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_named_numbers_are_taken_and_null_is_no_value() {
        let numbers = parse(r#"{"stalls": 3, "none": null, "first_byte_s": 0.25}"#).unwrap();
        assert_eq!(
            Vec::from_iter(numbers),
            [("stalls".into(), 3.0), ("first_byte_s".into(), 0.25)]
        );
        for (text, why) in [
            ("", "EOF"),
            ("[1]", "map"),
            (r#"{"a": "1"}"#, "`a` is not"),
            (r#"{"a|b": 1}"#, "name"),
        ] {
            assert!(parse(text).unwrap_err().contains(why), "{text}");
        }
    }
}
