//! A report's content, apart from any format. All of its text is plain, and each format escapes it.

use crate::report::analysis::change::Verdict;
use crate::report::figures::Figure;

#[derive(Debug)]
pub enum Block {
    /// Starts the part about one experiment.
    Title(String),
    Heading(String),
    Text(String),
    /// Text that only explains how to read the rest.
    Aside(String),
    List(Vec<String>),
    /// What a reader must know before trusting the tables.
    Notes(Vec<String>),
    Table(Table),
    Command(String),
    /// A file's lines, with the name of its language.
    Code(&'static str, String),
    /// A figure as wide as the page.
    Figure(Figure),
    /// Figures that stand side by side, where there is room.
    Figures(Vec<Figure>),
    /// Blocks that a reader can open and close by their summary.
    Folded {
        summary: String,
        open: bool,
        blocks: Vec<Block>,
    },
}

#[derive(Debug, Default)]
pub struct Table {
    pub caption: String,
    /// What tells the groups of rows apart. A format shows them as columns or as headings.
    pub keys: Vec<String>,
    pub columns: Vec<Column>,
    pub groups: Vec<RowGroup>,
}

#[derive(Debug)]
pub struct Column {
    pub label: String,
    pub unit: String,
    pub align: Align,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Align {
    Left,
    Right,
}

pub type Rows = Vec<Vec<Cell>>;

#[derive(Debug, Default)]
pub struct RowGroup {
    /// A value for each of the table's keys.
    pub values: Vec<String>,
    pub rows: Rows,
}

#[derive(Clone, Debug, Default)]
pub struct Cell {
    pub text: String,
    /// Further lines, of lesser weight.
    pub details: Vec<String>,
    /// A verdict, which is written at the end of the cell's last line.
    pub verdict: Option<Verdict>,
}

impl Cell {
    pub fn new(text: impl ToString) -> Self {
        Self { text: text.to_string(), ..Self::default() }
    }

    /// The lines as `escape` writes them, the last followed by what `mark` makes of the verdict.
    pub fn lines(&self, escape: fn(&str) -> String, mark: fn(Verdict) -> String) -> Vec<String> {
        let mut lines: Vec<String> =
            [&self.text].into_iter().chain(&self.details).map(|line| escape(line)).collect();
        if let (Some(last), Some(verdict)) = (lines.last_mut(), self.verdict) {
            *last += &mark(verdict);
        }
        lines
    }
}

impl Column {
    pub fn text(label: &str) -> Self {
        Self { label: label.to_owned(), unit: String::new(), align: Align::Left }
    }

    /// The label over the unit.
    pub fn header(&self) -> Cell {
        let mut cell = Cell::new(&self.label);
        if !self.unit.is_empty() {
            cell.details.push(self.unit.clone());
        }
        cell
    }
}

impl Table {
    /// A table of text.
    pub fn plain(caption: &str, labels: &[&str], rows: Vec<Vec<String>>) -> Self {
        let rows = rows.into_iter().map(|row| row.into_iter().map(Cell::new).collect()).collect();
        Self {
            caption: caption.to_owned(),
            keys: Vec::new(),
            columns: labels.iter().map(|label| Column::text(label)).collect(),
            groups: vec![RowGroup { values: Vec::new(), rows }],
        }
    }

    /// The table's header and groups of rows, with its keys as the first columns. A key's value
    /// stands only in the first row of its group.
    pub fn with_key_columns(&self) -> (Vec<(Cell, Align)>, Vec<Rows>) {
        let keys = self.keys.iter().map(|key| (Cell::new(key), Align::Left));
        let header = keys.chain(self.columns.iter().map(|column| (column.header(), column.align)));
        let group = |group: &RowGroup| {
            let row = |(index, row): (usize, &Vec<Cell>)| {
                let key = |value| if index == 0 { Cell::new(value) } else { Cell::default() };
                group.values.iter().map(key).chain(row.iter().cloned()).collect()
            };
            group.rows.iter().enumerate().map(row).collect()
        };
        (header.collect(), self.groups.iter().map(group).collect())
    }
}
