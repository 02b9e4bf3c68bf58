//! A table of network paths, as a spreadsheet or a query of telemetry saves it.
//!
//! Each row is a path, with a rate, an RTT, and perhaps a queue and a loss. The header's names say
//! which column is which, and in which unit. Cells become text with a unit, as a topology file
//! would have it, and are parsed later with the link's other keys.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use super::cells::{DecimalMarks, SEPARATORS, is_comment, is_summary, number};
use super::name::{Meaning, delay_unit, is_round_trip, meaning, rate_unit, unit, words};
use crate::error::{Error, Result};
use crate::spec::limits;
use crate::spec::text::Source;
use crate::spec::value::{Content, Value};
use crate::units::Size;

const WANTED: &str = "a table of paths is a CSV file with a header such as \
    `rate_mbps,rtt_ms,queue_bytes,loss_percent`";
/// The header is sought among this many lines, since titles may come first.
const MOST_TITLES: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PathQuantity {
    Rate,
    Rtt,
    Queue,
    Loss,
}

pub struct PathTable {
    /// What the table has a column for, which includes the rate and the RTT.
    pub quantities: Vec<PathQuantity>,
    pub rows: Vec<PathRow>,
    /// Warnings about columns of numbers that were not used.
    pub warnings: Vec<Error>,
}

impl PathTable {
    pub fn rates(&self) -> Vec<Value> {
        let column = self.quantities.iter().position(|&quantity| quantity == PathQuantity::Rate);
        self.rows.iter().filter_map(|row| row.values[column?].clone()).collect()
    }
}

pub struct PathRow {
    /// The row's line number, followed by the path's name if it has one.
    pub label: Value,
    /// For each quantity, its text with a unit. An empty cell gives `None`.
    pub values: Vec<Option<Value>>,
}

/// A line's cells, and its place in the file.
struct PathTableRow {
    cells: Vec<String>,
    place: Range<usize>,
    line: u64,
}

struct Column {
    quantity: PathQuantity,
    index: usize,
    /// What the header says of numbers with no unit: a factor, and the unit that then follows.
    unit: Option<(f64, &'static str)>,
}

impl PathQuantity {
    const ALL: [Self; 4] = [Self::Rate, Self::Rtt, Self::Queue, Self::Loss];

    /// The quantity that a column of this name holds.
    fn of(name: &str) -> Option<Self> {
        let words = words(name);
        let has = |known: &[&str]| words.iter().any(|word| known.contains(&word.as_str()));
        if has(&["queue", "buffer"]) {
            Some(Self::Queue)
        } else if has(&["loss", "lost"]) {
            Some(Self::Loss)
        } else if is_round_trip(name) && !has(&["jitter", "var", "variance", "stddev"]) {
            Some(Self::Rtt)
        } else if meaning(name) == Meaning::Rate {
            Some(Self::Rate)
        } else {
            None
        }
    }

    /// What the quantity is called in a sentence, and a name for its column.
    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Rate => ("rate", "rate_mbps"),
            Self::Rtt => ("RTT", "rtt_ms"),
            Self::Queue => ("queue", "queue_bytes"),
            Self::Loss => ("loss", "loss_percent"),
        }
    }

    /// The unit in a column's name, in the form of [`Column::unit`].
    fn unit_in(self, name: &str) -> Option<(f64, &'static str)> {
        let words = words(name);
        let has = |known: &[&str]| words.iter().any(|word| known.contains(&word.as_str()));
        let in_ms = || Some((unit(name, delay_unit).ok()?? / 1e6, "ms"));
        match self {
            Self::Rate => Some((unit(name, rate_unit).ok()?? / 1e3, "kbit")),
            Self::Rtt => in_ms(),
            Self::Queue if has(&["packets", "pkts", "p"]) => Some((1.0, "p")),
            Self::Queue if has(&["bdp", "bdps"]) => Some((1.0, "bdp")),
            Self::Queue if name.to_lowercase().contains("byte") => {
                Some((bytes_in_words(name)?, "B"))
            }
            Self::Queue => in_ms().or_else(|| Some((unit(name, size_unit).ok()??, "B"))),
            Self::Loss if name.contains('%') || has(&["percent", "percentage", "pct"]) => {
                Some((1.0, "%"))
            }
            Self::Loss if has(&["fraction", "ratio", "probability"]) => Some((100.0, "%")),
            Self::Loss => None,
        }
    }
}

