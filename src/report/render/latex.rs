//! LaTeX with booktabs. The file compiles by itself, and can also be `\input` into a paper.

use crate::report::analysis::change::Verdict;
use crate::report::content::document::{Align, Block, Cell, Table};
use crate::report::wording::printable;

/// Begins a document, unless the file is being `\input` into one. It tells the two cases apart by
/// `\@nodocument`, which `\begin{document}` makes equal to `\relax`.
const OPENING: &str = r"% Compile this file, or \input it into a document that loads booktabs.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \def\testbedend{}
\else
  \documentclass{article}
  \usepackage{booktabs}
  \usepackage[a4paper,landscape,margin=15mm]{geometry}
  \def\testbedend{\end{document}}
  \begin{document}
\fi
";

/// A tabular cannot break across pages, so a longer table is written as several.
const MOST_ROWS: usize = 10;

pub fn render(blocks: &[Block]) -> String {
    format!("{OPENING}\n{}\n\\testbedend\n", body(blocks))
}

fn body(blocks: &[Block]) -> String {
    let block = |block: &Block| match block {
        Block::Title(text) => format!("\\subsection*{{{}}}\n", escape(text)),
        Block::Heading(text) => format!("\\subsubsection*{{{}}}\n", escape(text)),
        Block::Text(text) | Block::Command(text) | Block::Code(_, text) => {
            format!("\\noindent {}\n", escape(text))
        }
        Block::Aside(text) => format!("\\noindent{{\\footnotesize {}\\par}}\n", escape(text)),
        Block::List(items) | Block::Notes(items) => {
            let items: String = items.iter().map(|i| format!("\\item {}\n", escape(i))).collect();
            format!("\\begin{{itemize}}\n{items}\\end{{itemize}}\n")
        }
        Block::Table(content) => table(content),
        // LaTeX cannot read SVG.
        Block::Figure(_) | Block::Figures(_) => String::new(),
        Block::Folded { blocks, .. } => body(blocks),
    };
    Vec::from_iter(blocks.iter().map(block)).join("\n")
}

fn table(table: &Table) -> String {
    let (header, groups) = table.with_key_columns();
    let letter = |(_, align): &(Cell, Align)| if *align == Align::Left { 'l' } else { 'r' };
    let letters: String = header.iter().map(letter).collect();
    let header: Vec<Cell> = header.into_iter().map(|(cell, _)| cell).collect();
    // Each tabular, as its number of rows and its body.
    let mut pieces: Vec<(usize, String)> = Vec::new();
    for rows in groups.iter().flat_map(|rows| rows.chunks(MOST_ROWS)) {
        let body = rows.iter().map(|cells| row(cells)).collect::<Vec<_>>().join("\\addlinespace\n");
        let body = format!("\\midrule\n{body}");
        match pieces.last_mut() {
            Some((count, text)) if *count + rows.len() <= MOST_ROWS => {
                *count += rows.len();
                *text += &body;
            }
            _ => pieces.push((rows.len(), body)),
        }
    }
    let caption = escape(&table.caption);
    let header = row(&header);
    let piece = |(_, body): (usize, String)| {
        format!(
            "\\begin{{center}}\\footnotesize\n\\textbf{{{caption}}}\\par\\nopagebreak\\smallskip\n\
             \\begin{{tabular}}{{{letters}}}\n\\toprule\n{header}{body}\\bottomrule\n\
             \\end{{tabular}}\n\\end{{center}}\n"
        )
    };
    pieces.into_iter().map(piece).collect()
}

/// A line of the tabular for each line of the tallest cell.
fn row(cells: &[Cell]) -> String {
    let mark = |verdict: Verdict| match verdict {
        Verdict::Same | Verdict::Unclear => format!("\n{}", verdict.word()),
        clear => format!("\n\\textbf{{{}}}", clear.word()),
    };
    let cells: Vec<String> = cells.iter().map(|cell| cell.lines(escape, mark).join("\n")).collect();
    let cells: Vec<Vec<&str>> = cells.iter().map(|text| text.lines().collect()).collect();
    let line = |index: usize| {
        let texts = cells.iter().map(|lines| lines.get(index).copied().unwrap_or(""));
        // The braces keep a name in brackets from being read as an argument of what came before.
        format!("{{}}{} \\\\\n", texts.collect::<Vec<_>>().join(" & "))
    };
    (0..cells.iter().map(Vec::len).max().unwrap_or(0)).map(line).collect()
}

fn escape(text: &str) -> String {
    let characters: Vec<char> = printable(text).chars().collect();
    let mut escaped = String::new();
    for (index, &c) in characters.iter().enumerate() {
        let starts_word = index == 0 || matches!(characters[index - 1], ' ' | '(');
        let is_minus = starts_word && characters.get(index + 1).is_some_and(char::is_ascii_digit);
        match c {
            '#' | '$' | '%' | '&' | '_' | '{' | '}' => escaped.extend(['\\', c]),
            '\\' => escaped += r"\textbackslash{}",
            '~' => escaped += r"\textasciitilde{}",
            '^' => escaped += r"\textasciicircum{}",
            '<' => escaped += r"\textless{}",
            '>' => escaped += r"\textgreater{}",
            '|' => escaped += r"\textbar{}",
            '`' => escaped += r"\textasciigrave{}",
            '[' => escaped += "{[}",
            '-' if is_minus => escaped += "$-$",
            '-' if characters.get(index + 1) == Some(&'-') => escaped += "-{}",
            '±' => escaped += r"$\pm$",
            '≥' => escaped += r"$\geq$",
            '×' => escaped += r"$\times$",
            'µ' => escaped += r"$\mu$",
            // pdfLaTeX stops at a character that its default fonts lack.
            'Ð' | 'ð' | 'Þ' | 'þ' | '\u{100}'.. | '\u{80}'..'À' => {
                escaped += &format!("(U+{:04X})", u32::from(c));
            }
            _ => escaped.push(c),
        }
    }
    escaped
}
