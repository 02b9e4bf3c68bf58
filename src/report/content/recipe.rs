//! The experiment itself and its files, for a reader who has nothing but the report.
//!
//! `pasted.rs` reads this part back by its words, also from the reports of earlier releases.

use super::document::Block;
use crate::report::wording::{printable, some_of};
use crate::results::{Manifest, Recipe};

pub const OPENING: &str = "Or save this as experiment.yaml and run it.";
pub const NEEDS: &str = "It needs ";
pub const WINDOWS_LINE_ENDS: &str = ", with Windows line ends";
pub const NO_LAST_NEWLINE: &str = ", with no newline at its end";
pub const LIST_OPENING: &str = "It also needs these files, each with the start of its SHA-256.";
pub const UNKNOWN_HASH: &str = "unknown";

const MOST_LISTED: usize = 200;

pub fn blocks(manifest: &Manifest, recipe: &Recipe) -> Vec<Block> {
    let mut blocks = vec![
        Block::Text(format!(
            "{OPENING} Given this report as a Markdown file, testbed run does that for you."
        )),
        Block::Code("yaml", recipe.file(manifest.repetitions)),
        Block::Command(recipe.command("experiment.yaml")),
    ];
    let mut listed = Vec::new();
    for (name, text) in &recipe.attachments {
        match text.as_deref().and_then(|text| carried(name, text)) {
            Some(carried) => blocks.extend(carried),
            None => {
                let hash = recipe.hashes.get(name).map_or(UNKNOWN_HASH, String::as_str);
                listed.push(format!("{name} ({hash})"));
            }
        }
    }
    if !listed.is_empty() {
        blocks
            .extend([Block::Text(LIST_OPENING.into()), Block::List(some_of(listed, MOST_LISTED))]);
    }
    blocks
}

/// The blocks that show a file's name and text. Returns `None` if a report cannot hold the file
/// byte for byte, because it has mixed line ends or control characters.
fn carried(name: &str, text: &str) -> Option<[Block; 2]> {
    let mut sentence = format!("{NEEDS}{name}");
    let plain = text.replace("\r\n", "\n");
    if plain != text {
        if plain.replace('\n', "\r\n") != text {
            return None;
        }
        sentence += WINDOWS_LINE_ENDS;
    }
    if plain.split(['\n', '\t']).any(|piece| printable(piece) != piece) {
        return None;
    }
    if !plain.is_empty() && !plain.ends_with('\n') {
        sentence += NO_LAST_NEWLINE;
    }
    let language = match name.rsplit_once('.') {
        Some((_, "c" | "h")) => "c",
        Some((_, "sh")) => "sh",
        Some((_, "patch" | "diff")) => "diff",
        _ => "text",
    };
    Some([Block::Text(sentence + ":"), Block::Code(language, plain)])
}
