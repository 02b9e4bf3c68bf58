//! What UDP and ping flows share: numbered packets on a schedule, and counting what comes.
//!
//! One thread sends with [`PacketTrain::pace`], and another receives with [`PacketTrain::collect`].
//! After the last packet has left, the receiver listens for as long as one can still be under way.
//! A *trace* is a recorded schedule of a link's capacity, which can hold packets back for long.

use std::io;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, OnceLock};

use nix::poll::PollFlags;

use crate::error::{Context, Result};
use crate::lab::Lab;
use crate::plan::{Capacity, Hop, Shape};
use crate::results::{Finding, Metrics};
use crate::sys::clock;
use crate::sys::lock::lock;
use crate::sys::socket::Stamped;
use crate::traffic::context::FlowContext;
use crate::traffic::schedule::Schedule;
use crate::units::{Moment, Span};

/// The numbered packets of one flow, from their schedule to their arrival.
pub struct PacketTrain<'a> {
    /// The time between packets, in nanoseconds.
    pub gap: f64,
    /// The number of packets to send, or `None` to go on until the flow stops.
    count: Option<u64>,
    lab: &'a Lab,
    /// The duration of the whole run.
    duration: Span,
    /// The longest that a packet can be under way, with each trace at its mean rate.
    transit: Span,
    /// The hops of the path that follow a trace, which can be slower than its mean for long.
    traced: Vec<Hop>,
    /// Whether packets were still waiting when the receiver stopped listening.
    gave_up: AtomicBool,
    sent: AtomicU64,
    sending: OnceLock<Sending>,
    arrivals: Mutex<Arrivals>,
}

/// How the sending went.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sending {
    pub first: Moment,
    pub ended: Moment,
    /// The furthest that a packet was behind its schedule.
    late: Span,
}

impl<'a> PacketTrain<'a> {
    /// `hops` are those that a packet crosses before it is counted.
    pub fn new(context: &FlowContext<'a>, gap: f64, count: Option<u64>, hops: &[Hop]) -> Self {
        let FlowContext { lab, run, .. } = *context;
        let is_trace = |shape: &Shape| matches!(shape.capacity, Some(Capacity::Trace(_)));
        Self {
            gap,
            count,
            lab,
            duration: Span::from(run.duration),
            transit: Span::from(lab.longest_transit(hops.iter())),
            traced: hops.iter().copied().filter(|&hop| run.shapes(hop).any(is_trace)).collect(),
            gave_up: false.into(),
            sent: 0.into(),
            sending: OnceLock::new(),
            arrivals: Mutex::default(),
        }
    }

    pub fn sent(&self) -> u64 {
        self.sent.load(Ordering::Acquire)
    }

    pub fn sending(&self) -> Sending {
        self.sending.get().copied().unwrap_or_default()
    }

    /// Calls `send` with each packet's number at its time. A late packet does not delay the rest.
    pub fn pace(
        &self,
        schedule: &Schedule<'_>,
        send: impl FnMut(u64) -> io::Result<()>,
    ) -> Result<()> {
        let mut sending = Sending { first: schedule.start, ..Sending::default() };
        let result = self.send_all(schedule, send, &mut sending.late);
        self.sending.get_or_init(|| Sending { ended: clock::now(), ..sending });
        result.or_failed("cannot send")
    }

    /// Raises `worst_lateness` to the furthest that a packet was behind its schedule.
    fn send_all(
        &self,
        schedule: &Schedule<'_>,
        mut send: impl FnMut(u64) -> io::Result<()>,
        worst_lateness: &mut Span,
    ) -> io::Result<()> {
        for number in 0..self.count.unwrap_or(u64::MAX) {
            let due = schedule.start + Span::from_nanos_f64(number as f64 * self.gap);
            if clock::now() < due {
                schedule.wait_until(&[], due.min(schedule.end))?;
            }
            if due >= schedule.end || schedule.halt.is_raised() {
                break;
            }
            let now = clock::now();
            *worst_lateness = now.saturating_since(due).max(*worst_lateness);
            if now >= schedule.end {
                break;
            }
            self.sent.store(number + 1, Ordering::Release);
            match send(number) {
                // A routing daemon has no route yet, or no longer, so the packet counts as lost.
                Err(error) if is_unroutable(&error) => {}
                result => result?,
            }
        }
        Ok(())
    }

