//! The indices of a job array, as sbatch's `--array` spells them.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

/// No cluster allows a higher index; see `MaxArraySize` in slurm.conf(5).
const HIGHEST_INDEX: u32 = 4_000_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Array {
    /// The index of each task, in rising order.
    pub indices: Vec<u32>,
    /// The most tasks that may run at once.
    throttle: Option<u32>,
}

impl Array {
    pub fn of_length(tasks: u32) -> Self {
        Self { indices: (0..tasks).collect(), throttle: None }
    }

    fn parse(text: &str) -> Option<Self> {
        let (list, throttle) = match text.split_once('%') {
            Some((list, most)) => (list, Some(most.parse().ok()?)),
            None => (text, None),
        };
        let mut indices = BTreeSet::new();
        for item in list.split(',') {
            let (range, step) = item.split_once(':').unwrap_or((item, "1"));
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            let first: u32 = first.parse().ok()?;
            let last: u32 = last.parse().ok()?;
            let step: usize = step.parse().ok()?;
            if first > last || last > HIGHEST_INDEX || step == 0 {
                return None;
            }
            indices.extend((first..=last).step_by(step));
        }
        Some(Self { indices: Vec::from_iter(indices), throttle })
    }
}

impl FromStr for Array {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse(text).ok_or_else(|| {
            format!("`{text}` is no array; write 1-50 for 50 tasks, or 1-50%10 for 10 at a time")
        })
    }
}

impl fmt::Display for Array {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut ranges = Vec::new();
        for adjacent in self.indices.chunk_by(|a, b| a + 1 == *b) {
            ranges.push(match adjacent {
                [first, .., last] => format!("{first}-{last}"),
                _ => adjacent[0].to_string(),
            });
        }
        f.write_str(&ranges.join(","))?;
        if let Some(most) = self.throttle {
            write!(f, "%{most}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_forms_of_the_manual_are_read_and_written_back() {
        for (text, tasks, written) in [
            ("0-15", 16, "0-15"),
            ("0,6,16-32", 19, "0,6,16-32"),
            ("0-15:4", 4, "0,4,8,12"),
            ("0-15%4", 16, "0-15%4"),
            ("3,1-3", 3, "1-3"),
        ] {
            let array: Array = text.parse().unwrap();
            assert_eq!((array.indices.len(), array.to_string().as_str()), (tasks, written));
        }
        for wrong in ["", "%4", "5-1", "1-4:0", "1-", "1-4%", "many", "0-4000001"] {
            assert!(wrong.parse::<Array>().is_err(), "{wrong}");
        }
    }
}
