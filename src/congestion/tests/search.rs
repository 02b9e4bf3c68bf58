//! The first RTT is 100 ms and the first ACK comes at 100 ms, so bin `i` begins after 100 + 35 `i`.

use super::*;

fn search(parameters: &str) -> Sender {
    let settings = settings("cubic", &format!("search {parameters}"));
    Sender::new(&settings)
}

/// Returns whether the search is over.
fn totals_at(sender: &mut Sender, ms: u64, acked: u64, sent: u64, rtt: Span) -> bool {
    sender.ack.now = Moment::after_origin(ms * MILLISECOND);
    (sender.ack.snd_una, sender.ack.totals.sent_bytes) = (acked, sent);
    sender.ack(0, Some(rtt));
    sender.phase() != Phase::SlowStart
}

/// When the search ends, on a path that delivers `rate` bytes a millisecond of twice as many.
fn saturate(sender: &mut Sender, rate: u64, times: impl IntoIterator<Item = u64>) -> Option<u64> {
    times.into_iter().find(|&ms| totals_at(sender, ms, rate * ms, 2 * rate * ms, 100 * MILLISECOND))
}

#[test]
fn the_first_test_comes_once_a_window_and_an_rtt_are_on_record() {
    assert_eq!(saturate(&mut search(""), 5000, 100..999), Some(100 + 455 + 1));
    let mut third = search("version=3");
    assert_eq!(saturate(&mut third, 5000, 100..999), Some(100 + 420 + 1));
    assert_eq!(third.exits(), [(ExitReason::Delivery, 10)]);
}

#[test]
fn an_ack_80_ms_after_the_end_of_a_bin_passes_three() {
    let end = |limit| saturate(&mut search(limit), 5000, [100].into_iter().chain(215..999));
    assert_eq!(end("max_missed_bins=3"), Some(100 + 456));
    assert_eq!(end("max_missed_bins=2"), Some(215 + 456));
}

#[test]
fn what_was_sent_is_interpolated_towards_the_earlier_bin() {
    // An RTT of 2.25 bins lies between windows of 1000 and 800, so 950 bytes are due.
    let triggers = |delivered| {
        let mut sender = search("");
        totals_at(&mut sender, 100, 0, 0, 100 * MILLISECOND);
        (1..=13).any(|bin| {
            let sent = [0, 800, 1000][usize::from(bin > 1) + usize::from(bin > 10)];
            let acked = if bin == 13 { delivered } else { 0 };
            totals_at(&mut sender, 101 + 35 * bin, acked, sent, Span::from_micros(78_750))
        })
    };
    assert_eq!([704, 703].map(triggers), [false, true]);
}

#[test]
fn the_drain_ends_at_what_three_bins_delivered() {
    let mut sender = search("");
    saturate(&mut sender, 5000, 100..999);
    assert_eq!((sender.settle(1, 0, 526), sender.phase()), (526, Phase::Draining));
    assert_eq!((sender.settle(1, 0, 500), sender.ssthresh()), (525, Some(525)));
    assert_eq!(sender.exits(), [(ExitReason::Delivery, 526)]);
}

#[test]
fn the_drain_sends_one_segment_for_three_and_carries_the_rest() {
    let mut sender = search("");
    saturate(&mut sender, 3340, 100..999);
    assert_eq!([7, 2, 2].map(|delivered| sender.settle(delivered, 0, 900)), [902, 901, 900]);
    assert_eq!(sender.ack(MSS, Some(100 * MILLISECOND)), 0);
    assert_eq!(sender.settle(0, 0, 1), 350);
}

#[test]
fn a_rollback_takes_off_five_bins_but_leaves_the_initial_window() {
    for (cwnd, expected) in [(1000, 125), (800, 10)] {
        let mut sender = search("version=3 exit=rollback");
        sender.ack((cwnd - 10) * MSS, None);
        saturate(&mut sender, 5000, 100..999);
        assert_eq!((sender.cwnd(), sender.ssthresh()), (expected, Some(expected)));
    }
}
