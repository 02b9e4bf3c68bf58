//! Exact behaviour on a path of 100 ms. The first data leaves at 100 ms.

use super::network::{CLIENT, Fate, MSS, Network, RTT, SERVER, Sent, config};
use crate::congestion::{Choice, ExitReason, Phase, TcpSettings};
use crate::tcp::connection::refusal;
use crate::tcp::interface::{Config, Failure};
use crate::tcp::wire::SegmentHeader;
use crate::units::{MICROSECOND, MILLISECOND, Moment, SECOND};

fn transfer(segments: u64, change: impl FnOnce(&mut TcpSettings)) -> Network {
    let mut config = config();
    change(&mut config.settings);
    Network::new(config, segments * MSS)
}

fn when(condition: bool, fate: Fate) -> Fate {
    if condition { fate } else { Fate::Pass }
}

fn phases(network: &Network) -> Vec<Phase> {
    network.sides[CLIENT].changes.iter().map(|change| change.phase).collect()
}

#[test]
fn slow_start_doubles_and_every_ack_is_recorded() {
    let network = transfer(150, |_| {}).finish();
    assert_eq!(network.rounds(), [10, 20, 40, 80]);
    let records = &network.sides[CLIENT].records;
    let timed: Vec<_> = records.iter().filter(|record| record.rtt.is_some()).collect();
    assert_eq!(timed.len(), 150);
    assert!(timed.iter().all(|record| record.rtt.unwrap() / MILLISECOND == 100));
    assert_eq!((timed[0].cwnd, timed[0].phase, timed[69].cwnd), (11, Phase::SlowStart, 80));
}

#[test]
fn the_handshake_ends_with_a_bare_ack_although_data_is_waiting() {
    let network = transfer(2, |_| {}).finish();
    let sent = network.log.iter().filter(|sent| sent.from == CLIENT);
    let sent: Vec<_> = sent.map(|sent| (sent.at.since_origin() / RTT, sent.segment())).collect();
    assert_eq!(sent[..3], [(0, None), (1, None), (1, Some(0))]);
}

#[test]
fn options_are_used_only_if_both_sides_offer_them() {
    let mut network = transfer(20, |tcp| tcp.ecn = true).losing(|segment| segment == 2);
    let plain = TcpSettings { sack: false, timestamps: false, ..config().settings };
    network.server = Config { settings: plain, mss: 1448, ..config() };
    let mut network = network.finish();
    assert_eq!(network.connection(CLIENT).stream().unwrap().terms.mss, 1448);
    for Sent { transmit, .. } in &network.log[1..] {
        let SegmentHeader { timestamp, sack, ecn, ece, .. } = transmit.header;
        assert_eq!((timestamp, sack[0], ecn, ece), (None, None, Default::default(), false));
    }
}

#[test]
fn a_lone_segment_is_acknowledged_after_40_ms() {
    let mut network = transfer(0, |tcp| tcp.delayed_ack = true);
    (network.sides[CLIENT].unwritten, network.sides[SERVER].unwritten) = (None, None);
    network.run_until(Moment::after_origin(2 * RTT));
    network.connection(CLIENT).stream().unwrap().sender.write(3 * MSS);
    network.take_turn(CLIENT);
    network.run_until(Moment::after_origin(SECOND));
    let rtts = network.sides[CLIENT].records.iter().map(|ack| ack.rtt.unwrap() / MILLISECOND);
    assert_eq!(rtts.collect::<Vec<_>>(), [100, 140]);
}

#[test]
fn prr_spreads_the_reduction_over_the_round() {
    let mut network =
        transfer(400, |tcp| tcp.initial_window = Some(40)).losing(|segment| segment == 0).finish();
    assert_eq!(network.repeats(), [(200, 0)]);
    // Two segments leave on the first two duplicates, and then one for every second ACK.
    assert_eq!(network.rounds()[..3], [40, 20, 20]);
    let exit = network.sides[CLIENT].changes[1];
    assert_eq!((exit.exit, exit.cwnd), (Some(ExitReason::Loss), 40));
    assert_eq!(phases(&network), [Phase::SlowStart, Phase::Recovery, Phase::Avoidance]);
    assert_eq!(network.stats().ssthresh, Some(20));
}

