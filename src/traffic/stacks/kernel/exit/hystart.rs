//! The kernel counts HyStart's exits for a whole node. This shares them out among its flows.
//!
//! For each of HyStart's two signals, the kernel counts the exits and adds up their windows. Each
//! *reading* of those counters is numbered, and what it adds is a [`Count`]. A flow that has left
//! slow start makes a [`Claim`], which says in which readings its exit can be, and at what window.
//! Once the run is over, [`share_out`] matches claims with counts.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::ops::RangeInclusive;

use crate::congestion::ExitReason;
use crate::sys::clock;
use crate::units::{Moment, Span};

/// HyStart's two signals, with the prefixes of their counters. The kernel tests the train first,
/// and counts both when both fire on one ACK.
const SIGNALS: [(ExitReason, &str); 2] =
    [(ExitReason::AckTrain, "TCPHystartTrain"), (ExitReason::Delay, "TCPHystartDelay")];

/// The number of a reading of the counters.
pub type ReadingNumber = u64;

/// The window at which a flow may have left through HyStart.
#[derive(Clone, Debug, PartialEq)]
pub enum Windows {
    /// The flow's threshold is still the one that HyStart set.
    Exactly(u64),
    /// The window has also been reduced for a loss or a mark, so HyStart may not have fired at all.
    Within(RangeInclusive<u64>),
}

/// Exits that one reading was the first to show.
#[derive(Clone, Copy, Debug)]
struct Count {
    reading: ReadingNumber,
    reason: ExitReason,
    exits: u64,
    /// The sum of the exits' windows.
    windows: u64,
}

/// The kernel's two counters for one signal.
#[derive(Clone, Copy, Debug, Default)]
struct SignalTotals {
    exits: u64,
    /// The sum of the exits' windows.
    windows: u64,
}

#[derive(Debug)]
struct Claim {
    /// The readings between the flow's last sample in slow start and its next.
    readings: RangeInclusive<ReadingNumber>,
    windows: Windows,
}

/// The HyStart counters of one node, and the flows' claims on them.
#[derive(Debug)]
pub struct HyStartCounters {
    file: File,
    text: String,
    latest: ReadingNumber,
    read_at: Moment,
    /// For each of [`SIGNALS`], the totals that `counts` already cover.
    totals: [SignalTotals; 2],
    counts: Vec<Count>,
    claims: Vec<Claim>,
    /// Each claim's reason and window, once [`Self::share`] has worked them out.
    shares: Option<Vec<Option<(ExitReason, u64)>>>,
}

impl HyStartCounters {
    /// Opens the counters of the calling thread's namespace.
    pub fn open() -> io::Result<Self> {
        Ok(Self {
            file: File::open("/proc/thread-self/net/netstat")?,
            text: String::new(),
            latest: 0,
            read_at: Moment::ORIGIN,
            totals: Default::default(),
            counts: Vec::new(),
            claims: Vec::new(),
            shares: None,
        })
    }

    pub fn latest(&self) -> ReadingNumber {
        self.latest
    }

    /// Takes a reading, unless the latest is younger than `age`.
    pub fn refresh(&mut self, age: Span) -> io::Result<ReadingNumber> {
        let now = clock::now();
        if now < self.read_at + age {
            return Ok(self.latest);
        }
        self.text.clear();
        self.file.rewind()?;
        self.file.read_to_string(&mut self.text)?;
        self.latest += 1;
        self.read_at = now;
        // A line of names, and a line of values.
        let mut lines = self.text.lines().filter(|line| line.starts_with("TcpExt:"));
        let mut words = || lines.next().unwrap_or_default().split(' ');
        let hystart: Vec<_> =
            words().zip(words()).filter(|(name, _)| name.starts_with("TCPHy")).collect();
        for ((reason, signal), seen) in SIGNALS.into_iter().zip(&mut self.totals) {
            let counter = |suffix| {
                let found =
                    hystart.iter().find(|(name, _)| name.strip_prefix(signal) == Some(suffix));
                found.and_then(|(_, value)| value.parse().ok()).unwrap_or(0)
            };
            let totals = SignalTotals { exits: counter("Detect"), windows: counter("Cwnd") };
            // The kernel adds the window just after the exit, so a reading can fall in between.
            if totals.exits > seen.exits && totals.windows > seen.windows {
                let exits = totals.exits - seen.exits;
                let windows = totals.windows - seen.windows;
                self.counts.push(Count { reading: self.latest, reason, exits, windows });
                *seen = totals;
            }
        }
        Ok(self.latest)
    }

    /// Registers a flow that has left slow start `since` a reading, and returns its claim's number.
    pub fn claim(&mut self, since: ReadingNumber, windows: Windows) -> io::Result<usize> {
        let readings = since + 1..=self.refresh(Span::ZERO)?;
        self.claims.push(Claim { readings, windows });
        self.shares = None;
        Ok(self.claims.len() - 1)
    }

