//! The variants that the SENDER arguments stand for.

use std::path::Path;

use super::mapping;
use crate::congestion::Role;
use crate::error::Result;
use crate::spec::{self, Files, Value, parse_text};

/// Each sender's name and settings. A sender may be given twice, to see what chance alone does.
pub fn variants(senders: &[String], files: &Files) -> Result<Vec<(Value, Value)>> {
    let mut variants: Vec<(Value, Value)> = Vec::new();
    for text in senders {
        let (wanted, settings) = sender(text, files)?;
        let is_free = |name: &String| variants.iter().all(|(other, _)| other.to_string() != *name);
        let copies = (2..).map(|copy| format!("{wanted}-{copy}"));
        let name = std::iter::once(wanted.clone()).chain(copies).find(is_free);
        variants.push((settings.with_text(&name.unwrap_or_default()), settings));
    }
    Ok(variants)
}

/// The name and the settings of `SENDER` or `NAME=SENDER`.
fn sender(text: &str, files: &Files) -> Result<(String, Value)> {
    // A `=` within YAML or within a path does not end a name.
    let named = text.split_once('=').filter(|(name, _)| !name.contains(['{', ':', '/']));
    let text = named.map_or(text, |(_, sender)| sender).trim();
    let whole = spec::argument("SENDER", text);
    let path = Path::new(text);
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let stem = stem.trim_end_matches(".bpf");
    let cc_from_file =
        |key| mapping(&whole, vec![("cc", mapping(&whole, vec![(key, whole.clone())]))]);
    let is_start_up = Role::SlowStart.algorithms().any(|it| it.name.eq_ignore_ascii_case(text));
    let (name, settings) = if text.starts_with('{') {
        (text.trim_matches(['{', '}']), parse_text("SENDER", text)?)
    } else if text.contains(": ") {
        (text, parse_text("SENDER", &format!("{{{text}}}"))?)
    } else {
        match path.extension().and_then(|ending| ending.to_str()) {
            Some("c") => (stem, cc_from_file("source")),
            Some("o") => (stem, cc_from_file("bpf")),
            Some("yaml" | "yml") => (stem, files.yaml(path)?),
            _ if is_start_up => {
                let keys = vec![("cc", whole.with_text("cubic")), ("slow_start", whole.clone())];
                (text, mapping(&whole, keys))
            }
            _ => (text, mapping(&whole, vec![("cc", whole.clone())])),
        }
    };
    let name = named.map_or(name, |(name, _)| name).trim();
    let name = if name.is_empty() { "default" } else { name };
    Ok((name.chars().take(spec::limits::NAME / 2).collect(), settings))
}
