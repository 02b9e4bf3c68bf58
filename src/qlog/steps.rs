//! A quantity that keeps each of its values until the next.

use crate::units::Moment;

/// Each change with its time, in the order of time.
#[derive(Clone, Debug, Default)]
pub struct Steps(Vec<(Moment, u64)>);

impl Steps {
    pub(super) fn set(&mut self, at: Moment, value: u64) {
        if self.last() != Some(value) {
            self.0.push((at, value));
        }
    }

    pub(super) fn add(&mut self, at: Moment, more: u64) {
        if more > 0 {
            self.set(at, self.total().saturating_add(more));
        }
    }

    /// Brings a count up to `total`, unless it is there already.
    pub(super) fn raise(&mut self, at: Moment, total: u64) {
        self.add(at, total.saturating_sub(self.total()));
    }

    pub(super) fn retime(&mut self, time: impl Fn(Moment) -> Moment) {
        for (at, _) in &mut self.0 {
            *at = time(*at);
        }
    }

    /// The bytes of memory that the changes take.
    pub(super) fn memory_bytes(&self) -> usize {
        self.0.capacity() * size_of::<(Moment, u64)>()
    }

    pub fn changes(&self) -> &[(Moment, u64)] {
        &self.0
    }

    pub fn last(&self) -> Option<u64> {
        self.0.last().map(|&(_, value)| value)
    }

    /// The time of the last change.
    pub(super) fn end(&self) -> Moment {
        self.0.last().map_or(Moment::ORIGIN, |&(at, _)| at)
    }

    /// The last value of a count.
    pub fn total(&self) -> u64 {
        self.last().unwrap_or(0)
    }

    pub fn at(&self, time: Moment) -> Option<u64> {
        let next = self.0.partition_point(|&(at, _)| at <= time);
        Some(self.0[next.checked_sub(1)?].1)
    }

    /// The changes between two times, both included.
    pub(super) fn within(&self, from: Moment, to: Moment) -> impl Iterator<Item = u64> {
        let later = &self.0[self.0.partition_point(|&(at, _)| at < from)..];
        later.iter().take_while(move |&&(at, _)| at <= to).map(|&(_, value)| value)
    }

    pub fn values(&self) -> impl Iterator<Item = u64> {
        self.0.iter().map(|&(_, value)| value)
    }
}
