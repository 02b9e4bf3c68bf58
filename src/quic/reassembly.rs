//! Tracks how much of a stream has arrived. The data is read as it comes, in any order, and not
//! kept. It cannot wait in noq, which gives up on a connection whose buffer has over 1024 gaps.

use std::collections::BTreeMap;

#[derive(Debug, Default)]
pub struct Reassembly {
    /// The bytes up to the first gap.
    pub in_order: u64,
    /// All the bytes that have arrived.
    pub arrived: u64,
    /// The pieces beyond a gap, as a map from the end of each to its start.
    beyond: BTreeMap<u64, u64>,
}

impl Reassembly {
    /// Notes that a piece has arrived. No byte may come twice.
    pub fn add(&mut self, offset: u64, length: u64) {
        self.arrived += length;
        // Join the piece to one that ends where it starts.
        let start = self.beyond.remove(&offset).unwrap_or(offset);
        self.beyond.insert(offset + length, start);
        while let Some(first) = self.beyond.first_entry().filter(|it| *it.get() == self.in_order) {
            let (end, _) = first.remove_entry();
            self.in_order = end;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_in_order_grows_when_a_gap_is_filled() {
        let mut stream = Reassembly::default();
        let after = [0, 20, 30, 50, 40, 10].map(|offset| {
            stream.add(offset, 10);
            stream.in_order
        });
        assert_eq!((after, stream.arrived), ([10, 10, 10, 10, 10, 60], 60));
        assert!(stream.beyond.is_empty());
    }
}
