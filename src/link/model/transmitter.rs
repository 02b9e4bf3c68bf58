//! When a link can take its next packet, and how long that takes: a rate, or a trace.

use crate::plan::{self, Capacity, SharedList, Steps};
use crate::units::{ETHERNET_HEADER, MILLISECOND, Moment, NANOSECOND, Rate, Span};

/// How long a byte takes at one bit a second.
const BYTE_AT_ONE_BIT: Span = Span::from_secs(8);
/// The IP bytes that one line of a Mahimahi trace lets through.
const OPPORTUNITY_BYTES: usize = plan::Trace::PACKET_BYTES as usize;

#[derive(Debug)]
pub enum Transmitter {
    Unlimited {
        ready: Moment,
    },
    Rate {
        rate: Rate,
        ready: Moment,
        /// What rounding to whole nanoseconds has left out of the earlier frames' times, in units
        /// of `1 / rate` ns. The next frame makes up for it.
        remainder: u64,
    },
    Trace(TracePosition),
    Series(SeriesPosition),
}

impl Transmitter {
    pub fn new(capacity: Option<&Capacity>, start: Moment) -> Self {
        match capacity {
            None => Self::Unlimited { ready: start },
            Some(&Capacity::Rate(rate)) => Self::Rate { rate, ready: start, remainder: 0 },
            Some(Capacity::Trace(plan::Trace::Rates(rates))) => Self::Series(SeriesPosition {
                lap_work: rates.sum_until(rates.period()),
                rates: rates.clone(),
                start,
                ready: start,
                spare_work: 0,
            }),
            Some(Capacity::Trace(plan::Trace::Packets(times))) => Self::Trace(TracePosition {
                times: times.clone(),
                lap_start: start,
                line: 0,
                bytes_left: OPPORTUNITY_BYTES,
            }),
        }
    }

    pub fn follows_trace(&self) -> bool {
        matches!(self, Self::Trace(_) | Self::Series(_))
    }

    /// When the next packet can leave the queue.
    pub fn ready(&self) -> Moment {
        match self {
            Self::Unlimited { ready } | Self::Rate { ready, .. } => *ready,
            Self::Trace(trace) => trace.time(),
            Self::Series(series) => series.ready,
        }
    }

    /// Gives up the capacity that went unused before `now`.
    pub fn idle_until(&mut self, now: Moment) {
        if self.ready() < now {
            match self {
                Self::Unlimited { ready } | Self::Rate { ready, .. } => *ready = now,
                Self::Trace(trace) => trace.seek(now),
                Self::Series(series) => {
                    series.ready = now;
                    series.spare_work = 0;
                }
            }
        }
    }

    /// Sends a frame from [`Self::ready`] on, and returns when its last bit has left.
    pub fn send(&mut self, frame_bytes: usize) -> Moment {
        match self {
            Self::Unlimited { ready } => *ready,
            Self::Rate { rate, ready, remainder } => {
                let owed = frame_bytes as u64 * BYTE_AT_ONE_BIT.as_nanos() + *remainder;
                *ready += Span::from_nanos(owed / rate.0);
                *remainder = owed % rate.0;
                *ready
            }
            Self::Trace(trace) => trace.send(frame_bytes.saturating_sub(ETHERNET_HEADER as usize)),
            Self::Series(series) => series.send(frame_bytes),
        }
    }

    /// The average time that sending `bytes` takes.
    pub fn mean_time(&self, bytes: u64) -> Span {
        let (time, per_bytes) = match self {
            Self::Unlimited { .. } => return Span::ZERO,
            Self::Rate { rate, .. } => (BYTE_AT_ONE_BIT, rate.0),
            Self::Trace(trace) => (trace.period(), (trace.times.len() * OPPORTUNITY_BYTES) as u64),
            Self::Series(series) => (BYTE_AT_ONE_BIT, series.rates.mean),
        };
        Span::from_nanos_f64(bytes as f64 * time.as_nanos_f64() / per_bytes as f64)
    }
}

/// A position in a Mahimahi trace, which repeats for ever. Each line is a time at which
/// [`OPPORTUNITY_BYTES`] may leave, and a lap is one pass over all lines.
#[derive(Debug)]
pub struct TracePosition {
    /// The time of each line, in milliseconds from the start of a lap.
    times: SharedList<u32>,
    lap_start: Moment,
    line: usize,
    /// The bytes that `line` has not yet given out. Never zero.
    bytes_left: usize,
}

impl TracePosition {
    fn period(&self) -> Span {
        u64::from(self.times[self.times.len() - 1]) * MILLISECOND
    }

    fn time(&self) -> Moment {
        self.lap_start + u64::from(self.times[self.line]) * MILLISECOND
    }

    /// Moves on to the first line at or after `now`. The current line must be before `now`.
    fn seek(&mut self, now: Moment) {
        // The end of a lap is the time of its last line, so it still belongs to that lap.
        let laps = (now - self.lap_start - NANOSECOND) / self.period();
        self.lap_start += laps * self.period();
        let offset = now - self.lap_start;
        self.line = self.times.partition_point(|&time| u64::from(time) * MILLISECOND < offset);
        self.bytes_left = OPPORTUNITY_BYTES;
    }

    fn send(&mut self, mut bytes: usize) -> Moment {
        loop {
            let time = self.time();
            let taken = bytes.min(self.bytes_left);
            bytes -= taken;
            self.bytes_left -= taken;
            if self.bytes_left == 0 {
                self.line = (self.line + 1) % self.times.len();
                self.bytes_left = OPPORTUNITY_BYTES;
                if self.line == 0 {
                    self.lap_start += self.period();
                }
            }
            if bytes == 0 {
                return time;
            }
        }
    }
}

/// A position in a series of rates, which repeats for ever. A lap is one pass over the series.
///
/// Sending is measured as work: bit/s times nanoseconds, or billionths of a bit.
#[derive(Debug)]
pub struct SeriesPosition {
    rates: Steps,
    /// The work that one lap does.
    lap_work: u128,
    start: Moment,
    ready: Moment,
    /// The work that was left over in the last nanosecond of the previous frame. The next frame
    /// gets it.
    spare_work: u128,
}

impl SeriesPosition {
    fn send(&mut self, frame_bytes: usize) -> Moment {
        let work = frame_bytes as u128 * u128::from(BYTE_AT_ONE_BIT.as_nanos());
        let mut owed = work.saturating_sub(std::mem::take(&mut self.spare_work));
        // Whole laps are skipped at once. Some work is left for the loop, since the frame may end
        // before its last lap does.
        let laps = owed.saturating_sub(1) / self.lap_work;
        owed -= laps * self.lap_work;
        self.ready += laps as u64 * self.rates.period();
        while owed > 0 {
            let (rate, span) = self.rates.at(self.ready - self.start);
            let needed = if rate == 0 { u128::MAX } else { owed.div_ceil(rate.into()) };
            let time = needed.min(span.as_nanos().into());
            let done = time * u128::from(rate);
            self.ready += Span::from_nanos(time as u64);
            self.spare_work = done.saturating_sub(owed);
            owed = owed.saturating_sub(done);
        }
        self.ready
    }
}
