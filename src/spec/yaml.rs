//! YAML text to a tree of [`Value`]s, with aliases and merge keys resolved, within the limits.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;

use serde_saphyr::granit_parser::{Event, Options, Parser, ScalarStyle, ScanError};

use super::limits;
use super::text::Source;
use super::value::{Content, Value};
use crate::error::{Error, Result};

/// Long text counts as several values, since aliases multiply it too.
const BYTES_PER_VALUE: usize = 64;
/// The parser's anchor ID for a value that has no anchor.
const NO_ANCHOR: usize = 0;

/// Reads YAML that is in no file. Errors call it `name`.
pub fn parse_text(name: &str, text: &str) -> Result<Value> {
    parse(Source::argument(name, text), 0)
}

/// Makes a text value of a command-line argument, without parsing it as YAML. Errors call it
/// `name`.
pub fn argument(name: &str, text: &str) -> Value {
    Value::new(&Arc::new(Source::argument(name, text)), 0..text.len(), Content::Text(text.into()))
}

/// Reads the one document that begins at byte `start` of the source.
pub fn parse(source: Source, start: usize) -> Result<Value> {
    let source = Arc::new(source);
    let mut options = Options::default();
    options.set_emit_comments(false);
    let mut tree = Tree::default();
    for event in Parser::new_from_str_with_options(&source.text[start..], options) {
        let (event, span) = event.map_err(|error| syntax_error(&source, start, &error))?;
        let range = span.byte_range().unwrap_or_default();
        let here = Value::new(&source, start + range.start..start + range.end, Content::Null);
        tree.handle_event(event, here)?;
    }
    tree.root.ok_or_else(|| Error::input(format!("{} is empty", source.name)))
}

/// A list or a mapping whose end has not come yet.
struct Unclosed {
    start: Value,
    anchor: usize,
    /// The tree's count of values when this one began.
    values_before: usize,
    /// The items so far. In a mapping, keys and values take turns.
    children: Vec<Value>,
}

/// Builds the tree from the parser's events.
#[derive(Default)]
struct Tree {
    /// The lists and mappings around the current event, outermost first.
    open: Vec<Unclosed>,
    /// By anchor: its value, and the number of values in that.
    anchors: HashMap<usize, (Value, usize)>,
    /// The number of values so far, with aliases expanded.
    value_count: usize,
    root: Option<Value>,
}

impl Tree {
    fn handle_event(&mut self, event: Event<'_>, here: Value) -> Result<()> {
        if let Some(tag) = event.tag().filter(|tag| !tag.is_yaml_core_schema()) {
            return Err(here.error(format!("the tag `{}` has no meaning here", tag.original())));
        }
        match event {
            Event::Scalar { value, style, anchor_id, .. } => {
                here.source().check_encoding(here.range())?;
                let is_plain = matches!(style, ScalarStyle::Plain { .. });
                if is_plain {
                    refuse_odd_space(&here)?;
                }
                let value = if is_plain { value.trim_matches(is_odd_space) } else { &value };
                let is_null = is_plain && matches!(value, "" | "~" | "null" | "Null" | "NULL");
                let scalar = if is_null { here } else { here.with_text(value) };
                if value.len() as u64 > limits::TEXT.0 {
                    return Err(scalar.error(format!("a value over the limit of {}", limits::TEXT)));
                }
                let size = 1 + value.len() / BYTES_PER_VALUE;
                self.count_values(size, &scalar)?;
                self.add(scalar, anchor_id, size)
            }
            Event::Alias { anchor_id, .. } => {
                let Some((value, size)) = self.anchors.get(&anchor_id).cloned() else {
                    return Err(here.error("an alias cannot be inside its own anchor"));
                };
                self.count_values(size, &here)?;
                self.add(value, NO_ANCHOR, size)
            }
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                self.check_nesting(1, &here)?;
                let values_before = self.value_count;
                self.count_values(1, &here)?;
                let children = Vec::new();
                self.open.push(Unclosed {
                    start: here,
                    anchor: anchor_id,
                    values_before,
                    children,
                });
                Ok(())
            }
            Event::SequenceEnd { .. } => self.close(&here, list),
            Event::MappingEnd { .. } => self.close(&here, mapping),
            _ => Ok(()),
        }
    }

    fn count_values(&mut self, values: usize, here: &Value) -> Result<()> {
        self.value_count += values;
        if self.value_count > limits::VALUES {
            let limit = limits::VALUES;
            return Err(
                here.error(format!("with aliases expanded, over the limit of {limit} values"))
            );
        }
        Ok(())
    }

    fn check_nesting(&self, depth: usize, here: &Value) -> Result<()> {
        if self.open.len() + depth > limits::NESTING {
            return Err(here.error(format!("nested over the limit of {} levels", limits::NESTING)));
        }
        Ok(())
    }

    fn close(&mut self, end: &Value, content: fn(Vec<Value>) -> Result<Content>) -> Result<()> {
        let Some(Unclosed { start, anchor, values_before, children }) = self.open.pop() else {
            return Ok(());
        };
        for pair in children.windows(2) {
            refuse_decimal_comma(&pair[0], &pair[1])?;
        }
        let range = start.range().start..end.range().end;
        let value = Value::new(start.source(), range, content(children)?);
        self.add(value, anchor, self.value_count - values_before)
    }

    /// Adds a finished value to the open list or mapping, or makes it the root. `size` is the
    /// number of values that an alias of it will count as.
    fn add(&mut self, value: Value, anchor: usize, size: usize) -> Result<()> {
        self.check_nesting(value.depth(), &value)?;
        if anchor != NO_ANCHOR {
            self.anchors.insert(anchor, (value.clone(), size));
        }
        match self.open.last_mut() {
            Some(parent) => parent.children.push(value),
            None if value.is_null() => {}
            None if self.root.is_some() => {
                return Err(value
                    .error("a second YAML document")
                    .help("give it a file of its own"));
            }
            None => self.root = Some(value),
        }
        Ok(())
    }
}