#[test]
fn rack_finds_a_lost_retransmission_without_a_time_out() {
    let mut copies = 0..;
    let mut network = transfer(200, |_| {})
        .with(move |sent| when(sent.segment() == Some(12) && copies.next() < Some(2), Fate::Drop))
        .finish();
    assert_eq!(network.repeats(), [(300, 12), (400, 12)]);
    assert_eq!(network.stats().counters.timeouts, 0);
}

#[test]
fn a_probe_finds_a_lost_tail() {
    let mut network = transfer(10, |_| {}).losing(|segment| segment >= 7).finish();
    // Two round trips and 2 ms after the last ACK.
    assert_eq!(network.repeats(), [(402, 9), (502, 7), (602, 8)]);
    let counters = network.stats().counters;
    assert_eq!((counters.tail_probes, counters.timeouts), (1, 0));
}

#[test]
fn time_outs_back_off_and_then_give_up() {
    let mut network = transfer(1, |tcp| tcp.sack = false)
        .with(|sent| when(sent.at > Moment::after_origin(RTT), Fate::Drop));
    network.run_until(Moment::after_origin(3600 * SECOND));
    assert_eq!(network.repeats()[..4], [(400, 0), (1000, 0), (2200, 0), (4600, 0)]);
    assert_eq!(network.repeats().len(), 15);
    assert_eq!(network.connection(CLIENT).outcome(), Some(Err(Failure::TimedOut)));
}

#[test]
fn newreno_repairs_one_hole_a_round() {
    let mut network = transfer(100, |tcp| tcp.sack = false)
        .losing(|segment| [12, 15, 18].contains(&segment))
        .finish();
    assert_eq!(network.repeats(), [(300, 12), (400, 15), (500, 18)]);
    assert_eq!(phases(&network), [Phase::SlowStart, Phase::Recovery, Phase::Avoidance]);
    assert_eq!(network.stats().counters.timeouts, 0);
}

#[test]
fn impatient_newreno_times_out_on_many_holes() {
    let network = transfer(200, |tcp| tcp.sack = false)
        .losing(|segment| (30..70).contains(&segment) && segment % 2 == 0)
        .finish();
    let changes = &network.sides[CLIENT].changes;
    let timeouts = changes.iter().filter(|change| change.phase == Phase::Timeout);
    // One RTO of 300 ms after the first partial ACK.
    assert_eq!(
        timeouts.map(|change| change.at.since_origin().as_millis()).collect::<Vec<_>>(),
        [800]
    );
}

#[test]
fn without_sack_an_ack_after_a_time_out_adds_one_segment_however_much_it_covers() {
    let network = transfer(600, |tcp| tcp.sack = false)
        .losing(|segment| (100..112).contains(&segment) && segment % 2 == 0)
        .finish();
    let steps = network.sides[CLIENT].records.windows(2);
    let steps: Vec<_> = steps.filter(|step| step[0].phase == Phase::Timeout).collect();
    assert!(steps.iter().any(|step| step[1].bytes_acked - step[0].bytes_acked > 50 * MSS));
    assert!(steps.iter().all(|step| step[1].cwnd <= step[0].cwnd + 1), "{steps:?}");
}

#[test]
fn a_needless_fast_retransmission_is_undone_and_not_repeated() {
    for timestamps in [true, false] {
        let network = transfer(600, |tcp| tcp.timestamps = timestamps).with(|sent| {
            when(matches!(sent.original(), Some(12 | 300)), Fate::Delay(10 * MILLISECOND))
        });
        let mut network = network.finish();
        let stats = network.stats();
        assert_eq!((stats.counters.retransmits, stats.undos, stats.ssthresh), (1, 1, None));
    }
}

#[test]
fn a_delay_spike_does_not_resend_the_window() {
    for (sack, timestamps) in [(true, false), (false, true)] {
        let spike = Moment::after_origin(3 * RTT)..Moment::after_origin(11 * RTT);
        let mut release = (0..).map(move |n: u64| spike.end + n * 100 * MICROSECOND);
        let mut network = transfer(300, |tcp| (tcp.sack, tcp.timestamps) = (sack, timestamps))
            .with(move |sent| {
                let held = sent.from == CLIENT && spike.contains(&sent.at);
                if held { Fate::Delay(release.next().unwrap() - sent.at) } else { Fate::Pass }
            })
            .finish();
        let stats = network.stats();
        assert!(stats.counters.timeouts >= 1 && stats.counters.retransmits <= 4, "{stats:?}");
        assert_eq!((stats.undos, stats.ssthresh), (1, None));
    }
}

