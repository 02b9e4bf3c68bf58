//! Records as CSV (RFC 4180).

use indexmap::IndexSet;
use serde_json::Value;

use super::records::flatten;
use crate::error::{Context, Result};

/// Writes a column for each field, and for each key of the records' points.
pub fn to_csv(records: Vec<Value>) -> Result<String> {
    const WHAT: &str = "cannot write CSV";
    let records: Vec<_> = records.into_iter().map(flatten).collect();
    let names: IndexSet<&String> = records.iter().flat_map(|record| record.keys()).collect();
    if names.is_empty() {
        return Ok(String::new());
    }
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(names.iter().map(|name| text(name))).or_failed(WHAT)?;
    for record in &records {
        let fields = names.iter().map(|&name| record.get(name).map_or(String::new(), field));
        writer.write_record(fields).or_failed(WHAT)?;
    }
    String::from_utf8(writer.into_inner().or_failed(WHAT)?).or_failed(WHAT)
}

pub fn field(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(string) => text(string),
        Value::Array(items) => {
            text(&items.iter().filter_map(Value::as_str).collect::<Vec<_>>().join("; "))
        }
        other => other.to_string(),
    }
}

/// Puts an apostrophe before text that starts like a formula, which a spreadsheet would run.
pub fn text(text: &str) -> String {
    if text.starts_with(['=', '+', '-', '@', '\t', '\r']) {
        format!("'{text}")
    } else {
        text.to_owned()
    }
}