/// The unit of a name that spells out `bytes`, `kBytes`, `megabytes` or the like.
fn bytes_in_words(name: &str) -> Option<f64> {
    let name = name.to_lowercase();
    let before = name[..name.find("byte")?].trim_end();
    match before.rsplit(|c: char| !c.is_alphabetic()).next().unwrap_or_default() {
        "" | "queue" | "buffer" | "size" | "in" => Some(1.0),
        "k" | "kilo" | "queuek" | "bufferk" => Some(1e3),
        "m" | "mega" | "queuem" | "bufferm" => Some(1e6),
        "ki" | "kibi" => Some(1024.0),
        _ if name.contains(" byte") => Some(1.0),
        _ => None,
    }
}

fn size_unit(word: &str) -> Option<f64> {
    let Size(bytes) = format!("1{word}").parse().ok()?;
    word.starts_with(char::is_alphabetic).then_some(bytes as f64)
}

pub fn read_paths(path: &Path) -> Result<PathTable> {
    let source = Arc::new(Source::read_leniently(path, limits::YAML_FILE, WANTED)?);
    let (header, rows) = split(&source)?;
    let columns = choose_columns(&source, &header)?;
    let is_unused = |index: &usize| columns.iter().all(|column| column.index != *index);
    let has_numbers = |index: usize| rows.iter().any(|row| is_quantity(row.cell(index)));
    let named = (0..header.cells.len()).filter(|&index| !header.cell(index).is_empty());
    // An unused column of numbers gets a warning. The first column of text names the paths.
    let (unread_numbers, text_columns): (Vec<_>, Vec<_>) =
        named.filter(is_unused).partition(|&it| has_numbers(it));

    let mut marks = DecimalMarks::default();
    let mut paths = Vec::new();
    for row in &rows {
        let whole = Value::new(&source, row.place.clone(), Content::Null);
        if row.cells.iter().any(|cell| is_summary(cell)) {
            return Err(whole.error("this line sums up the others").help("remove it"));
        }
        if row.cells.len() > header.cells.len() {
            return Err(whole
                .error("this line has more cells than the header")
                .help("put quotes around a cell that holds the separator"));
        }
        let mut values = Vec::new();
        for column in &columns {
            let is_unit = |c: char| !c.is_ascii_digit();
            marks.note(row.cell(column.index).trim_end_matches(is_unit), &row.place);
            let text =
                column.read(row.cell(column.index), &header).map_err(|it| whole.blame(it))?;
            values.push(text.map(|text| whole.with_text(&text)));
        }
        let name = text_columns.first().map_or("", |&index| row.cell(index));
        let name: String = name.chars().filter(|c| !c.is_control()).take(40).collect();
        let label = whole.with_text(format!("{} {name}", row.line).trim_end());
        paths.push(PathRow { label, values });
    }
    if let Some(place) = marks.doubt() {
        return Err(Error::input("a `,` or `.` here could separate thousands")
            .help("save the numbers with `.` as the decimal mark, and no other mark")
            .at(source.locate(place)));
    }
    let unused = |index: usize| {
        Error::input(format!("the column `{}` is not used", header.cell(index)))
            .help("a path is made of its rate, RTT, queue and loss, and each row counts once")
            .at(source.locate(header.place.clone()))
    };
    Ok(PathTable {
        quantities: columns.iter().map(|column| column.quantity).collect(),
        rows: paths,
        warnings: unread_numbers.into_iter().map(unused).collect(),
    })
}

/// Whether a cell is a number, with or without a unit. A name such as `4g` is not.
fn is_quantity(cell: &str) -> bool {
    const UNITS: [&str; 7] = ["%", "s", "bit", "B", "p", "bdp", "packets"];
    let digits = cell.trim_end_matches(|c: char| c.is_alphabetic() || "%/ ".contains(c));
    number(digits).is_some() && (digits == cell || UNITS.iter().any(|unit| cell.ends_with(unit)))
}

