//! When a client makes each request, and what a request says. It does no I/O.
//!
//! Requests are made either *in turn*, each after the previous answer, or as Poisson *arrivals*,
//! which do not wait for answers.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use sha2::{Digest, Sha256};

use crate::plan::{Requests, Timing};
use crate::results::Finding;
use crate::units::{Moment, Span};

/// The length of a request.
pub const REQUEST_BYTES: usize = 100;

/// The most requests of one flow that are under way at once. Each takes a socket.
const MOST_OPEN: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FlowRequest {
    /// The size of the answer.
    pub size: u64,
    /// Whether the connection ends after the answer.
    pub is_last: bool,
}

impl FlowRequest {
    /// One byte for `is_last`, eight for `size`, and then padding.
    pub fn encode(self) -> [u8; REQUEST_BYTES] {
        let mut bytes = [0; REQUEST_BYTES];
        bytes[0] = self.is_last.into();
        bytes[1..9].copy_from_slice(&self.size.to_be_bytes());
        bytes
    }

    /// Takes a request from the front of what has been received, once all of it is there.
    pub fn take(received: &mut Vec<u8>) -> Option<Self> {
        let [is_last, rest @ ..] = *received.first_chunk::<REQUEST_BYTES>()?;
        received.drain(..REQUEST_BYTES);
        Some(Self { size: u64::from_be_bytes(*rest.first_chunk()?), is_last: is_last != 0 })
    }
}

/// The requests that a client has yet to make.
#[derive(Debug)]
pub struct RequestQueue {
    plan: Requests,
    /// Sizes and arrivals have a generator each, so that a sweep of either leaves the other as it
    /// is.
    sizes: Pcg64,
    arrivals: Pcg64,
    made: u32,
    due: Option<Moment>,
    /// The furthest that a request was behind its time.
    late: Span,
    /// The requests that were skipped because [`MOST_OPEN`] were under way.
    turned_away: u64,
}

impl RequestQueue {
    /// The random sizes and times depend only on the run's seed and the flow's name, so every
    /// variant makes the same requests.
    pub fn new(plan: &Requests, seed: u64, flow: &str, start: Moment) -> Self {
        let random =
            |what| Pcg64::from_seed(Sha256::digest(format!("{seed} {what} {flow}")).into());
        Self {
            plan: plan.clone(),
            sizes: random("sizes"),
            arrivals: random("arrivals"),
            made: 0,
            due: Some(start),
            late: Span::ZERO,
            turned_away: 0,
        }
    }

    /// When the next request is to be made. It is `None` while the client waits for an answer, and
    /// after the last request.
    pub fn due(&self) -> Option<Moment> {
        let has_more = self.plan.count.is_none_or(|count| self.made < count);
        if has_more { self.due } else { None }
    }

    /// The next request, and its number from 0.
    pub fn take(&mut self) -> (u32, FlowRequest) {
        self.made += 1;
        self.due = match self.plan.timing {
            Timing::InTurn { .. } => None,
            Timing::Arrivals { per_second } => {
                // The gaps of a Poisson process are exponentially distributed.
                let seconds = -(1.0 - self.arrivals.random::<f64>()).ln() / per_second;
                self.due.map(|due| due + Span::from_nanos_f64(seconds * 1e9))
            }
        };
        let is_last = !self.plan.keep_alive() || Some(self.made) == self.plan.count;
        (self.made - 1, FlowRequest { size: self.plan.sizes.draw(&mut self.sizes), is_last })
    }

    /// The next request, if one is due `now` and there is room for it beside those that are `open`.
    pub fn take_due(&mut self, now: Moment, open: usize) -> Option<(u32, FlowRequest)> {
        while let Some(due) = self.due().filter(|&due| due <= now) {
            self.late = self.late.max(now - due);
            let next = self.take();
            if open < MOST_OPEN {
                return Some(next);
            }
            self.turned_away += 1;
        }
        None
    }

    /// Warnings that requests were late, or were not made at all.
    pub fn findings(&self) -> impl Iterator<Item = Finding> {
        const TOLERATED: Span = Span::from_millis(10);
        let Self { late, turned_away, .. } = *self;
        let mut findings = Vec::new();
        if self.plan.overlap() && late > TOLERATED {
            findings.push(Finding::SentLate { late });
        }
        if turned_away > 0 {
            findings.push(Finding::Overloaded { open: MOST_OPEN, turned_away });
        }
        findings.into_iter()
    }

    pub fn handle_answered(&mut self, now: Moment) {
        if let Timing::InTurn { gap, .. } = self.plan.timing {
            self.due = Some(now + Span::from(gap));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;
    use crate::plan::Sizes;
    use crate::units::{MILLISECOND, SECOND, Size};

    #[test]
    fn a_request_in_turn_waits_for_the_answer_and_the_gap() {
        let at = Moment::from_nanos;
        let timing = Timing::InTurn { keep_alive: true, gap: Duration::from_nanos(50) };
        let plan = Requests { sizes: Sizes::Fixed(Size(7)), count: Some(2), timing };
        let mut queue = RequestQueue::new(&plan, 1, "f", at(10));
        for (number, due, is_last) in [(0, at(10), false), (1, at(150), true)] {
            assert_eq!(queue.due(), Some(due));
            assert_eq!(
                (queue.take(), queue.due()),
                ((number, FlowRequest { size: 7, is_last }), None)
            );
            queue.handle_answered(at(100));
        }
        assert_eq!(queue.due(), None);
    }

    #[test]
    fn arrivals_are_poisson_and_their_rate_leaves_the_sizes_alone() {
        let draw = |per_second, seed| {
            let sizes = Sizes::Lognormal { median: Size(9000), sigma: 1.0, max: Size(1 << 30) };
            let plan = Requests { sizes, count: None, timing: Timing::Arrivals { per_second } };
            let mut queue = RequestQueue::new(&plan, seed, "f", Moment::ORIGIN);
            (0..5000).map(|_| (queue.due().unwrap(), queue.take().1.size)).unzip()
        };
        let (times, sizes): (Vec<Moment>, Vec<u64>) = draw(1000.0, 1);
        assert!((times[4999].since_origin().ratio_to(5 * SECOND) - 1.0).abs() < 0.05);
        let longer = times.windows(2).filter(|pair| pair[1] - pair[0] > MILLISECOND).count();
        assert!((longer as f64 / 5000.0 - (-1.0f64).exp()).abs() < 0.03);
        assert!(draw(20.0, 1).1 == sizes && draw(1000.0, 2).1 != sizes);
    }

    #[test]
    fn a_request_is_read_only_when_it_is_whole() {
        let request = FlowRequest { size: 1 << 40, is_last: true };
        let mut received = request.encode()[..99].to_vec();
        assert_eq!(FlowRequest::take(&mut received), None);
        received.extend([0, 5]);
        assert_eq!((FlowRequest::take(&mut received), received), (Some(request), vec![5]));
    }
}
