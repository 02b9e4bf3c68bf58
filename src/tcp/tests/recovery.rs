//! Episodes that follow or disturb one another, on a path of 100 ms. The window is Reno's.

use super::network::{CLIENT, Fate, MSS, Network, RTT, config};
use crate::congestion::Phase;
use crate::units::{MILLISECOND, Moment, NANOSECOND, SECOND};

/// The link takes a millisecond for a packet, so that each has a timestamp of its own.
fn transfer(segments: u64, initial_window: u32) -> Network {
    let mut config = config();
    config.settings.initial_window = Some(initial_window);
    let mut network = Network::new(config, segments * MSS);
    network.spacing = MILLISECOND;
    network
}

/// Drops one more copy of a segment for each time that `segments` names it.
fn dropping(network: Network, segments: impl IntoIterator<Item = u64>) -> Network {
    let mut left: Vec<u64> = segments.into_iter().collect();
    network.with(move |sent| {
        let found = left.iter().position(|segment| sent.segment() == Some(*segment));
        found.map(|index| left.remove(index)).map_or(Fate::Pass, |_| Fate::Drop)
    })
}

/// Each value that ssthresh took.
fn thresholds(network: &Network) -> Vec<u32> {
    let records = network.sides[CLIENT].records.iter();
    let mut values: Vec<u32> = records.filter_map(|record| record.ssthresh).collect();
    values.dedup();
    values
}

#[test]
fn a_retransmission_of_the_last_recovery_does_not_undo_the_next() {
    // The second recovery begins, for segment 60, while the repair of 55 is under way.
    let mut network = dropping(transfer(200, 40), [0, 0, 55, 60]).finish();
    let repeated: Vec<u64> = network.repeats().iter().map(|(_, segment)| *segment).collect();
    assert_eq!(repeated, [0, 0, 55, 60]);
    assert_eq!((thresholds(&network), network.stats().undos), (vec![20, 10], 0));
}

#[test]
fn a_loss_of_data_sent_during_recovery_reduces_again_although_its_repair_is_under_way() {
    let mut network = dropping(transfer(200, 40), [0, 0, 55]).finish();
    let repeated: Vec<u64> = network.repeats().iter().map(|(_, segment)| *segment).collect();
    assert_eq!(repeated, [0, 0, 55]);
    assert_eq!((thresholds(&network), network.stats().undos), (vec![20, 10], 0));
}

#[test]
fn a_retransmission_that_is_lost_after_a_time_out_reduces_the_window_again() {
    // The first flight is lost, and so is the probe.
    let mut network = dropping(transfer(200, 40), (0..=40).chain([10])).finish();
    let changes = &network.sides[CLIENT].changes;
    let changes: Vec<_> = changes.iter().map(|change| (change.phase, change.cwnd)).collect();
    assert_eq!(changes[1..], [(Phase::Timeout, 40), (Phase::Recovery, 11), (Phase::Avoidance, 5)]);
    assert_eq!((thresholds(&network), network.stats().counters.timeouts), (vec![20, 5], 1));
}

#[test]
fn a_sack_grows_the_window_only_once_the_path_is_known_to_reorder() {
    let network = transfer(300, 10).with(|sent| match sent.original() {
        Some(12 | 50) => Fate::Delay(10 * MILLISECOND + NANOSECOND),
        _ => Fate::Pass,
    });
    let network = network.finish();
    let growth_behind = |late: u64| -> Vec<i64> {
        let steps = network.sides[CLIENT].records.windows(2);
        let waiting = steps.filter(|step| step.iter().all(|ack| ack.bytes_acked == late * MSS));
        waiting.map(|step| i64::from(step[1].cwnd) - i64::from(step[0].cwnd)).collect()
    };
    assert_eq!(growth_behind(12)[..2], [0, 0]);
    assert_eq!(growth_behind(50)[..8], [1; 8]);
}

#[test]
fn a_retransmission_does_not_time_out_while_what_was_ahead_of_it_is_arriving() {
    // It waits behind 600 ms of data, which is twice the time-out.
    let mut network = dropping(transfer(100, 60), [0]);
    network.spacing = 10 * MILLISECOND;
    let counters = network.finish().stats().counters;
    assert_eq!((counters.retransmits, counters.timeouts), (1, 0));
}

#[test]
fn the_reordering_timer_waits_until_all_that_was_overtaken_is_overdue() {
    // Segments 10 and 12 leave on different ACKs, and too few others arrive to prove a loss.
    let mut network = dropping(transfer(15, 10), [10, 12, 14]);
    network.run_until(Moment::after_origin(SECOND));
    let sent_at = |segment, copy| {
        network.log.iter().filter(|it| it.segment() == Some(segment)).nth(copy).unwrap().at
    };
    assert!(sent_at(10, 0) < sent_at(12, 0) && sent_at(12, 0) == sent_at(13, 0));
    let mut acks = network.sides[CLIENT].records.iter().map(|record| record.at);
    let sack_of_13 = acks.rfind(|at| *at < sent_at(10, 1)).unwrap();
    let window = (RTT + 2 * network.spacing) / 4;
    assert_eq!(sent_at(10, 1), sack_of_13 + window + 2 * MILLISECOND);
}

#[test]
fn after_waiting_for_reordering_the_time_out_counts_from_the_oldest_segment() {
    // Segment 1 shows that the path reorders, and the last SACK leaves RACK waiting for 68.
    let mut network = transfer(70, 10).with(|sent| match sent.segment() {
        Some(1) => Fate::Delay(15 * MILLISECOND),
        Some(30 | 68) => Fate::Drop,
        _ => Fate::Pass,
    });
    network.spacing = 10 * MILLISECOND;
    network.run_until(Moment::after_origin(SECOND));
    let rto = network.stats().rto;
    network.run_until(Moment::after_origin(2 * SECOND));
    let copies: Vec<_> = network.log.iter().filter(|it| it.segment() == Some(30)).collect();
    assert_eq!(copies[2].at, copies[1].at + rto);
}

#[test]
fn new_data_puts_a_probe_off_no_further_than_the_time_out_of_the_oldest_segment() {
    // Only the first segment arrives, and so late that two round trips exceed the time-out.
    let mut network = transfer(100, 10).with(|sent| match sent.segment() {
        Some(0) => Fate::Delay(RTT),
        Some(_) => Fate::Drop,
        None => Fate::Pass,
    });
    network.run_until(Moment::after_origin(4 * RTT));
    let rto = network.stats().rto;
    network.run_until(Moment::after_origin(SECOND));
    let sent_at = |segment| network.log.iter().find(|it| it.segment() == Some(segment)).unwrap().at;
    assert_eq!(sent_at(12), sent_at(1) + rto);
}
