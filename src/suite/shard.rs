//! A part of a suite, for one of several machines.

use std::str::FromStr;

use crate::plan::Slot;

/// One of `count` parts of a suite. The runs of one point and repetition form a block, and a shard
/// has whole blocks, so the variants that are compared with each other run on one machine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    /// Which part this is, counting from 1.
    index: usize,
    count: usize,
}

impl FromStr for Shard {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parsed = text.split_once('/').and_then(|(index, count)| {
            Some(Self { index: index.trim().parse().ok()?, count: count.trim().parse().ok()? })
        });
        parsed
            .filter(|shard| (1..=shard.count).contains(&shard.index))
            .ok_or_else(|| "write I/N with I from 1 to N, such as 1/4".to_owned())
    }
}

impl Shard {
    pub fn is_whole(self) -> bool {
        self.count == 1
    }

    pub(super) fn holds(self, slot: &Slot) -> bool {
        slot.block % self.count == self.index - 1
    }
}