impl PathTableRow {
    fn cell(&self, index: usize) -> &str {
        self.cells.get(index).map_or("", String::as_str)
    }

    fn has(&self, quantity: PathQuantity) -> bool {
        self.cells.iter().any(|name| PathQuantity::of(name) == Some(quantity))
    }

    /// How like a header the row is: one point for naming a rate, and one for naming an RTT.
    fn likeness_to_header(&self) -> usize {
        usize::from(self.has(PathQuantity::Rate)) + usize::from(self.has(PathQuantity::Rtt))
    }
}

/// The header and the rows below it, with whichever separator gives the best header.
fn split(source: &Source) -> Result<(PathTableRow, Vec<PathTableRow>)> {
    let mut best_likeness = 0;
    let mut best_separator = SEPARATORS[0];
    let mut header_index = 0;
    for separator in SEPARATORS {
        for (index, row) in rows(source, separator).take(MOST_TITLES).enumerate() {
            if row.likeness_to_header() > best_likeness {
                best_likeness = row.likeness_to_header();
                best_separator = separator;
                header_index = index;
            }
        }
    }
    let mut rows = rows(source, best_separator).skip(header_index);
    let header = match rows.next() {
        Some(header) if best_likeness > 0 => header,
        _ => {
            let message = format!("{} has no header with a rate and an RTT", source.name);
            return Err(Error::input(message).help(WANTED));
        }
    };
    let rows = Vec::from_iter(rows.filter(|row| !is_comment(row.cell(0))));
    if rows.is_empty() {
        return Err(Error::input(format!("{} has no rows below its header", source.name)));
    }
    Ok((header, rows))
}

/// The lines that are not empty.
fn rows(source: &Source, separator: char) -> impl Iterator<Item = PathTableRow> {
    let mut builder = csv::ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(separator as u8);
    // Text cannot fail to be read, as long as rows may differ in length.
    let records = builder.from_reader(source.text.as_bytes()).into_records().map_while(Result::ok);
    records.filter_map(move |record| {
        let position = record.position()?;
        let mut cells =
            Vec::from_iter(record.iter().map(|it| it.trim().trim_matches('"').to_owned()));
        if separator == ' ' {
            cells.retain(|cell| !cell.is_empty());
        }
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        // A record's position is that of the empty lines before it.
        let rest = source.text.get(position.byte() as usize..)?;
        let skipped = rest.len() - rest.trim_start_matches('\n').len();
        let start = position.byte() as usize + skipped;
        let place = start..start + rest[skipped..].find('\n').unwrap_or(rest.len() - skipped);
        if cells.is_empty() {
            return None;
        }
        Some(PathTableRow { cells, place, line: position.line() + skipped as u64 })
    })
}

fn choose_columns(source: &Source, header: &PathTableRow) -> Result<Vec<Column>> {
    let refuse = |message: String, help: String| {
        Err(Error::input(message).help(help).at(source.locate(header.place.clone())))
    };
    let mut columns = Vec::new();
    for quantity in PathQuantity::ALL {
        let (word, example) = quantity.names();
        let cells = header.cells.iter().enumerate();
        let found =
            Vec::from_iter(cells.filter(|(_, name)| PathQuantity::of(name) == Some(quantity)));
        match found[..] {
            [(index, name)] => {
                columns.push(Column { quantity, index, unit: quantity.unit_in(name) })
            }
            [(_, first), (_, second), ..] => {
                let message = format!("both `{first}` and `{second}` could be the {word}");
                return refuse(message, "remove the column that is not meant".into());
            }
            [] if matches!(quantity, PathQuantity::Rate | PathQuantity::Rtt) => {
                let message = format!("no column is named as the {word}");
                return refuse(message, format!("call it `{example}`, or name another unit"));
            }
            [] => {}
        }
    }
    Ok(columns)
}