#[test]
fn marks_in_one_window_reduce_it_once_and_resend_nothing() {
    let network = transfer(300, |tcp| tcp.ecn = true)
        .with(|sent| when(matches!(sent.segment(), Some(30..40)), Fate::Mark))
        .finish();
    assert_eq!(phases(&network), [Phase::SlowStart, Phase::Recovery, Phase::Avoidance]);
    assert_eq!(network.sides[CLIENT].changes[1].exit, Some(ExitReason::Ecn));
    assert_eq!(network.repeats(), []);
    assert_eq!(network.log[1..].iter().filter(|sent| sent.transmit.header.cwr).count(), 1);
}

#[test]
fn pacing_sends_a_window_in_half_a_round_trip_in_batches_of_a_millisecond_or_two_segments() {
    for (window, batch, gap_us) in [(40, 2, 2500), (200, 3, 750)] {
        let paced = |tcp: &mut TcpSettings| (tcp.pacing, tcp.initial_window) = (true, Some(window));
        let network = transfer(window.into(), paced).finish();
        let times: Vec<_> =
            network.log.iter().filter_map(|sent| sent.segment().map(|_| sent.at)).collect();
        assert_eq!(times[9], times[0]);
        let batches: Vec<_> = times[12..36].chunk_by(|a, b| a == b).collect();
        assert!(batches.iter().all(|times| times.len() == batch), "{batches:?}");
        assert!(batches.windows(2).all(|pair| (pair[1][0] - pair[0][0]).as_micros() == gap_us));
    }
}

#[test]
fn after_a_pause_the_pacer_makes_good_half_of_one_gap() {
    let network = transfer(30, |tcp| tcp.pacing = true).finish();
    let at = |segment| network.log.iter().find(|it| it.segment() == Some(segment)).unwrap().at;
    // The first ACK makes the window 11, and all ten make it 20.
    let gaps_us = [11, 13, 15].map(|segment| (at(segment + 1) - at(segment)).as_micros());
    assert_eq!(gaps_us, [100_000 / 22, 5000, 5000]);
}

#[test]
fn the_ack_of_a_retransmission_is_timed_by_its_timestamp() {
    let rtt_of_repair = |timestamps| {
        let network = transfer(5, |tcp| tcp.timestamps = timestamps).losing(|it| it == 0).finish();
        let records = &network.sides[CLIENT].records;
        records.iter().find(|ack| ack.bytes_acked > 0).unwrap().rtt
    };
    assert_eq!([true, false].map(rtt_of_repair), [Some(RTT), None]);
}

#[test]
fn one_ack_releases_no_more_than_the_burst_limit() {
    let mut network = transfer(155, |tcp| (tcp.burst, tcp.initial_window) = (Some(5), Some(1000)));
    // The server's FIN would be one more ACK.
    network.sides[SERVER].unwritten = None;
    network.run_until(Moment::after_origin(SECOND));
    assert_eq!(network.rounds(), [5, 25, 125]);
}

#[test]
fn under_a_burst_limit_without_sack_a_duplicate_ack_releases_two_segments() {
    let network = transfer(3000, |tcp| (tcp.burst, tcp.sack) = (Some(5), false))
        .losing(|segment| (400..600).contains(&segment) && segment % 2 == 0)
        .finish();
    let sent_at =
        |at| network.log.iter().filter(|sent| sent.at == at && sent.segment().is_some()).count();
    let steps = network.sides[CLIENT].records.windows(2);
    let duplicates = steps.filter(|step| step[0].bytes_acked == step[1].bytes_acked);
    let with_room = duplicates.filter(|step| step[1].in_flight + 5 <= step[1].cwnd);
    assert_eq!(with_room.map(|step| sent_at(step[1].at)).max(), Some(2));
}

