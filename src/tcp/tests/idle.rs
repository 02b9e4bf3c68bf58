//! The window after a pause, on a path of 100 ms whose time-out is about 300 ms.

use super::network::{CLIENT, MSS, Network, RTT, SERVER, config};
use crate::congestion::{Cc, Choice, Phase, Role, Stack};
use crate::units::{MILLISECOND, Moment, SECOND, Span};

/// Sends 150 segments, the last of them at 400 ms, and more at `resumed`. Returns the window and
/// the threshold at that time, and the last phase.
fn resume(ssthresh: Option<u32>, resumed: Span, restarts: bool) -> (u32, Option<u32>, Phase) {
    let mut config = config();
    config.settings.ssthresh = ssthresh;
    let mut network = Network::new(config, 0);
    (network.sides[CLIENT].unwritten, network.sides[SERVER].unwritten) = (None, None);
    network.run_until(Moment::after_origin(RTT + MILLISECOND));
    network.connection(CLIENT).stream().unwrap().sender.write(150 * MSS);
    network.take_turn(CLIENT);
    let resumed = Moment::after_origin(resumed);
    network.run_until(resumed);
    network.connection(CLIENT).stream().unwrap().sender.resume(resumed, restarts);
    network.take_turn(CLIENT);
    let stats = network.stats();
    (stats.cwnd, stats.ssthresh, network.sides[CLIENT].changes.last().unwrap().phase)
}

#[test]
fn the_window_halves_for_each_time_out_of_idleness_down_to_the_first() {
    let windows = [600, 850, 1200, 9000].map(|ms| resume(None, ms * MILLISECOND, true).0);
    assert_eq!(windows, [160, 80, 40, 10]);
    assert_eq!(resume(None, 9 * SECOND, false), (160, None, Phase::SlowStart));
}

#[test]
fn a_restart_is_slow_start_up_to_the_threshold() {
    assert_eq!(resume(Some(40), 9 * SECOND, true), (10, Some(40), Phase::SlowStart));
    assert_eq!(resume(Some(40), 9 * SECOND, false).2, Phase::Avoidance);
}

#[test]
fn cubic_does_not_count_the_wait_for_a_request_as_time_to_grow() {
    let window_after = |pause: Span| {
        let mut config = config();
        config.settings.cc = Cc::Named(Choice::new(Role::Cc, Stack::Userspace, "cubic").unwrap());
        config.settings.ssthresh = Some(10);
        let mut network = Network::new(config, 0);
        (network.sides[CLIENT].unwritten, network.sides[SERVER].unwritten) = (None, None);
        network.run_until(Moment::after_origin(2 * RTT));
        for wait in [pause, SECOND] {
            // The server asks, and the client answers.
            network.connection(SERVER).stream().unwrap().sender.write(1);
            network.take_turn(SERVER);
            network.run_until(network.now + RTT / 2 + MILLISECOND);
            let now = network.now;
            let sender = &mut network.connection(CLIENT).stream().unwrap().sender;
            sender.resume(now, false);
            sender.write(30 * MSS);
            network.take_turn(CLIENT);
            network.run_until(now + wait);
            network.now = now + wait;
        }
        network.stats().cwnd
    };
    assert_eq!(window_after(60 * SECOND), window_after(SECOND));
}