    /// Hands the first 8 bytes and the arrival time of each packet to `take`, until every
    /// packet has come or can no longer come.
    pub fn collect(
        &self,
        schedule: &Schedule<'_>,
        socket: &Stamped,
        mut take: impl FnMut([u8; 8], Moment) -> Result<()>,
    ) -> Result<()> {
        /// The extra wait for a last packet, and the longest wait for the socket.
        const MARGIN: Span = Span::from_millis(50);
        /// The packets that may gather between two reads. The kernel stamps each with its time of
        /// arrival, so reading them late changes no result.
        const BATCH: f64 = 16.0;
        /// The longest that packets are left to gather.
        const NAP: Span = Span::from_millis(5);
        /// How long a trace may hold packets beyond the run's duration.
        const OVERTIME: Span = Span::from_secs(60);
        let mut header = [0; 8];
        let mut last_backlog_at = Moment::ORIGIN;
        loop {
            // The time and the sender's state are read before the socket, so that nothing can
            // arrive unseen in between.
            let now = clock::now();
            let sending = self.sending.get();
            while let Some(at) = socket.take(&mut header).or_failed("cannot receive")? {
                take(header, at)?;
            }
            let all_came = lock(&self.arrivals).unique >= self.sent();
            if schedule.halt.is_raised() || (sending.is_some() && all_came) {
                return Ok(());
            }
            if let Some(sending) = sending {
                if self.has_backlog()? {
                    last_backlog_at = now;
                    self.gave_up
                        .store(now > schedule.origin + self.duration + OVERTIME, Ordering::Release);
                }
                let deadline = sending.ended.max(last_backlog_at) + 2 * self.transit + MARGIN;
                if now > deadline || self.gave_up.load(Ordering::Acquire) {
                    return Ok(());
                }
            }
            clock::sleep_until(now + NAP.min(Span::from_nanos_f64(BATCH * self.gap)));
            let readable = [(socket.socket.as_fd(), PollFlags::POLLIN)];
            schedule.wait_until(&readable, clock::now() + MARGIN).or_failed("cannot receive")?;
        }
    }

    /// Whether packets are waiting at a hop that follows a trace.
    fn has_backlog(&self) -> Result<bool> {
        let queues = if self.traced.is_empty() { Vec::new() } else { self.lab.fabric.queues()? };
        Ok(queues.iter().any(|(hop, queue)| queue.packets > 0 && self.traced.contains(hop)))
    }

    /// Counts packet `number`, and says whether this is its first arrival.
    pub fn record_arrival(&self, number: u64) -> bool {
        number < self.sent() && lock(&self.arrivals).count(number)
    }

    pub fn finish(&self, metrics: &mut Metrics) -> Vec<Finding> {
        const TOLERATED: Span = Span::from_millis(10);
        let arrivals = lock(&self.arrivals);
        metrics.sent = Some(self.sent());
        let gave_up = self.gave_up.load(Ordering::Acquire);
        metrics.lost = if gave_up { None } else { Some(self.sent() - arrivals.unique) };
        metrics.reordered = Some(arrivals.reordered);
        let late = self.sending().late;
        let mut findings = Vec::new();
        if late > TOLERATED.max(Span::from_nanos_f64(self.gap)) {
            findings.push(Finding::SentLate { late });
        }
        if gave_up {
            findings.push(Finding::StillWaiting);
        }
        findings
    }
}

/// Which of the most recent packets have come.
#[derive(Debug, Default)]
struct Arrivals {
    /// A ring of `WINDOW` bits, which grows to that as needed.
    seen: Vec<u64>,
    /// One more than the highest number that has come.
    next: u64,
    unique: u64,
    /// Packets that came after one with a higher number.
    reordered: u64,
}

impl Arrivals {
    /// A packet that has been overtaken by more than this many counts as lost.
    const WINDOW: u64 = 1 << 22;

    /// Counts packet `number`, and says whether it is new.
    fn count(&mut self, number: u64) -> bool {
        let word_and_bit =
            |number: u64| ((number % Self::WINDOW / 64) as usize, 1u64 << (number % 64));
        if number + Self::WINDOW <= self.next {
            return false;
        }
        let words = (number + 1).min(Self::WINDOW).div_ceil(64) as usize;
        self.seen.resize(words.max(self.seen.len()), 0);
        // The ring reuses the bits of old numbers for the new ones, so those bits are cleared.
        for (word, bit) in (self.next..=number).map(word_and_bit) {
            self.seen[word] &= !bit;
        }
        let (word, bit) = word_and_bit(number);
        if self.seen[word] & bit != 0 {
            return false;
        }
        self.seen[word] |= bit;
        self.unique += 1;
        self.reordered += u64::from(number < self.next);
        self.next = self.next.max(number + 1);
        true
    }
}

fn is_unroutable(error: &io::Error) -> bool {
    use io::ErrorKind::{HostUnreachable, NetworkDown, NetworkUnreachable};
    matches!(error.kind(), NetworkUnreachable | HostUnreachable | NetworkDown)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn duplicates_count_once_and_are_not_reordering() {
        let mut arrivals = Arrivals::default();
        let new: Vec<bool> = [0, 1, 1, 4, 2, 0, 2, 5].map(|n| arrivals.count(n)).into();
        assert_eq!(new, [true, true, false, true, true, false, false, true]);
        assert_eq!((arrivals.unique, arrivals.reordered), (5, 1));
    }

    #[test]
    fn the_ring_forgets_old_numbers_as_it_wraps() {
        let mut arrivals = Arrivals::default();
        let window = Arrivals::WINDOW;
        let new = [3, window + 5, window + 3, 3].map(|n| arrivals.count(n));
        assert_eq!(new, [true, true, true, false]);
    }
}