impl Column {
    /// The cell as a topology would have it.
    fn read(&self, cell: &str, header: &PathTableRow) -> Result<Option<String>> {
        let (word, example) = self.quantity.names();
        if cell.is_empty() {
            return match self.quantity {
                PathQuantity::Queue | PathQuantity::Loss => Ok(None),
                PathQuantity::Rate | PathQuantity::Rtt => {
                    Err(Error::input(format!("this line has no {word}"))
                        .help("fill it in, or remove the line"))
                }
            };
        }
        let Some(number) = number(cell) else {
            // The cell has a unit of its own. If it is no amount at all, it is refused where it is
            // used.
            return Ok(Some(cell.replacen(',', ".", 1)));
        };
        // Bytes and packets are whole, and other units keep six decimals.
        match self.unit {
            Some((factor, unit @ ("B" | "p"))) => {
                Ok(Some(format!("{}{unit}", (number * factor).round())))
            }
            Some((factor, unit)) => {
                Ok(Some(format!("{}{unit}", (number * factor * 1e6).round() / 1e6)))
            }
            None if number == 0.0 && self.quantity == PathQuantity::Loss => Ok(None),
            None => Err(Error::input(format!("the {word} {cell} has no unit")).help(format!(
                "put the unit in the header, as in `{example}` for `{}`",
                header.cell(self.index)
            ))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Vec<String>> {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, text).unwrap();
        let show = |row: &PathRow| {
            let values =
                row.values.iter().map(|it| it.as_ref().map_or("-".into(), Value::to_string));
            format!("{}: {}", row.label, Vec::from_iter(values).join(" "))
        };
        Ok(read_paths(file.path())?.rows.iter().map(show).collect())
    }

    #[test]
    fn a_table_reads_alike_however_a_spreadsheet_saved_it() {
        for text in [
            "\nplace,rate_kbit,rtt_ms,queue_bytes,loss_pct\nOslo,1500,20.5,30000,0.5\n",
            "\u{feff}sep=;\r\nPlace;Rate (Mbit/s);RTT (ms);Queue (kB);Loss (%);;\r\nOslo;1,5;20,5;30;0,5;;\r\n;;\r\n",
            "Our paths\n\"\",\"loss_fraction\",\"minRttUs\",\"buffer_bytes\",\"bw_bps\",\"site\"\n0,5E-3,20500,3e4,1500000,Oslo",
            "# paths\nplace\trate\trtt\tqueue\tloss\nOslo\t1500kbit\t20.5ms\t30000B\t0.5%\n",
        ] {
            assert_eq!(read(text).unwrap(), ["3 Oslo: 1500kbit 20.5ms 30000B 0.5%"], "{text}");
        }
        assert_eq!(
            read("rate_mbps,rtt_ms,Queue (kBytes)\n1,2,3").unwrap(),
            ["2: 1000kbit 2ms 3000B"]
        );
        let gaps = "site,rate_mbps,rtt_ms,queue_packets\n\n,1,2,\n";
        assert_eq!(read(gaps).unwrap(), ["3: 1000kbit 2ms -"]);
    }

    #[test]
    fn what_could_be_misread_is_refused() {
        for (text, phrase) in [
            ("rate,rtt_ms\n6792,20\n", "the rate 6792 has no unit"),
            ("rate_mbps,rtt_ms,loss\n1,20,0.5\n", "the loss 0.5 has no unit"),
            ("rate_mbps,delay_ms\n1,20\n", "no column is named as the RTT"),
            ("down_mbps,up_mbps,rtt_ms\n1,1,20\n", "could be the rate"),
            ("rate_kbit,rtt_ms\n\"6,792\",20\n", "could separate thousands"),
            ("rate,rtt_ms\n\"6,792 kbit\",20\n", "could separate thousands"),
            ("rate_kbit,rtt_ms\n6,792,20\n", "more cells than the header"),
            ("site,rate_mbps,rtt_ms\na,1,20\nTotal,1,20\n", "sums up"),
            ("rate_mbps,rtt_ms\n,20\n", "has no rate"),
            ("rate_mbps,rtt_ms\n", "no rows"),
            ("1,20\n", "no header"),
        ] {
            let error = read(text).unwrap_err().to_string();
            assert!(error.contains(phrase), "{error}");
        }
    }
}
