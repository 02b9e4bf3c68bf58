//! A distribution of sizes as a table, in which data-centre studies give their workloads.

use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::cells::{cells, is_blank, is_comment, is_text, number};
use crate::error::{Error, Result};
use crate::spec::limits;
use crate::spec::text::Source;
use crate::units::Size;

const FORMAT: &str =
    "each line holds a size and the share of all sizes up to it, such as `30kB 0.6` or `30000,60%`";

/// Each row has a size in bytes and the share up to it. Both rise, and the last share is 1.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SizeTable(Arc<[(u64, f64)]>);

struct SizeRow {
    bytes: u64,
    share: f64,
    has_percent_sign: bool,
    place: Range<usize>,
}

impl SizeTable {
    pub fn read(path: &Path) -> Result<Self> {
        let wanted = "a table of sizes is a text file; have a spreadsheet save it as CSV";
        Self::parse(&Source::read_leniently(path, limits::YAML_FILE, wanted)?)
    }

    fn parse(source: &Source) -> Result<Self> {
        let error = |message: String, place: &Range<usize>| {
            Error::input(message).help(FORMAT).at(source.locate(place.clone()))
        };
        let mut rows: Vec<SizeRow> = Vec::new();
        let mut unit = "";
        for (line, place) in source.lines() {
            if line.chars().all(is_blank) || is_comment(line) {
                continue;
            }
            if rows.is_empty() && is_text(line) {
                unit = unit_in_header(line).map_err(|why| error(why, &place))?;
                continue;
            }
            let row = parse_row(line, unit, place.clone()).map_err(|why| error(why, &place))?;
            if rows.last().is_some_and(|last| row.bytes < last.bytes || row.share < last.share) {
                return Err(error("the sizes and the shares must both rise".into(), &place));
            }
            if rows.len() == limits::TABLE_SIZES {
                let most = limits::TABLE_SIZES;
                return Err(error(format!("over the limit of {most} sizes"), &place));
            }
            rows.push(row);
        }
        let Some(last) = rows.last() else {
            return Err(Error::input(format!("{} has no sizes", source.name)).help(FORMAT));
        };
        // The shares are fractions or percentages. They are rounded, so the last can be a little
        // off.
        let is_near = |whole: f64| (last.share / whole - 1.0).abs() <= 0.001;
        if !is_near(100.0) && (last.has_percent_sign || !is_near(1.0)) {
            let message = "the shares add up as they go, so the last must be 1 or 100%";
            return Err(error(message.into(), &last.place));
        }
        Ok(Self(rows.iter().map(|row| (row.bytes, row.share / last.share)).collect()))
    }

    /// The size that this `share` of all sizes do not exceed. Between two rows it is interpolated
    /// linearly.
    pub fn quantile(&self, share: f64) -> u64 {
        let next = self.0.partition_point(|&(_, up_to)| up_to < share).min(self.0.len() - 1);
        let (upper_bytes, upper_share) = self.0[next];
        if next == 0 {
            return upper_bytes.max(1);
        }
        let (lower_bytes, lower_share) = self.0[next - 1];
        let part = (share - lower_share) / (upper_share - lower_share);
        (lower_bytes + ((upper_bytes - lower_bytes) as f64 * part).round() as u64).max(1)
    }
}

/// The unit of the sizes that have none, from a header such as `size (kB)`.
fn unit_in_header(line: &str) -> Result<&'static str, String> {
    let words = Vec::from_iter(line.split(|c: char| !c.is_alphanumeric()));
    let has = |wanted: &str| words.iter().any(|word| word.eq_ignore_ascii_case(wanted));
    if ["packets", "pkts", "segments"].into_iter().any(has) {
        return Err("the sizes must be in bytes, not in packets".into());
    }
    Ok(["kB", "KiB", "MB", "MiB", "GB", "GiB"].into_iter().find(|unit| has(unit)).unwrap_or(""))
}

fn parse_row(line: &str, unit: &str, place: Range<usize>) -> Result<SizeRow, String> {
    let line = line.split('#').next().unwrap_or_default();
    let mut readings = [';', '\t', ',', ' '].into_iter().map(|separator| cells(line, separator));
    let Some(&[size, share]) = readings.find(|cells| cells.len() == 2).as_deref() else {
        return Err("this line does not have two columns".into());
    };
    let bytes = match number(size) {
        Some(_) if size.contains(',') && unit.is_empty() => {
            return Err(format!("`{size}` has a comma; write the bytes with digits alone"));
        }
        Some(plain) if unit.is_empty() && plain >= 0.0 => Ok(Size(plain.round() as u64)),
        Some(plain) => format!("{plain}{unit}").parse(),
        None => size.parse(),
    };
    let Size(bytes) = bytes.map_err(|error: Error| error.message().to_owned())?;
    let has_percent_sign = share.ends_with('%');
    match number(share.trim_end_matches('%').trim()) {
        Some(share) if share >= 0.0 => Ok(SizeRow { bytes, share, has_percent_sign, place }),
        _ => Err(format!("`{share}` is not a share")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<SizeTable> {
        SizeTable::parse(&Source::argument("sizes", text))
    }

    #[test]
    fn sizes_lie_evenly_between_the_rows_in_each_spelling() {
        for text in [
            "1000 0.2\n3000 0.6\n10000 1",
            "# a workload\nsize,cdf\n1kB,20%\n3 kB,60%\n\n1e4,100%",
            "size (kB);share\n1;0,2\n3;0,6\n10;1",
            "1000\t20\n3000\t60 # a comment\n10000\t100",
        ] {
            let table = parse(text).unwrap();
            assert_eq!(
                [0.1, 0.4, 0.8, 1.0].map(|it| table.quantile(it)),
                [1000, 2000, 6500, 10_000]
            );
        }
    }

    #[test]
    fn a_table_that_is_no_distribution_is_refused() {
        for (text, why) in [
            ("", "no sizes"),
            ("6 1 0.15", "two columns"),
            ("packets cdf\n6 1", "in bytes"),
            ("10 0.5\n20 0.3\n30 1", "must both rise"),
            ("10 0.2\n20 0.8", "the last must be"),
            ("10 1%", "the last must be"),
            ("10 much", "not a share"),
        ] {
            assert!(parse(text).unwrap_err().message().contains(why), "{text}");
        }
    }
}