fn list(children: Vec<Value>) -> Result<Content> {
    Ok(Content::List(children))
}

/// Pairs up keys and values. A merge key, `<<`, adds only the keys that the mapping lacks.
fn mapping(children: Vec<Value>) -> Result<Content> {
    let mut entries = Vec::new();
    let mut merged = Vec::new();
    let mut seen = HashSet::new();
    for pair in children.chunks_exact(2) {
        let key = &pair[0];
        let value = &pair[1];
        match key.text()? {
            "<<" => merged.extend(value.one_or_more()),
            name if !seen.insert(name) => return Err(key.duplicate_key()),
            // A missing value has no place of its own to point at.
            _ if value.is_null() => entries.push((key.clone(), key.with(Content::Null))),
            _ => entries.push((key.clone(), value.clone())),
        }
    }
    for other in merged {
        for entry in other.entries()? {
            if seen.insert(entry.0.text()?) {
                entries.push(entry.clone());
            }
        }
    }
    Ok(Content::Map(entries))
}

/// Refuses a decimal comma, since between brackets YAML reads `1,5ms` as the two values `1` and
/// `5ms`.
fn refuse_decimal_comma(first: &Value, second: &Value) -> Result<()> {
    let (Content::Text(whole), Content::Text(rest)) = (first.content(), second.content()) else {
        return Ok(());
    };
    let both: Range<usize> = first.range().start..second.range().end;
    let is_split = both.len() == whole.len() + 1 + rest.len()
        && first.source().text.as_bytes().get(first.range().end) == Some(&b',')
        && whole.bytes().all(|byte| byte.is_ascii_digit())
        && rest.starts_with(|c: char| c.is_ascii_digit())
        && rest.ends_with(|c: char| !c.is_ascii_digit());
    if !is_split {
        return Ok(());
    }
    Err(Error::input(format!("`{whole},{rest}` has a comma, which could mark decimals or a list"))
        .help(format!("write `{whole}.{rest}`, or put a space after the comma"))
        .at(first.source().locate(both)))
}

/// A space that looks like a plain one, or like nothing, as text from a web page often has.
fn is_odd_space(c: char) -> bool {
    (c.is_whitespace() && !c.is_ascii()) || matches!(c, '\u{200b}' | '\u{2060}' | '\u{feff}')
}

fn odd_space(source: &Source, at: usize) -> Error {
    let what = match source.text[at..].chars().next().unwrap_or_default() {
        '\u{a0}' | '\u{202f}' => "a non-breaking space".to_owned(),
        other => format!("the character U+{:04X}", u32::from(other)),
    };
    Error::input(format!("YAML does not take {what} for a space"))
        .help("type a plain one")
        .at(source.locate(at..at))
}

/// Refuses an odd space where YAML needs a plain one, since the text around it has then become one
/// value.
fn refuse_odd_space(scalar: &Value) -> Result<()> {
    let source = scalar.source();
    let range = scalar.range();
    let text = source.text.get(range.clone()).unwrap_or_default();
    for (offset, space) in text.match_indices(is_odd_space) {
        let at = range.start + offset;
        let before = &source.text[..at];
        let indentation = before.trim_end_matches([' ', '-']);
        let is_in_indentation = indentation.is_empty() || indentation.ends_with('\n');
        let is_value = || source.text[..range.start].trim_end_matches(' ').ends_with(':');
        let follows_key = before.ends_with(':') && !is_value();
        let precedes_syntax = text[offset + space.len()..].starts_with(['#', '[', '{', '*', '&']);
        if is_in_indentation || follows_key || precedes_syntax {
            return Err(odd_space(source, at));
        }
    }
    Ok(())
}

/// Explains the parser's error, by a likely cause if one is near.
fn syntax_error(source: &Source, start: usize, error: &ScanError) -> Error {
    let at = start + error.marker().byte_offset().unwrap_or_default();
    let location = source.locate(at..at);
    let mut indentation = location.text.chars().take_while(|c| c.is_whitespace());
    // The parser may notice a wrong character only on the next line, or point before it. So the
    // lines before and after the error are searched too.
    let read = &source.text[..source.text.floor_char_boundary(at)];
    let mut offset = read.rmatch_indices('\n').nth(1).map_or(0, |(newline, _)| newline + 1);
    for line in source.text[offset..].split_inclusive('\n').take(3) {
        let code = line.split('#').next().unwrap_or_default();
        if let Err(error) = source.check_encoding(offset..offset + code.len()) {
            return error;
        }
        if let Some(space) = code.find(is_odd_space) {
            return odd_space(source, offset + space);
        }
        offset += line.len();
    }
    let error = if indentation.any(|c| c == '\t') {
        Error::input("YAML cannot be indented with tabs").help("indent with spaces")
    } else if location.text.starts_with("```") {
        Error::input("a Markdown code fence is not YAML").help("remove this line")
    } else {
        Error::input(format!("not valid YAML: {}", error.info()))
    };
    error.at(location)
}
