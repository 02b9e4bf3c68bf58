//! Text for a terminal of 100 columns.

use tabled::builder::Builder;
use tabled::settings::formatting::AlignmentStrategy;
use tabled::settings::object::Columns;
use tabled::settings::{Alignment, Color, Padding, Style, Width};

use crate::report::analysis::change::Verdict;
use crate::report::content::document::{Align, Block, Cell, Table};
use crate::report::load::experiment::label;
use crate::report::wording::printable;

const WIDTH: usize = 100;
/// The spaces between two columns.
const GAP: usize = 2;
/// Names are not folded to fewer characters than this to make a table fit.
const NARROWEST_NAME: usize = 13;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Colours {
    Off,
    On,
}

pub fn render(blocks: &[Block], colours: Colours) -> String {
    let items = |mark: &str, items: &[String]| items.iter().map(|item| fold(mark, item)).collect();
    let block = |block: &Block| match block {
        Block::Title(text) | Block::Heading(text) => {
            fold("", text) + &"=".repeat(text.chars().count().min(WIDTH)) + "\n"
        }
        Block::Text(text) | Block::Aside(text) | Block::Command(text) => fold("", text),
        Block::Code(_, text) => text.lines().map(|line| printable(line) + "\n").collect(),
        Block::List(list) => items("- ", list),
        Block::Notes(notes) => items("note: ", notes),
        Block::Table(content) if content.caption.is_empty() => table(content, colours),
        Block::Table(content) => fold("", &content.caption) + &table(content, colours),
        Block::Figure(_) | Block::Figures(_) => String::new(),
        Block::Folded { summary, blocks, .. } => fold("", summary) + &render(blocks, colours),
    };
    blocks.iter().map(block).collect::<Vec<String>>().join("\n")
}

/// Breaks text between words, indenting further lines as far as `mark` reaches.
fn fold(mark: &str, text: &str) -> String {
    let mut folded = mark.to_owned();
    let mut column = mark.len();
    for word in printable(text).split_whitespace() {
        let length = word.chars().count();
        if column > mark.len() {
            if column + 1 + length <= WIDTH {
                folded.push(' ');
                column += 1;
            } else {
                folded.push('\n');
                folded += &" ".repeat(mark.len());
                column = mark.len();
            }
        }
        folded += word;
        column += length;
    }
    folded + "\n"
}

fn table(table: &Table, colours: Colours) -> String {
    // If the table is too wide, the verdicts first move below their changes. If that is not enough,
    // the names in the first column are folded.
    let beside = |verdict: Verdict| format!(" {}", verdict.word());
    let below = |verdict: Verdict| format!("\n{}", verdict.word());
    let mut grid = build(table, beside);
    if grid.total_width() > WIDTH {
        grid = build(table, below);
    }
    let excess = grid.total_width().saturating_sub(WIDTH);
    if excess > 0 {
        let names = cells(table).flat_map(|row| row[0].lines(printable, below));
        let longest = names.map(|name| name.chars().count()).max().unwrap_or(0);
        let width = longest.saturating_sub(excess).max(NARROWEST_NAME);
        grid.modify(Columns::first(), Width::wrap(width).keep_words(true));
    }
    let rule = "─".repeat(grid.total_width()) + "\n";
    let heights: Vec<usize> = (grid.get_records().iter())
        .map(|row| row.iter().map(|cell| cell.as_ref().lines().count()).max().unwrap_or(1).max(1))
        .collect();
    if colours == Colours::On {
        for (row, cells) in cells(table).enumerate() {
            for (column, cell) in cells.iter().enumerate() {
                let colour = match cell.verdict {
                    Some(Verdict::Better) => Color::FG_CYAN,
                    Some(Verdict::Worse) => Color::FG_RED,
                    _ => continue,
                };
                grid.modify((row + 1, column), colour);
            }
        }
    }

    // The rules and the groups' headings go between the rows, where they widen no column.
    let text = grid.to_string();
    let mut lines = text.lines();
    let mut heights = heights.into_iter();
    let mut rows = |count: usize| -> String {
        let height = heights.by_ref().take(count).sum();
        lines.by_ref().take(height).map(|line| format!("{}\n", line.trim_end())).collect()
    };
    let mut out = rule.clone() + &rows(1);
    for group in &table.groups {
        out += &rule;
        if !table.keys.is_empty() {
            out += &fold("", &label(table.keys.iter().zip(&group.values)));
        }
        out += &rows(group.rows.len());
    }
    out + &rule
}

fn cells(table: &Table) -> impl Iterator<Item = &Vec<Cell>> {
    table.groups.iter().flat_map(|group| &group.rows)
}

fn build(table: &Table, mark: fn(Verdict) -> String) -> tabled::Table {
    let header: Vec<Cell> = table.columns.iter().map(|column| column.header()).collect();
    let mut builder = Builder::new();
    for row in [&header].into_iter().chain(cells(table)) {
        builder.push_record(row.iter().map(|cell| cell.lines(printable, mark).join("\n")));
    }
    let mut grid = builder.build();
    grid.with(Style::empty()).with(Padding::new(GAP, 0, 0, 0)).with(AlignmentStrategy::PerLine);
    grid.modify(Columns::first(), Padding::zero());
    for (index, _) in table.columns.iter().enumerate().filter(|(_, c)| c.align == Align::Right) {
        grid.modify(Columns::one(index), Alignment::right());
    }
    grid
}
