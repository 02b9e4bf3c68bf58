//! When the application of an upload has its data ready.

use crate::units::{NANOSECOND, Rate, Span};

#[derive(Clone, Copy, Debug)]
pub struct Supply {
    pub size: Option<u64>,
    /// Only an application with a rate has a pace. Any other has all its data ready at once.
    pace: Option<Pace>,
}

#[derive(Clone, Copy, Debug)]
struct Pace {
    bytes_per_write: u64,
    gap_ns: f64,
}

impl Supply {
    /// With a `rate` of payload, the application writes whole segments of `mss` bytes. Each write
    /// has as few as will keep the writes at least a millisecond apart.
    pub fn new(size: Option<u64>, rate: Option<Rate>, mss: u32) -> Self {
        let pace = rate.map(|Rate(rate)| {
            let bytes_per_ms = rate / 8000;
            let bytes_per_write = bytes_per_ms.max(1).next_multiple_of(mss.into());
            Pace { bytes_per_write, gap_ns: bytes_per_write as f64 * 8e9 / rate as f64 }
        });
        Self { size, pace }
    }

    /// The bytes that are ready at `elapsed` after the handshake, and the time after the handshake
    /// at which more will be, if any.
    pub fn at(&self, elapsed: Span) -> (u64, Option<Span>) {
        let size = self.size.unwrap_or(u64::MAX);
        let Some(Pace { bytes_per_write, gap_ns }) = self.pace else { return (size, None) };
        let writes = (elapsed.as_nanos_f64() / gap_ns) as u64 + 1;
        let next = Span::from_nanos_f64((writes as f64 * gap_ns).ceil());
        let next = next.max(elapsed + NANOSECOND);
        let ready = writes.saturating_mul(bytes_per_write);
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
