//! GitHub's Markdown.

use super::html;
use crate::report::analysis::change::Verdict;
use crate::report::content::document::{Align, Block, Cell, Table};
use crate::report::figures::{FOLDER, Figure};
use crate::report::wording::printable;

pub fn render(blocks: &[Block]) -> String {
    let items = |mark: &str, items: &[String]| {
        items.iter().map(|item| format!("{mark}- {}\n", paragraph(item))).collect()
    };
    let block = |block: &Block| match block {
        Block::Title(text) => format!("## {}\n", escape(text)),
        Block::Heading(text) => format!("### {}\n", escape(text)),
        Block::Text(text) | Block::Aside(text) => paragraph(text) + "\n",
        Block::List(list) => items("", list),
        Block::Notes(notes) => items("> ", notes),
        Block::Table(content) => table(content),
        Block::Command(command) => code("sh", &printable(command)),
        Block::Code(language, text) => code(language, text),
        Block::Figure(one) => figure(one),
        Block::Figures(all) => Vec::from_iter(all.iter().map(figure)).join("\n"),
        // Markdown resumes inside HTML only after an empty line.
        Block::Folded { summary, open, blocks } => {
            html::details(summary, *open, &format!("\n{}\n", render(blocks)))
        }
    };
    blocks.iter().map(block).collect::<Vec<String>>().join("\n")
}

/// An image that links to the figure's file, followed by its caption.
fn figure(figure: &Figure) -> String {
    let stem = figure.stem();
    let image = format!("![{}]({FOLDER}/{stem}.svg)\n", escape(&stem));
    match figure.caption.as_str() {
        "" => image,
        caption => format!("{image}\n{}\n", paragraph(caption)),
    }
}

/// A block of code. Its fence is longer than any run of backticks in the text, so none can end it.
fn code(language: &str, text: &str) -> String {
    let longest = text.split(|c| c != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest.max(2) + 1);
    let line = |line: &str| Vec::from_iter(line.split('\t').map(printable)).join("\t") + "\n";
    format!("{fence}{language}\n{}{fence}\n", text.lines().map(line).collect::<String>())
}

fn table(table: &Table) -> String {
    let mark = |verdict: Verdict| match verdict {
        Verdict::Same | Verdict::Unclear => format!(" {}", verdict.word()),
        clear => format!(" **{}**", clear.word()),
    };
    let text = |cell: &Cell| cell.lines(escape, mark).join("<br>");
    let line = |cells: Vec<String>| format!("| {} |\n", cells.join(" | "));
    let (header, groups) = table.with_key_columns();
    let mut out = match table.caption.as_str() {
        "" => String::new(),
        caption => format!("**{}**\n\n", escape(caption)),
    };
    out += &line(header.iter().map(|(cell, _)| text(cell)).collect());
    let rule = |(_, align): &(Cell, Align)| if *align == Align::Left { "---" } else { "--:" };
    out += &line(header.iter().map(rule).map(str::to_owned).collect());
    out.extend(groups.iter().flatten().map(|row| line(row.iter().map(text).collect())));
    out
}

/// Escapes text that starts a line, where more characters have a meaning.
fn paragraph(text: &str) -> String {
    let mut text = escape(text.trim());
    let digits = text.bytes().take_while(u8::is_ascii_digit).count();
    let marks: &[char] = if digits == 0 { &['-', '+', '='] } else { &['.', ')'] };
    if text[digits..].starts_with(marks) {
        text.insert(digits, '\\');
    }
    text
}

fn escape(text: &str) -> String {
    let mut escaped = String::new();
    let characters: Vec<char> = printable(text).chars().collect();
    for (index, &c) in characters.iter().enumerate() {
        let is_letter = |at: usize| characters.get(at).is_some_and(|c| c.is_alphanumeric());
        match c {
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '&' => escaped += "&amp;",
            '_' if is_letter(index.wrapping_sub(1)) && is_letter(index + 1) => escaped.push(c),
            '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '~' | '#' | '$' => escaped.extend(['\\', c]),
            _ => escaped.push(c),
        }
    }
    escaped
}
