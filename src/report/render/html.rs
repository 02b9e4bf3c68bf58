//! One page that needs no other file and no network.

use crate::report::analysis::change::Verdict;
use crate::report::content::document::{Align, Block, Cell, Column, Table};
use crate::report::figures::Figure;
use crate::report::load::experiment::label;
use crate::report::wording::escape_markup as escape;

const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");
/// Forbids every request, whatever a name in the page might say.
const POLICY: &str =
    "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'; img-src data:";

pub fn page(title: &str, body: &str) -> String {
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"{POLICY}\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <link rel=\"icon\" href=\"data:,\">\n<title>{}</title>\n<style>\n{STYLE}</style>\n\
         </head>\n<body>\n<main>\n{body}</main>\n<script>\n{SCRIPT}</script>\n</body>\n</html>\n",
        escape(title)
    )
}

pub fn render(blocks: &[Block]) -> String {
    let list = |class: &str, items: &[String]| {
        let items: String = items.iter().map(|i| format!("<li>{}</li>\n", escape(i))).collect();
        format!("<ul class=\"{class}\">\n{items}</ul>\n")
    };
    let block = |block: &Block| match block {
        Block::Title(text) => format!("<h1>{}</h1>\n", escape(text)),
        Block::Heading(text) => format!("<h2>{}</h2>\n", escape(text)),
        Block::Text(text) => format!("<p>{}</p>\n", escape(text)),
        Block::Aside(text) => format!("<p class=\"aside\">{}</p>\n", escape(text)),
        Block::List(items) => list("list", items),
        Block::Notes(items) => list("notes", items),
        Block::Table(content) => table(content),
        Block::Code(_, text) => {
            format!("<pre>{}</pre>\n", Vec::from_iter(text.lines().map(escape)).join("\n"))
        }
        Block::Command(command) => format!("<pre>{}</pre>\n", escape(command)),
        Block::Figure(one) => figure(one),
        Block::Figures(all) => {
            format!(
                "<div class=\"figures\">\n{}</div>\n",
                String::from_iter(all.iter().map(figure))
            )
        }
        Block::Folded { summary, open, blocks } => details(summary, *open, &render(blocks)),
    };
    blocks.iter().map(block).collect()
}

pub(super) fn details(summary: &str, open: bool, content: &str) -> String {
    let open = if open { " open" } else { "" };
    format!("<details{open}><summary>{}</summary>\n{content}</details>\n", escape(summary))
}

fn figure(Figure { svg, caption, .. }: &Figure) -> String {
    format!("<figure>\n{svg}<figcaption>{}</figcaption></figure>\n", escape(caption))
}

fn table(table: &Table) -> String {
    let cell = |tag: &str, cell: &Cell, column: &Column| {
        let lines = cell.lines(escape, |verdict| format!(" <b>{}</b>", verdict.word()));
        let details: String = lines[1..].iter().map(|l| format!("<small>{l}</small>")).collect();
        let classes =
            [(column.align == Align::Right).then_some("right"), cell.verdict.map(Verdict::word)];
        let classes = classes.into_iter().flatten().collect::<Vec<_>>().join(" ");
        // A table that is too wide becomes cards, in which each cell shows its column's name.
        let name = column.header().lines(escape, |_| String::new()).join(", ");
        format!("<{tag} class=\"{classes}\" data-name=\"{name}\">{}{details}</{tag}>", lines[0])
    };
    let mut out = "<div class=\"table\"><table>\n".to_owned();
    if !table.caption.is_empty() {
        out += &format!("<caption>{}</caption>\n", escape(&table.caption));
    }
    let labels: String = table.columns.iter().map(|it| cell("th", &it.header(), it)).collect();
    out += &format!("<thead><tr>{labels}</tr></thead>\n");
    for group in &table.groups {
        out += "<tbody>\n";
        if !table.keys.is_empty() {
            let span = table.columns.len();
            let keys = escape(&label(table.keys.iter().zip(&group.values)));
            out += &format!(
                "<tr><th class=\"group\" scope=\"rowgroup\" colspan=\"{span}\">{keys}</th></tr>\n"
            );
        }
        for row in &group.rows {
            let cells = row.iter().zip(&table.columns).map(|(content, it)| cell("td", content, it));
            out += &format!("<tr>{}</tr>\n", cells.collect::<String>());
        }
        out += "</tbody>\n";
    }
    out + "</table></div>\n"
}
