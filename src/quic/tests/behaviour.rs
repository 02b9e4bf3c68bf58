use proptest::prelude::*;

use super::network::{DATAGRAM, Fate, RECEIVER, RTT, SENDER, SLOT, Trace, transfer, upload};
use crate::congestion::{Choice, ExitReason, Memory, Phase, Role, Signal, Stack, TcpSettings};
use crate::quic::control::{Congestion, Control, QuicPacket};
use crate::units::{MILLISECOND, Moment, Span};

const DEEP: u64 = 100_000;

fn settings(slow_start: &str) -> TcpSettings {
    TcpSettings {
        stack: Stack::Quic,
        cc: crate::congestion::Cc::Named(Choice::new(Role::Cc, Stack::Quic, "cubic").unwrap()),
        slow_start: Some(Choice::new(Role::SlowStart, Stack::Quic, slow_start).unwrap()),
        ..TcpSettings::default()
    }
}

const fn at_ms(ms: u64) -> Moment {
    Moment::after_origin(Span::from_millis(ms))
}

fn phases(trace: &Trace) -> Vec<Phase> {
    trace.changes.iter().map(|change| change.phase).collect()
}

#[test]
fn data_leaves_after_one_round_trip_and_the_window_doubles() {
    let trace = upload(&settings("standard"), 300_000, DEEP, |_, _| None);
    assert!((RTT..RTT + 3 * SLOT).contains(&trace.departures[0].since_origin()));
    // The end of the handshake takes a part of the first window.
    let [first, second, third] = trace.rounds();
    assert!((9..=10).contains(&first), "{first}");
    assert!(second.abs_diff(2 * first) <= 2 && third.abs_diff(2 * second) <= 2, "{second} {third}");
    assert_eq!((trace.exit(), trace.stats.counters.lost), (None, 0));
    assert!(trace.completed.is_some());
}

#[test]
fn an_overshoot_reduces_the_window_once_and_counts_each_drop() {
    let trace = upload(&settings("standard"), 2_000_000, 50, |_, _| None);
    assert_eq!(phases(&trace)[..3], [Phase::SlowStart, Phase::Recovery, Phase::Avoidance]);
    let exit = trace.exit().unwrap();
    assert_eq!(exit.exit, Some(ExitReason::Loss));
    let during =
        trace.records.iter().filter(|ack| (exit.at..trace.changes[2].at).contains(&ack.at));
    assert!(during.clone().count() > 20);
    assert!(during.into_iter().all(|ack| ack.cwnd.abs_diff(exit.cwnd * 7 / 10) <= 1));
    assert!(trace.drops > 50 && trace.stats.counters.lost == trace.drops);
}

#[test]
fn thousands_of_gaps_do_not_break_the_connection() {
    let wide = TcpSettings { initial_window: Some(3000), ..settings("standard") };
    let every_other = |_, number| (number < 3000 && number % 2 == 1).then_some(Fate::Lost);
    let trace = upload(&wide, 4_400_000, DEEP, every_other);
    assert!(trace.completed.is_some() && trace.drops >= 1499);
}

#[test]
fn a_mark_ends_start_up_only_with_ecn() {
    let marked = |ecn| {
        let settings = TcpSettings { ecn, ..settings("standard") };
        let trace = upload(&settings, 300_000, DEEP, |_, n| (n == 40).then_some(Fate::Marked));
        (trace.exit().and_then(|change| change.exit), trace.stats.counters.lost)
    };
    assert_eq!([marked(true), marked(false)], [(Some(ExitReason::Ecn), 0), (None, 0)]);
}

#[test]
fn a_packet_that_was_only_late_gives_the_window_back() {
    let late = |_, number| (number == 40).then_some(Fate::Late(20 * MILLISECOND));
    let trace = upload(&settings("standard"), 300_000, DEEP, late);
    assert_eq!(phases(&trace), [Phase::SlowStart, Phase::Recovery, Phase::SlowStart]);
    assert_eq!(trace.stats.ssthresh, None);
}

#[test]
fn an_outage_is_persistent_congestion() {
    let outage = |at, _| (at_ms(400)..at_ms(3000)).contains(&at).then_some(Fate::Outage);
    let trace = upload(&settings("standard"), 500_000, DEEP, outage);
    assert_eq!(trace.stats.counters.persistent_congestions, 1);
    assert_eq!(trace.records.iter().map(|ack| ack.cwnd).min(), Some(2));
    assert!(trace.completed.is_some());
}

#[test]
fn the_ack_that_shows_persistent_congestion_leaves_the_least_window_however_much_it_covers() {
    // The ACKs of a whole flight are lost too, so the first one after the outage covers it.
    let is_lost = |side, at, number| {
        at < at_ms(3000) && if side == SENDER { number > 55 } else { at > at_ms(340) }
    };
    let trace = transfer(&settings("standard"), SENDER, 500_000, DEEP, |_, _| None, is_lost);
    let collapse = trace.records.iter().position(|ack| ack.phase == Phase::Timeout).unwrap();
    let [before, after] = [collapse - 1, collapse].map(|index| trace.records[index]);
    assert!(after.bytes_acked - before.bytes_acked > 20_000);
    assert_eq!(after.cwnd, 2);
}