    /// The reason and the window, if HyStart ended the slow start of this claim's flow. Call it
    /// once every claim has been made.
    pub fn share(&mut self, claim: usize) -> Option<(ExitReason, u64)> {
        self.shares.get_or_insert_with(|| share_out(self.counts.clone(), &self.claims))[claim]
    }
}

/// Gives each claim its exit, if it has one. The flows that are sure to have left through HyStart
/// go first, so that no other takes theirs.
fn share_out(mut counts: Vec<Count>, claims: &[Claim]) -> Vec<Option<(ExitReason, u64)>> {
    // A rule gives the window at which a claim can have one of a count's exits, if it can.
    type Rule = fn(&Windows, &Count) -> Option<u64>;
    let alone: Rule = |windows, count| match *windows {
        Windows::Exactly(window) if count.exits == 1 && count.windows == window => Some(window),
        _ => None,
    };
    // Of several exits in one reading, only the sum of the windows is known.
    let among_others: Rule = |windows, count| match *windows {
        Windows::Exactly(window) if count.exits > 1 && count.windows > window => Some(window),
        Windows::Exactly(window) if count.windows == window => Some(window),
        _ => None,
    };
    let before_a_reduction: Rule = |windows, count| match windows {
        Windows::Within(range) => {
            let mean = count.windows / count.exits;
            range.contains(&mean).then_some(mean)
        }
        Windows::Exactly(_) => None,
    };
    let mut shares = vec![None; claims.len()];
    assign(&mut counts, claims, &mut shares, alone);
    assign(&mut counts, claims, &mut shares, among_others);
    // If both signals fired on one ACK, the kernel counted that exit twice. Its second count is
    // removed, so that no other flow gets it.
    for (claim, share) in claims.iter().zip(&shares) {
        let Some((ExitReason::AckTrain, window)) = *share else { continue };
        let is_duplicate = |count: &Count| {
            (count.reason, count.exits, count.windows) == (ExitReason::Delay, 1, window)
        };
        counts.retain(|count| !(claim.readings.contains(&count.reading) && is_duplicate(count)));
    }
    assign(&mut counts, claims, &mut shares, before_a_reduction);
    shares
}

/// Gives each claim that has no exit yet one exit from a count that `rule` allows. Of several such
/// counts, it takes the one whose mean window is nearest.
fn assign(
    counts: &mut [Count],
    claims: &[Claim],
    shares: &mut [Option<(ExitReason, u64)>],
    rule: fn(&Windows, &Count) -> Option<u64>,
) {
    for (claim, share) in claims.iter().zip(shares).filter(|(_, share)| share.is_none()) {
        let open =
            counts.iter_mut().filter(|it| it.exits > 0 && claim.readings.contains(&it.reading));
        let fitting = open.filter_map(|count| Some((rule(&claim.windows, count)?, count)));
        let nearest = fitting.min_by_key(|(window, it)| window.abs_diff(it.windows / it.exits));
        if let Some((window, count)) = nearest {
            count.exits -= 1;
            count.windows -= window;
            *share = Some((count.reason, window));
        }
    }
}

#[cfg(test)]
mod tests {
    use ExitReason::{AckTrain, Delay};
    use Windows::{Exactly, Within};

    use super::*;

    /// Counts are a reading, a reason, exits and windows. Each claim covers readings 5 and 6.
    fn shares(
        counts: &[(ReadingNumber, ExitReason, u64, u64)],
        claims: &[Windows],
    ) -> Vec<Option<(ExitReason, u64)>> {
        let count = |&(reading, reason, exits, windows)| Count { reading, reason, exits, windows };
        let claim = |windows: &Windows| Claim { readings: 5..=6, windows: windows.clone() };
        share_out(counts.iter().map(count).collect(), &Vec::from_iter(claims.iter().map(claim)))
    }

    #[test]
    fn hystart_is_found_even_if_a_loss_follows_before_the_sample() {
        assert_eq!(shares(&[(6, AckTrain, 1, 488)], &[Within(480..=489)]), [Some((AckTrain, 488))]);
    }

    #[test]
    fn flows_of_one_node_each_get_their_own_exit() {
        let counts = [(6, AckTrain, 1, 488), (6, Delay, 2, 300)];
        assert_eq!(
            shares(&counts, &[Within(95..=181), Exactly(120), Exactly(488), Exactly(180)]),
            [None, Some((Delay, 120)), Some((AckTrain, 488)), Some((Delay, 180))]
        );
    }

    #[test]
    fn exits_from_another_time_go_to_nobody() {
        let counts =
            [(2, Delay, 9, 900), (4, Delay, 1, 120), (6, AckTrain, 1, 120), (7, Delay, 1, 98)];
        assert_eq!(
            shares(&counts, &[Within(95..=101), Exactly(120)]),
            [None, Some((AckTrain, 120))]
        );
    }

    #[test]
    fn two_signals_on_one_ack_are_one_exit() {
        let counts = [(6, AckTrain, 1, 100), (6, Delay, 1, 100)];
        assert_eq!(
            shares(&counts, &[Within(95..=101), Exactly(100)]),
            [None, Some((AckTrain, 100))]
        );
    }
}
