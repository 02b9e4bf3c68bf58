//! A value in a YAML file. It knows its place, so whatever decodes it can point there.
//!
//! A scalar stays text until a method such as [`Value::duration`] or [`Value::flag`] decodes it.
//! Values never change: the `with` methods make a new one that has the old one's place.

use std::fmt::{self, Display};
use std::ops::{Range, RangeInclusive};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use super::limits;
use super::text::Source;
use crate::error::{Error, Result};
use crate::units::{self, Size};

/// A part of a YAML file, with its place there. It is cheap to clone.
#[derive(Clone)]
pub struct Value(Arc<Placed>);

struct Placed {
    source: Arc<Source>,
    range: Range<usize>,
    /// The levels of lists and mappings in the value.
    depth: usize,
    content: Content,
}

pub enum Content {
    Null,
    Text(String),
    List(Vec<Value>),
    Map(Vec<(Value, Value)>),
}

/// Keywords are the same in any letter case, and with `-` for `_`.
pub fn same_word(a: &str, b: &str) -> bool {
    let normalised = |byte: u8| if byte == b'-' { b'_' } else { byte.to_ascii_lowercase() };
    a.len() == b.len() && a.bytes().map(normalised).eq(b.bytes().map(normalised))
}

impl Value {
    pub fn new(source: &Arc<Source>, range: Range<usize>, content: Content) -> Self {
        let depth = match &content {
            Content::Null | Content::Text(_) => 0,
            Content::List(items) => 1 + items.iter().map(Self::depth).max().unwrap_or(0),
            Content::Map(entries) => 1 + entries.iter().map(|(_, v)| v.depth()).max().unwrap_or(0),
        };
        Self(Arc::new(Placed { source: source.clone(), range, depth, content }))
    }

    /// A value with other content, whose errors still point at this one.
    pub fn with(&self, content: Content) -> Self {
        Self::new(self.source(), self.range(), content)
    }

    pub fn with_text(&self, text: &str) -> Self {
        self.with(Content::Text(text.to_owned()))
    }

    pub fn source(&self) -> &Arc<Source> {
        &self.0.source
    }

    pub fn range(&self) -> Range<usize> {
        self.0.range.clone()
    }

    pub fn depth(&self) -> usize {
        self.0.depth
    }

    pub fn content(&self) -> &Content {
        &self.0.content
    }

    pub fn error(&self, message: impl Display) -> Error {
        self.blame(Error::input(message))
    }

    /// Makes an error that has no place yet point here.
    pub fn blame(&self, error: Error) -> Error {
        error.at(self.source().locate(self.range()))
    }

    pub fn duplicate_key(&self) -> Error {
        self.error(format!("duplicate key `{self}`")).help("keep one of the two")
    }

    fn expected(&self, what: &str) -> Error {
        let error = |found| self.error(format!("expected {what}, found {found}"));
        match self.content() {
            Content::Null => error("nothing"),
            Content::Text(text) => error(&format!("`{}`", &text[..text.floor_char_boundary(60)])),
            Content::List(_) => error("a list"),
            Content::Map(_) => error("a mapping"),
        }
    }

    pub fn is_null(&self) -> bool {
        matches!(self.content(), Content::Null)
    }

    pub fn is_map(&self) -> bool {
        matches!(self.content(), Content::Map(_))
    }

    /// Whether the value is this keyword, in any spelling that [`same_word`] accepts.
    pub fn is(&self, word: &str) -> bool {
        matches!(self.content(), Content::Text(text) if same_word(text.trim(), word))
    }

    pub fn text(&self) -> Result<&str> {
        match self.content() {
            Content::Text(text) => Ok(text),
            _ => Err(self.expected("a single value")),
        }
    }

    pub fn items(&self) -> Result<&[Self]> {
        match self.content() {
            Content::List(items) => Ok(items),
            Content::Null => Ok(&[]),
            _ => Err(self.expected("a list").help("write it as `[a, b]`, or as lines with `- `")),
        }
    }

    /// The items of a list, or anything else as the only item.
    pub fn one_or_more(&self) -> &[Self] {
        match self.content() {
            Content::List(items) => items,
            _ => std::slice::from_ref(self),
        }
    }

    pub fn entries(&self) -> Result<&[(Self, Self)]> {
        match self.content() {
            Content::Map(entries) => Ok(entries),
            Content::Null => Ok(&[]),
            _ => Err(self.expected("a mapping").help("write it as `key: value`")),
        }
    }

    /// The value of a keyword, if this is a mapping that has it.
    pub fn get(&self, word: &str) -> Option<&Self> {
        let Content::Map(entries) = self.content() else { return None };
        entries.iter().find(|(key, _)| key.is(word)).map(|(_, value)| value)
    }

    /// Parses the value's text, and makes any error point here.
    pub fn decode<T>(&self, parse: impl FnOnce(&str) -> Result<T>) -> Result<T> {
        parse(self.text()?).map_err(|error| self.blame(error))
    }

    pub fn parse<T: FromStr<Err = Error>>(&self) -> Result<T> {
        self.decode(str::parse)
    }

    /// Decodes the value, unless it is the word `none`.
    pub fn unless_none<T>(&self, decode: impl FnOnce(&Self) -> Result<T>) -> Result<Option<T>> {
        if self.is("none") { Ok(None) } else { decode(self).map(Some) }
    }

    pub fn duration(&self) -> Result<Duration> {
        self.duration_from(Duration::ZERO)
    }

