//! When the application of an upload has its data ready.

use crate::units::{NANOSECOND, Rate, Span};

#[derive(Clone, Copy, Debug)]
pub struct Supply {
    pub size: Option<u64>,
    /// For an application with a rate: the bytes that it writes at once, and the nanoseconds
    /// between its writes.
    pace: Option<(u64, f64)>,
}

impl Supply {
    /// With a `rate` of payload it writes whole segments of `mss` bytes, as few at once as keeps
    /// its writes a millisecond apart.
    pub fn new(size: Option<u64>, rate: Option<Rate>, mss: u32) -> Self {
        let pace = rate.map(|Rate(rate)| {
            let bytes = (rate / 8000).max(1).next_multiple_of(mss.into());
            (bytes, bytes as f64 * 8e9 / rate as f64)
        });
        Self { size, pace }
    }

    /// The bytes that are ready so long after the handshake, and when more will be.
    pub fn at(&self, elapsed: Span) -> (u64, Option<Span>) {
        let size = self.size.unwrap_or(u64::MAX);
        let Some((bytes, gap)) = self.pace else { return (size, None) };
        let writes = (elapsed.as_nanos_f64() / gap) as u64 + 1;
        let next = Span::from_nanos_f64((writes as f64 * gap).ceil());
        let next = next.max(elapsed + NANOSECOND);
        let ready = writes.saturating_mul(bytes);
        (ready.min(size), (ready < size).then_some(next))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::units::{MICROSECOND, MILLISECOND};

    #[test]
    fn a_rate_releases_whole_segments_until_the_size_is_reached() {
        let slow = Supply::new(Some(2500), Some(Rate(800_000)), 1000);
        let expected =
            [(1000, Some(10 * MILLISECOND)), (2000, Some(20 * MILLISECOND)), (2500, None)];
        let times = [9_999_999, 10_000_000, 20_000_000].map(Span::from_nanos);
        assert_eq!(times.map(|elapsed| slow.at(elapsed)), expected);
        let fast = Supply::new(None, Some(Rate(20_000_000)), 1000);
        assert_eq!(fast.at(Span::ZERO), (3000, Some(1200 * MICROSECOND)));
        assert_eq!(Supply::new(Some(9), None, 1000).at(Span::ZERO), (9, None));
    }
}