#[test]
fn until_the_handshake_is_confirmed_a_loss_lets_one_packet_past_a_full_window() {
    for is_confirmed in [false, true] {
        let settings = TcpSettings { initial_window: Some(2), ..settings("standard") };
        let mut control = Control::new(&settings, DATAGRAM as u16, Memory::default()).unwrap();
        control.begin(Moment::ORIGIN);
        if is_confirmed {
            control.confirm();
        }
        let packet = |number, bytes| QuicPacket { sent: at_ms(1), number, bytes };
        control.handle_sent(packet(0, 80));
        control.handle_sent(packet(1, DATAGRAM - 80));
        control.handle_sent(packet(2, DATAGRAM));
        control.handle_lost(80);
        control.handle_congestion(Congestion {
            sent: at_ms(1),
            signal: Signal::Loss,
            is_persistent: false,
        });
        control.settle(Moment::after_origin(RTT), RTT);
        let has_room = control.flight_limit() >= 3 * DATAGRAM - 80;
        assert_eq!(has_room, !is_confirmed);
        control.handle_sent(packet(3, 80));
        assert_eq!(control.flight_limit(), 2 * DATAGRAM);
    }
}

#[test]
fn no_pattern_of_losses_in_the_handshake_stalls_the_least_window() {
    let settings = TcpSettings { initial_window: Some(2), ..settings("standard") };
    for client in [SENDER, RECEIVER] {
        for pattern in 0..1 << 9 {
            // Its low bits stand for the client's first datagrams, and the rest for the server's.
            let is_lost = |side, _, number: usize| {
                let bits = if side == client { pattern & 0x3f } else { pattern >> 6 };
                number < 6 && bits >> number & 1 == 1
            };
            let trace = transfer(&settings, client, 8000, DEEP, |_, _| None, is_lost);
            assert!(trace.completed.is_some(), "{client} {pattern:b}");
        }
    }
}

#[test]
fn a_servers_lost_handshake_leaves_its_window_as_it_is() {
    let is_lost = |side, _, number| side == SENDER && number == 0;
    let trace = transfer(&settings("standard"), RECEIVER, 50_000, DEEP, |_, _| None, is_lost);
    assert_eq!(phases(&trace), [Phase::SlowStart]);
}

#[test]
fn the_receiver_acknowledges_every_packet_if_asked() {
    let acks = |delayed_ack| {
        let settings = TcpSettings { delayed_ack, ..settings("standard") };
        let trace = upload(&settings, 600_000, DEEP, |_, _| None);
        trace.records.len() as f64 / trace.departures.len() as f64
    };
    assert!(
        (0.48..0.53).contains(&acks(true)) && acks(false) > 0.98,
        "{} {}",
        acks(true),
        acks(false)
    );
}

#[test]
fn the_receiver_acknowledges_every_packet_even_if_the_request_for_that_is_lost() {
    let settings = TcpSettings { delayed_ack: false, ..settings("standard") };
    for (client, lost) in [(RECEIVER, 0), (SENDER, 1), (SENDER, 2)] {
        let is_lost = |side, _, number| side == SENDER && number == lost;
        let trace = transfer(&settings, client, 600_000, DEEP, |_, _| None, is_lost);
        let share = trace.records.len() as f64 / trace.departures.len() as f64;
        assert!(share > 0.95, "{client} {lost}: {share}");
    }
}

#[test]
fn only_a_paced_sender_spreads_its_window() {
    let longest_burst = |pacing| {
        let settings = TcpSettings { pacing, initial_window: Some(80), ..settings("standard") };
        let trace = upload(&settings, 115_000, DEEP, |_, _| None);
        trace.departures[10..].chunk_by(|&a, &b| b - a < SLOT / 10).map(<[_]>::len).max().unwrap()
    };
    assert!(longest_burst(false) > 60);
    assert_eq!(longest_burst(true), 2);
}

/// The draft's claim: beta times the path and its queue, however much was lost.
#[test]
fn rapid_start_steers_the_recovery_to_what_the_path_holds() {
    let trace = upload(&settings("rapid-start"), 2_000_000, 100, |_, _| None);
    assert!(phases(&trace).contains(&Phase::Tripling));
    let recovery = trace.changes.iter().position(|it| it.phase == Phase::Recovery).unwrap();
    let after = trace.changes[recovery + 1].cwnd;
    assert!(after.abs_diff(140) <= 14, "{after}");
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_algorithm_delivers_whatever_is_lost_or_late(
        name in prop::sample::select(Vec::from_iter(
            crate::congestion::ALGORITHMS.iter().filter(|it| it.role() == Role::SlowStart).map(|it| it.name)
        )),
        pacing: bool,
        size in 1..400_000u64,
        queue in 4..200u64,
        fates in prop::collection::btree_map(0..300usize, 0..40u64, 0..12),
    ) {
        let fate = |_, number| {
            fates.get(&number).map(|&ms| if ms < 20 { Fate::Lost } else { Fate::Late(ms * MILLISECOND) })
        };
        let trace = upload(&TcpSettings { pacing, ..settings(name) }, size, queue, fate);
        prop_assert!(trace.completed.is_some());
        prop_assert!(trace.records.iter().all(|ack| ack.cwnd >= 2 && ack.rtt.is_none_or(|it| it >= RTT)));
    }
}
