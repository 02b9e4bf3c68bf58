//! Parses a file that should be XML, within limits, or says what else it is.

use std::path::Path;

use roxmltree::{Document, ParsingOptions};

use crate::error::{Error, Result};
use crate::input::{Kind, without_ending};
use crate::spec::limits;
use crate::spec::text::Source;

pub const WANTED: &str = "`import` takes a GraphML file, or Mininet's --topo such as `tree,2,3`";

/// The most attributes of one element. The parser's time grows with the square of their number.
const MOST_ATTRIBUTES: usize = 200;

pub fn parse(source: &Source) -> Result<Document<'_>> {
    check_kind(source)?;
    check_tags(source)?;
    // Each tag has a `<` and each attribute a `=`, so this bounds the values before parsing.
    if source.text.bytes().filter(|byte| b"<=".contains(byte)).count() > limits::VALUES {
        return Err(Error::input(format!(
            "{} is over the limit of {} values",
            source.name,
            limits::VALUES
        )));
    }
    let options = ParsingOptions { allow_dtd: true, ..ParsingOptions::default() };
    Document::parse_with_options(&source.text, options)
        .map_err(|cause| Error::input(format!("{} is not valid XML: {cause}", source.name)))
}

fn check_kind(source: &Source) -> Result<()> {
    if source.text.trim_start().starts_with('<') {
        return Ok(());
    }
    let is_named_python = without_ending(Path::new(&source.name), &[".py"]).is_some();
    let kind = if is_named_python { Kind::Python } else { Kind::of(source.text.as_bytes()) };
    let remedy = match kind {
        Kind::Python => {
            "testbed runs no scripts; give Mininet's --topo, such as `tree,2,3`, or write the \
             script's nodes and links as a topology file (docs/reference/topologies.md)"
        }
        Kind::Json | Kind::Gml => {
            "convert the graph to GraphML, as NetworkX's `write_graphml` does, or write its nodes \
             and links as a topology file (docs/reference/topologies.md)"
        }
        Kind::Qlog | Kind::Flent => "give it to `testbed report`",
        _ => return Err(Error::input(format!("{} is not GraphML", source.name)).help(WANTED)),
    };
    Err(Error::input(format!("{} is {kind}, and not GraphML", source.name)).help(remedy))
}

/// Refuses what would cost the parser too much: deep nesting, since it recurses; entities, which
/// could multiply the text; and elements with very many attributes.
fn check_tags(source: &Source) -> Result<()> {
    /// The opening and closing marks of the sections in which a `<` begins no tag.
    const OPAQUE: [(&str, &str); 3] = [("<!--", "-->"), ("<![CDATA[", "]]>"), ("<?", "?>")];
    if let Some(at) = source.text.find("<!ENTITY") {
        return Err(Error::input("entities are not read").at(source.locate(at..at + 1)));
    }
    let mut depth = 0_usize;
    let mut next = 0;
    while let Some(distance) = source.text[next..].find('<') {
        let at = next + distance;
        let rest = &source.text[at..];
        if let Some((open, close)) = OPAQUE.iter().find(|(open, _)| rest.starts_with(open)) {
            let inside = &rest[open.len()..];
            next = at + open.len() + inside.find(close).unwrap_or(inside.len());
            continue;
        }
        let (tag, attributes) = tag_at(rest);
        next = at + tag.len();
        match tag.as_bytes() {
            [b'<', b'/', ..] => depth = depth.saturating_sub(1),
            [b'<', b'!', ..] | [.., b'/'] => {}
            _ => depth += 1,
        }
        let refuse = |message: String| Err(Error::input(message).at(source.locate(at..at + 1)));
        if depth > limits::NESTING {
            return refuse(format!("nested over the limit of {} levels", limits::NESTING));
        }
        if attributes > MOST_ATTRIBUTES {
            return refuse(format!("an element over the limit of {MOST_ATTRIBUTES} attributes"));
        }
    }
    Ok(())
}

/// The tag with which the text begins, without its `>`, and the number of its attributes.
fn tag_at(text: &str) -> (&str, usize) {
    let mut quote = None;
    let mut attributes = 0;
    for (at, byte) in text.bytes().enumerate().skip(1) {
        match (quote, byte) {
            (None, b'>' | b'<') => return (&text[..at], attributes),
            (None, b'"' | b'\'') => quote = Some(byte),
            (None, b'=') => attributes += 1,
            (Some(open), _) if open == byte => quote = None,
            _ => {}
        }
    }
    (text, attributes)
}