#[test]
fn probes_reopen_a_closed_window_when_the_update_is_lost() {
    let mut network = Network::new(Config { receive_buffer: 4 * MSS as u32, ..config() }, 8 * MSS)
        .with(|sent| when(sent.at == Moment::after_origin(2 * SECOND), Fate::Drop));
    network.sides[SERVER].reads_from = Moment::after_origin(2 * SECOND);
    let mut network = network.finish();
    let probes = network
        .log
        .iter()
        .filter(|sent| sent.from == CLIENT && sent.at > Moment::after_origin(3 * RTT));
    let times: Vec<_> = probes.map(|sent| sent.at.since_origin().as_millis()).collect();
    assert_eq!(times[..4], [500, 1100, 2300, 2400]);
    let stats = network.stats();
    assert_eq!((stats.rwnd_limited / MILLISECOND, stats.counters.retransmits), (2300, 0));
}

#[test]
fn a_lost_syn_ack_counts_once_though_both_sides_time_out() {
    let rule = Choice { name: "tsl".into(), parameters: Default::default() };
    let mut network = transfer(0, |tcp| tcp.syn_loss = Some(rule)).with(|sent| {
        when(sent.from == SERVER && sent.at < Moment::after_origin(SECOND), Fate::Drop)
    });
    network.sides[SERVER].unwritten = Some(20 * MSS);
    let mut network = network.finish();
    let times = network.connection(SERVER).syn_times();
    assert_eq!((times.len(), times[1] - times[0]), (2, SECOND));
    assert_eq!(network.sides[SERVER].changes[0].cwnd, 5);
}

#[test]
fn an_unanswered_syn_is_repeated_and_a_refused_one_is_not() {
    let mut network = transfer(1, |_| {}).with(|_| Fate::Drop);
    network.run_until(Moment::after_origin(3600 * SECOND));
    assert_eq!(
        network.connection(CLIENT).syn_times(),
        [0, 1, 3, 7, 15, 31, 63].map(|s| Moment::after_origin(s * SECOND))
    );
    assert_eq!(network.connection(CLIENT).outcome(), Some(Err(Failure::TimedOut)));

    let mut network = transfer(1, |_| {}).with(|_| Fate::Drop);
    network.run_until(Moment::ORIGIN);
    let reset = refusal(&network.log[0].transmit.header, &[]).unwrap();
    network.connection(CLIENT).handle_segment(Moment::after_origin(RTT), &reset, &[]);
    assert_eq!(network.connection(CLIENT).outcome(), Some(Err(Failure::Refused)));
}

#[test]
fn only_an_exact_reset_ends_the_connection() {
    let mut network = transfer(1000, |_| {});
    network.run_until(Moment::after_origin(3 * RTT));
    let now = network.now;
    let blind =
        SegmentHeader { rst: true, seq: config().initial_seq + 100, ..SegmentHeader::default() };
    network.connection(CLIENT).handle_segment(now, &blind, &[]);
    assert_eq!(network.connection(CLIENT).outcome(), None);
    network.connection(CLIENT).abort(now);
    network.take_turn(CLIENT);
    network.run_until(Moment::after_origin(SECOND));
    assert_eq!(network.connection(SERVER).outcome(), Some(Err(Failure::Reset)));
}

#[test]
fn recovery_is_linear_in_the_losses() {
    let visits_per_loss = |losses: u64| {
        let mut config = Config { mss: 100, ..config() };
        config.settings.initial_window = Some(2 * losses as u32);
        let mut network = Network::new(config, 6 * losses * 88).with(move |sent| {
            let segment = sent.transmit.payload.start / 88;
            let chosen = (1000..1000 + 2 * losses).contains(&segment) && segment % 2 == 0;
            when(sent.original().is_some() && chosen, Fate::Drop)
        });
        network = network.finish();
        let counters = network.stats().counters;
        assert_eq!((counters.retransmits, counters.timeouts), (losses, 0));
        network.connection(CLIENT).stream().unwrap().sender.board().visits / losses
    };
    let (few, many) = (visits_per_loss(1000), visits_per_loss(16_000));
    assert!(many <= few + 1 && many < 40, "{few} and {many}");
}

#[test]
fn memory_follows_the_window_and_not_the_transfer() {
    let config = Config { receive_buffer: 50 * MSS as u32, ..config() };
    let network = Network::new(config, 5000 * MSS).losing(|segment| segment % 500 == 99).finish();
    assert!(network.sides[CLIENT].most_entries <= 3 * 50);
}
