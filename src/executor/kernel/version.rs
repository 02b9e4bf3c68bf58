//! Versions of Linux, and those that the ideal clock is made for.

use std::fmt;
use std::fs;
use std::path::Path;

/// A series of releases, such as 6.12.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ReleaseSeries(pub u64, pub u64);

impl ReleaseSeries {
    /// The oldest series that the ideal clock supports.
    pub const OLDEST: Self = Self(6, 1);
    /// The series that is used when no kernel is named.
    pub const USUAL: Self = Self(6, 12);
    /// The newest series that the ideal clock has been tested with. Newer ones are not refused.
    pub const NEWEST_TRIED: Self = Self(7, 3);

    /// The series of a release such as `6.12.3-rc1`.
    pub fn of_release(release: &str) -> Option<Self> {
        match numbers(release)[..] {
            [major, minor, ..] => Some(Self(major, minor)),
            _ => None,
        }
    }

    /// The series that the Makefile of a source tree names.
    pub fn of_tree(tree: &Path) -> Option<Self> {
        let makefile = fs::read(tree.join("Makefile")).ok()?;
        let makefile = String::from_utf8_lossy(&makefile);
        let number = |variable: &str| {
            let mut assignments = makefile.lines().filter_map(|line| line.split_once('='));
            assignments.find(|(name, _)| name.trim() == variable)?.1.trim().parse().ok()
        };
        Some(Self(number("VERSION")?, number("PATCHLEVEL")?))
    }
}

impl fmt::Display for ReleaseSeries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{}", self.0, self.1)
    }
}

/// All the numbers in `text`, by which versions are compared.
pub fn numbers(text: &str) -> Vec<u64> {
    text.split(|c: char| !c.is_ascii_digit()).flat_map(str::parse).collect()
}
