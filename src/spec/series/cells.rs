//! The cells of a line, and the numbers in them.

use std::ops::Range;

/// The separators of cells, in the order in which they are tried. A space stands for any run of
/// blanks.
pub const SEPARATORS: [char; 5] = ['\t', ';', '|', ',', ' '];

/// Tells a decimal comma from one that separates thousands, by the whole file.
#[derive(Default)]
pub struct DecimalMarks {
    /// The place of the first line with a point.
    point: Option<Range<usize>>,
    /// The place of the first line with a comma.
    comma: Option<Range<usize>>,
    /// Whether some comma cannot be one that separates thousands.
    comma_is_decimal: bool,
}

impl DecimalMarks {
    pub fn note(&mut self, cell: &str, place: &Range<usize>) {
        if let Some((whole, rest)) = cell.split_once(',') {
            self.comma.get_or_insert(place.clone());
            // A comma for thousands has three digits after it, and before it up to three that do
            // not begin with 0.
            self.comma_is_decimal |= rest.len() != 3 || whole.len() > 3 || whole.starts_with('0');
        } else if cell.contains('.') {
            self.point.get_or_insert(place.clone());
        }
    }

    /// The place of a line whose point or comma could separate thousands, if there is one.
    /// If commas are decimal marks, any point is in doubt. Otherwise the commas are.
    pub fn doubt(self) -> Option<Range<usize>> {
        if self.comma_is_decimal { self.point } else { self.comma }
    }
}

/// The cells of a line, without their quotes, and without the empty columns that a spreadsheet puts
/// at either end.
pub fn cells(line: &str, separator: char) -> Vec<&str> {
    let mut quoted = false;
    let parts = line.split(|c: char| {
        quoted ^= c == '"';
        !quoted && if separator == ' ' { c.is_whitespace() } else { c == separator }
    });
    let parts = parts.map(|cell| cell.trim().trim_matches('"').trim());
    let parts = parts.filter(|cell| separator != ' ' || !cell.is_empty());
    let mut cells = Vec::from_iter(parts.skip_while(|cell| cell.is_empty()));
    while cells.pop_if(|cell| cell.is_empty()).is_some() {}
    cells
}

/// The cells of a header. If blanks are the separator, a unit in brackets is joined to the name
/// before it.
pub fn names(line: &str, separator: char) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for cell in cells(line.trim_start_matches(['#', ' ']), separator) {
        match names.last_mut() {
            Some(name) if separator == ' ' && cell.starts_with(['(', '[']) => {
                *name = format!("{name} {cell}");
            }
            _ => names.push(cell.to_owned()),
        }
    }
    names
}

/// Whether a character is a blank, a separator or a quote. A row of nothing else is empty.
pub fn is_blank(c: char) -> bool {
    c.is_whitespace() || SEPARATORS.contains(&c) || c == '"'
}

/// Whether a line begins with a word, as a title or a header does.
pub fn is_text(line: &str) -> bool {
    let line = line.trim_start_matches(is_blank);
    !(line.starts_with(|c: char| c.is_numeric() || "+-.".contains(c)) || is_missing(line))
}

/// Whether a line begins with what programs write in place of a number.
fn is_missing(line: &str) -> bool {
    const WORDS: [&str; 10] =
        ["nan", "inf", "na", "n/a", "#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?"];
    let first = line.split(SEPARATORS).next().unwrap_or_default();
    WORDS.iter().any(|word| first.eq_ignore_ascii_case(word))
}

pub fn is_comment(line: &str) -> bool {
    line.starts_with('#') && !is_missing(line)
}

pub fn number(cell: &str) -> Option<f64> {
    cell.replacen(',', ".", 1).parse().ok().filter(|number: &f64| number.is_finite())
}

/// Whether a cell labels a spreadsheet's row of totals, which could pass for one more sample.
pub fn is_summary(cell: &str) -> bool {
    const LABELS: [&str; 6] = ["total", "totals", "grand total", "sum", "average", "mean"];
    LABELS.iter().any(|label| cell.trim_end_matches(':').eq_ignore_ascii_case(label))
}
