//! Reads the experiments back from a report in Markdown, such as a comment in a review.
//!
//! `content/recipe.rs` writes each experiment as an opening sentence, a block of YAML and a
//! command. The files that the experiment needs follow: either *carried* in full in a block of
//! code, or only listed by name and hash. This reader finds the parts by their fixed sentences.

use std::path::Path;

use pulldown_cmark::{Event, Parser, Tag, TagEnd};

use super::content::recipe::{
    LIST_OPENING, NEEDS, NO_LAST_NEWLINE, OPENING, UNKNOWN_HASH, WINDOWS_LINE_ENDS,
};
use crate::error::{Error, Result};
use crate::names::stays_within;

/// How release 0.3.0 ended the sentence on a file that it did not carry.
const IN_RESULT_FOLDER: &str = ", which the result folder has in inputs/.";

/// One experiment of a report.
#[derive(Debug, Default, PartialEq)]
pub struct Pasted {
    pub experiment: String,
    /// The options of `testbed run` with which it was run.
    pub options: Vec<String>,
    /// The files that the report holds, each with its name and its text.
    pub carried: Vec<(String, String)>,
    pub needed: Vec<Needed>,
}

/// A file that the report only names.
#[derive(Debug, PartialEq)]
pub struct Needed {
    pub name: String,
    /// The start of its SHA-256, if the report has that.
    pub hash: Option<String>,
}

