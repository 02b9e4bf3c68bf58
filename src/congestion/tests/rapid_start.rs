use super::*;

fn after_handshake(losses: u32, rtt_ms: u64) -> Sender {
    Sender::connect(
        &settings("cubic", "rapid-start"),
        &Memory::default(),
        losses,
        Some(rtt_ms * MILLISECOND),
    )
}

/// A sender that has just met congestion with a full window.
fn congested(cc: &str, cwnd: u32, signal: Signal) -> Sender {
    let settings = TcpSettings { initial_window: Some(cwnd), ..settings(cc, "rapid-start") };
    let mut sender = Sender::new(&settings);
    sender.controller.handle_congestion(Moment::ORIGIN, signal);
    sender.settle(0, 0, cwnd.into());
    sender
}

#[test]
fn the_first_flight_is_doubled_and_takes_a_round_trip_unless_a_syn_was_lost() {
    let start = |sender: Sender| (sender.cwnd(), sender.controller.pacing_rate());
    assert_eq!(start(after_handshake(0, 100)), (20, Some(200 * MSS)));
    assert_eq!(start(after_handshake(1, 100)), (10, None));
}

#[test]
fn the_first_flight_is_not_doubled_if_that_would_end_start_up() {
    let start = |ssthresh| {
        let settings = TcpSettings { ssthresh: Some(ssthresh), ..settings("cubic", "rapid-start") };
        let sender = Sender::connect(&settings, &Memory::default(), 0, Some(100 * MILLISECOND));
        (sender.cwnd(), sender.controller.pacing_rate())
    };
    assert_eq!([20, 21].map(start), [(10, Some(100 * MSS)), (20, Some(200 * MSS))]);
}

#[test]
fn it_triples_up_to_the_lower_of_two_thresholds_and_paces_to_match() {
    for (least, threshold) in [(100, 104), (20, 22)] {
        let mut sender = after_handshake(0, least);
        sender.ack.totals.srtt_us = 1_000_000;
        assert_eq!(sender.windows(2, threshold), [60, 180]);
        assert_eq!(sender.controller.pacing_rate(), Some(3 * 180 * MSS));
        assert_eq!(sender.windows(1, threshold + 1), [360]);
        assert_eq!(sender.controller.pacing_rate(), Some(2 * 360 * MSS));
    }
}

#[test]
fn the_recovery_ends_at_beta_times_what_the_path_held() {
    for (cc, cwnd, lost, silence, end) in [
        ("cubic", 300, 200, 270, 70),
        ("cubic", 200, 100, 180, 70),
        ("reno", 300, 200, 250, 50),
        ("reno", 200, 100, 166, 50),
    ] {
        let mut sender = congested(cc, cwnd, Signal::Loss);
        assert_eq!((sender.cwnd(), sender.controller.pacing_rate()), (silence, None));
        assert_eq!(sender.settle(100, lost, 0), end);
        // These are retransmissions and later data.
        assert_eq!(sender.settle(50, 5, 0), end);
        sender.controller.handle_recovered(Moment::ORIGIN);
        assert_eq!((sender.ssthresh(), sender.phase()), (Some(end), Phase::Avoidance));

        sender.controller.handle_congestion(Moment::ORIGIN, Signal::Loss);
        sender.settle(1, 1, 10);
        assert!(!sender.controller.steers_recovery());
    }
}

#[test]
fn a_mark_alone_gives_the_usual_reduction_and_no_loss_goes_below_a_third_of_it() {
    assert_eq!(congested("cubic", 300, Signal::Ecn).settle(300, 0, 0), 210);
    assert_eq!(congested("cubic", 300, Signal::Loss).settle(10, 290, 0), 70);
}

#[test]
fn it_is_refused_without_sack() {
    let error = TcpSettings { sack: false, ..settings("reno", "rapid-start") }.validate();
    assert!(error.unwrap_err().message().contains("without SACK"));
}