    /// A duration from `least` up to [`limits::DURATION`].
    pub fn duration_from(&self, least: Duration) -> Result<Duration> {
        let duration = self.decode(units::parse_duration)?;
        let nearest = duration.clamp(least, limits::DURATION);
        if nearest != duration {
            let limit = units::format_duration(nearest);
            return Err(self.error(format!("`{self}` is past the limit of {limit}")));
        }
        Ok(duration)
    }

    /// A time within a run that lasts until `end`.
    pub fn instant_before(&self, end: Duration) -> Result<Duration> {
        let instant = self.duration()?;
        if instant >= end {
            let end = units::format_duration(end);
            let error = self.error(format!("the run ends at {end}, so `{self}` never comes"));
            return Err(error.help("raise `duration`"));
        }
        Ok(instant)
    }

    pub fn integer(&self, range: RangeInclusive<u64>) -> Result<u64> {
        self.within(self.decode(units::parse_integer)?, range)
    }

    /// A whole number from 1.
    pub fn count(&self) -> Result<u32> {
        self.count_up_to(i32::MAX as usize)
    }

    pub fn count_up_to(&self, most: usize) -> Result<u32> {
        let count = self.decode(units::parse_integer)?;
        if count > most as u64 {
            return Err(self.error(format!("`{self}` is over the limit of {most}")));
        }
        Ok(self.within(count, 1..=most as u64)? as u32)
    }

    /// The size of a packet, which needs no unit.
    pub fn packet_bytes(&self, range: RangeInclusive<u32>) -> Result<u32> {
        let bytes = self.decode(units::parse_integer).or_else(|_| self.parse().map(|Size(n)| n))?;
        Ok(self.within(bytes, (*range.start()).into()..=(*range.end()).into())? as u32)
    }

    fn within(&self, number: u64, range: RangeInclusive<u64>) -> Result<u64> {
        if range.contains(&number) {
            return Ok(number);
        }
        let (least, most) = range.into_inner();
        Err(self.error(format!("`{self}` is out of range: the limits are {least} and {most}")))
    }

    pub fn flag(&self) -> Result<bool> {
        match self.text()?.trim().to_lowercase().as_str() {
            "true" | "yes" | "on" => Ok(true),
            "false" | "no" | "off" => Ok(false),
            _ => Err(self.expected("`true` or `false`")),
        }
    }

    /// The keyword among `words` that this value spells. `what` names the kind of word in the
    /// error.
    pub fn word(&self, what: &str, words: &[&'static str]) -> Result<&'static str> {
        let text = self.text()?;
        let found = words.iter().copied().find(|word| self.is(word));
        found.ok_or_else(|| self.error(format!("unknown {what} `{text}`")).suggest(text, words))
    }

    /// The index of this name among `names`, whose letter case counts.
    pub fn index_in<'a>(
        &self,
        what: &str,
        names: impl Iterator<Item = &'a str> + Clone,
    ) -> Result<usize> {
        self.decode(|name| find_name(what, name, names))
    }

    /// Any short line of text.
    pub fn name(&self) -> Result<String> {
        let name = self.text()?;
        if name.trim().is_empty() || name.contains(char::is_control) {
            return Err(self.error("a name must be one line of printable text"));
        }
        if name.chars().count() > limits::NAME {
            return Err(self.error(format!("a name over the limit of {} characters", limits::NAME)));
        }
        Ok(name.to_owned())
    }

    /// The value as a path, which is relative to the file that it is written in.
    pub fn path(&self) -> Result<PathBuf> {
        Ok(self.source().folder.join(self.text()?))
    }

    /// Splits `NAME` or `{NAME: PARAMETERS}`.
    pub fn choice(&self) -> Result<(&Self, Self)> {
        match self.content() {
            Content::Text(_) => Ok((self, self.with(Content::Null))),
            Content::Map(entries) if entries.len() == 1 => {
                Ok((&entries[0].0, entries[0].1.clone()))
            }
            _ => Err(self
                .error("expected a name, or a name with its parameters")
                .help("write it as `NAME` or `{NAME: {PARAMETER: VALUE}}`")),
        }
    }

    /// This mapping with `key` set to `value`.
    pub fn with_entry(&self, key: &Self, value: Self) -> Result<Self> {
        let word = key.text()?;
        let others = self.entries()?.iter().filter(|(other, _)| !other.is(word)).cloned();
        Ok(self.with(Content::Map(others.chain([(key.clone(), value)]).collect())))
    }
}

/// The index of `name` among `names`, or an error that suggests one.
pub fn find_name<'a>(
    what: &str,
    name: &str,
    names: impl Iterator<Item = &'a str> + Clone,
) -> Result<usize> {
    let found = names.clone().position(|other| other == name);
    found.ok_or_else(|| Error::input(format!("no {what} named `{name}`")).suggest(name, names))
}

/// Shows the value as it was written, on one line.
impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.content() {
            Content::Null => Ok(()),
            Content::Text(text) => f.write_str(text),
            Content::List(items) => {
                write!(f, "[{}]", items.iter().map(Self::to_string).collect::<Vec<_>>().join(", "))
            }
            Content::Map(entries) => {
                let entries: Vec<_> = entries.iter().map(|(k, v)| format!("{k}: {v}")).collect();
                write!(f, "{{{}}}", entries.join(", "))
            }
        }
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self, f)
    }
}