/// A block of Markdown, with the line on which it begins.
struct Piece {
    kind: PieceKind,
    text: String,
    line: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum PieceKind {
    Paragraph,
    Code,
    Item,
}

impl Pasted {
    /// All experiments in the text of the report at `path`.
    pub fn read_all(path: &Path, markdown: &str) -> Result<Vec<Self>> {
        let error_at = |line: usize, what: &str| {
            Error::input(format!("{}:{line}: {what}", path.display()))
                .help("copy the whole of the comment's source, and not the page that shows it")
        };
        let markdown = markdown.trim_start_matches('\u{feff}').replace("\r\n", "\n");
        let mut pieces = pieces(&markdown).into_iter().peekable();
        let mut all: Vec<Self> = Vec::new();
        // An experiment's files end at the first paragraph that is not about them. What follows is
        // the rest of the report, or somebody's own words.
        let mut is_in_recipe = false;
        while let Some(Piece { kind, text, line }) = pieces.next() {
            if kind != PieceKind::Paragraph {
                continue;
            }
            let mut next_code_block = || match pieces.next() {
                Some(piece) if piece.kind == PieceKind::Code => Ok(piece.text),
                _ => Err(error_at(line, "a whole block of code should follow this sentence")),
            };
            if text.starts_with(OPENING) {
                let experiment = next_code_block()?;
                let options = options(&next_code_block()?);
                let options = options.ok_or_else(|| {
                    error_at(line, "the experiment's command is not `testbed run`")
                })?;
                all.push(Self { experiment, options, ..Self::default() });
                is_in_recipe = true;
                continue;
            }
            is_in_recipe &= text == LIST_OPENING || text.starts_with(NEEDS);
            if !is_in_recipe {
                continue;
            }
            let Some(pasted) = all.last_mut() else { continue };
            if text == LIST_OPENING {
                while let Some(item) = pieces.next_if(|piece| piece.kind == PieceKind::Item) {
                    pasted.needed.push(needed(&item.text).ok_or_else(|| {
                        error_at(item.line, "the report does not name all of its files")
                            .help("save its experiment beside those files, and run that")
                    })?);
                }
            } else if let Some(rest) = text.strip_prefix(NEEDS) {
                if let Some(name) = rest.strip_suffix(IN_RESULT_FOLDER) {
                    pasted.needed.push(Needed { name: name.to_owned(), hash: None });
                } else if let Some(description) = rest.strip_suffix(':') {
                    let (name, text) = carried(description, next_code_block()?);
                    if !stays_within(Path::new(&name)) {
                        return Err(error_at(
                            line,
                            &format!("`{name}` lies outside the experiment's folder"),
                        )
                        .help(
                            "a report that testbed wrote has no such file; do not run this one",
                        ));
                    }
                    pasted.carried.push((name, text));
                }
            }
        }
        if all.is_empty() {
            return Err(Error::input(format!("{} holds no experiment", path.display()))
                .help("give the whole of what `testbed report --format markdown` prints"));
        }
        Ok(all)
    }
}

/// The paragraphs, list items and closed blocks of code of a Markdown text.
fn pieces(markdown: &str) -> Vec<Piece> {
    let mut pieces: Vec<Piece> = Vec::new();
    let mut is_open = false;
    let (mut line, mut counted_bytes) = (1, 0);
    for (event, range) in Parser::new(markdown).into_offset_iter() {
        let kind = match event {
            Event::Start(Tag::Paragraph) => PieceKind::Paragraph,
            Event::Start(Tag::Item) => PieceKind::Item,
            Event::Start(Tag::CodeBlock(_)) if is_closed(&markdown[range.clone()]) => {
                PieceKind::Code
            }
            Event::End(TagEnd::Paragraph | TagEnd::Item | TagEnd::CodeBlock) => {
                is_open = false;
                continue;
            }
            Event::Text(text) | Event::Code(text) => {
                if is_open && let Some(piece) = pieces.last_mut() {
                    piece.text += &text;
                }
                continue;
            }
            _ => continue,
        };
        line += markdown[counted_bytes..range.start.max(counted_bytes)].matches('\n').count();
        counted_bytes = range.start.max(counted_bytes);
        pieces.push(Piece { kind, text: String::new(), line });
        is_open = true;
    }
    pieces
}

/// Whether a block of code ends with its fence. Markdown also lets the end of the text close a
/// block, which would hide that a file was cut.
fn is_closed(block: &str) -> bool {
    let fence = &block[..block.len() - block.trim_start_matches('`').len()];
    !fence.is_empty() && block[fence.len()..].trim_end().ends_with(fence)
}

/// The words after `testbed run experiment.yaml`.
fn options(command: &str) -> Option<Vec<String>> {
    let mut words = shlex::split(command)?;
    if words.len() < 3 || words[..2] != ["testbed", "run"] {
        return None;
    }
    Some(words.split_off(3))
}

/// A carried file's name and its original text. `description` is the name, followed by any remarks
/// on how the file's line ends differ from those of `text`.
fn carried(description: &str, mut text: String) -> (String, String) {
    let mut name = description;
    if let Some(rest) = name.strip_suffix(NO_LAST_NEWLINE) {
        name = rest;
        text.pop();
    }
    if let Some(rest) = name.strip_suffix(WINDOWS_LINE_ENDS) {
        name = rest;
        text = text.replace('\n', "\r\n");
    }
    (name.to_owned(), text)
}

/// Parses a list item of the form `NAME (HASH)`.
fn needed(item: &str) -> Option<Needed> {
    let (name, hash) = item.strip_suffix(')')?.rsplit_once(" (")?;
    let hash = if hash == UNKNOWN_HASH { None } else { Some(hash.to_owned()) };
    Some(Needed { name: name.to_owned(), hash })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::report::content::recipe;
    use crate::report::render::markdown;
    use crate::results::{Manifest, Recipe};

    fn report(name: &str, text: &str) -> String {
        let recipe = Recipe {
            body: "flows: []\n".into(),
            attachments: [(name.to_owned(), Some(text.to_owned()))].into(),
            hashes: [(name.to_owned(), "0123".to_owned())].into(),
            options: vec!["--patch".into(), "it's mine.patch".into()],
            ..Recipe::default()
        };
        markdown::render(&recipe::blocks(&Manifest::default(), &recipe))
    }

    fn read(markdown: &str) -> Result<Pasted> {
        Ok(Pasted::read_all(Path::new("review.md"), markdown)?.remove(0))
    }

    proptest! {
            #[test]
            fn a_file_comes_back_byte_for_byte_or_is_listed(
                name in "[a-z_*<(][a-z _*>)&#]{0,6}[a-z]",
                text in "(```|~~~|\r\n|\n|\n|\t|    |> |#|<!--|é|x|x|x|\r|\u{1b}){0,12}",
            ) {
                // A comment that is fetched from GitHub has Windows line ends.
                let pasted = read(&report(&name, &text).replace('\n', "\r\n")).unwrap();
                prop_assert_eq!(pasted.options, ["--patch", "it's mine.patch"]);
                if pasted.needed.is_empty() {
                    prop_assert_eq!(pasted.carried, [(name, text)]);
                } else {
                    let has_control = text.contains(['\r', '\u{1b}']);
    prop_assert!(has_control);
                    prop_assert_eq!(pasted.needed, [Needed { name, hash: Some("0123".into()) }]);
                }
            }
        }

    #[test]
    fn a_report_that_was_cut_or_that_writes_elsewhere_is_refused() {
        let whole = report("load.sh", "one\ntwo\n");
        let cut = read(&whole[..whole.find("two").unwrap()]).unwrap_err().to_string();
        assert!(cut.contains("a whole block of code should follow"), "{cut}");
        for name in ["../load.sh", "/tmp/load.sh"] {
            let error = read(&report(name, "one\n")).unwrap_err().to_string();
            assert!(error.contains("lies outside the experiment's folder"), "{error}");
        }
    }
}
