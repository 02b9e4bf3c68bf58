use super::*;

fn start(slow_start: &str) -> Sender {
    Sender::new(&settings("reno", slow_start))
}

#[test]
fn standard_doubles_up_to_ssthresh_and_only_while_the_window_is_used() {
    let mut sender =
        Sender::new(&TcpSettings { ssthresh: Some(50), ..settings("reno", "standard") });
    sender.ack.cwnd_limited = false;
    assert_eq!(sender.windows(1, 100), [10]);
    sender.ack.cwnd_limited = true;
    assert_eq!(sender.windows(5, 100), [20, 40, 50, 51, 52]);
    assert_eq!(sender.exits(), [(ExitReason::Ssthresh, 50)]);
}

/// The cases agree with the tests of neqo, quiche and s2n-quic.
#[test]
fn both_versions_of_hystart_pp_trigger_on_the_same_rises() {
    let cases = [
        (100, 120, 8, true),
        (10, 15, 8, true),
        (200, 218, 8, true),
        (112, 126, 8, true),
        (100, 105, 8, false),
        (100, 112, 8, false),
        (100, 120, 7, false),
    ];
    for (name, next) in [("hystart++", Phase::Conservative), ("hystart++-lss", Phase::Limited)] {
        for (last, current, samples, triggers) in cases {
            let phase = start(name).round_of(8, last).round_of(samples, current).phase();
            let expected = if triggers { next } else { Phase::SlowStart };
            assert_eq!(phase, expected, "{name}: {last} then {current}");
        }
        assert_eq!(start(name).round_of(50, 500).phase(), Phase::SlowStart, "no last round");
    }
}

fn conservative() -> Sender {
    let mut sender = start("hystart++");
    sender.round_of(8, 112).round_of(8, 126);
    sender
}

#[test]
fn hystart_pp_resumes_only_strictly_below_the_baseline() {
    assert_eq!(conservative().round_of(8, 130).phase(), Phase::Conservative);
    assert_eq!(conservative().round_of(8, 126).phase(), Phase::Conservative);
    assert_eq!(conservative().round_of(7, 125).phase(), Phase::Conservative);
    assert_eq!(conservative().round_of(8, 125).phase(), Phase::SlowStart);
}

#[test]
fn hystart_pp_counts_acks_as_the_rfc_says() {
    assert_eq!(conservative().ack(1000, None), 250);
    assert_eq!(start("hystart++").ack(100 * MSS, None), 8 * MSS);
    let paced = TcpSettings { pacing: true, ..settings("reno", "hystart++") };
    assert_eq!(Sender::new(&paced).ack(100 * MSS, None), 100 * MSS);
}

#[test]
fn hystart_pp_ends_after_five_conservative_rounds_of_which_the_first_is_partial() {
    let mut sender = conservative();
    assert_eq!(sender.windows(4, 130), [31, 39, 49, 61]);
    assert_eq!(sender.exits(), []);
    assert_eq!(sender.round_of(1, 130).exits(), [(ExitReason::Delay, 61)]);
    assert_eq!((sender.phase(), sender.ssthresh()), (Phase::Avoidance, Some(61)));
}

#[test]
fn congestion_ends_start_up_once_with_the_window_before_the_reduction() {
    let mut sender = conservative();
    sender.controller.handle_congestion(Moment::ORIGIN, Signal::Ecn);
    sender.controller.handle_congestion(Moment::ORIGIN, Signal::Loss);
    assert_eq!((sender.phase(), sender.cwnd()), (Phase::Recovery, 12));
    assert_eq!(sender.ack(MSS, None), 0);
    sender.controller.handle_recovered(Moment::ORIGIN);
    sender.lose_and_recover();
    assert_eq!(sender.exits(), [(ExitReason::Ecn, 25)]);
}

#[test]
fn a_spurious_loss_gives_the_window_back_to_the_algorithm() {
    let mut sender = conservative();
    sender.lose_and_recover();
    sender.controller.handle_spurious(Moment::ORIGIN);
    assert_eq!((sender.phase(), sender.cwnd(), sender.ssthresh()), (Phase::Conservative, 25, None));
    assert_eq!(sender.ack(1000, None), 250);
}

#[test]
fn only_hystart_and_limited_run_again_after_a_time_out() {
    for algorithm in Role::SlowStart.algorithms() {
        let big = TcpSettings { initial_window: Some(1000), ..settings("reno", algorithm.name) };
        let mut sender = Sender::new(&big);
        sender.controller.handle_timeout(Moment::ORIGIN);
        sender.controller.handle_timeout(Moment::ORIGIN);
        assert_eq!((sender.cwnd(), sender.ssthresh()), (1, Some(500)), "halved once");
        sender.controller.handle_recovered(Moment::ORIGIN);
        sender.windows(6, 100);
        let doubled = sender.windows(2, 200) == [128, 256];
        assert_eq!(doubled, !["hystart", "limited"].contains(&algorithm.name), "{algorithm:?}");
    }
}

#[test]
fn the_draft_adds_a_segment_per_ack_then_a_quarter_of_ssthresh_per_round() {
    assert_eq!(start("hystart++-lss").ack(2 * MSS, None), MSS);
    let small = TcpSettings { initial_window: Some(1), ..settings("reno", "hystart++-lss") };
    assert_eq!(Sender::new(&small).round_of(2, 100).round_of(8, 200).phase(), Phase::SlowStart);

    let mut sender = start("hystart++-lss");
    sender.round_of(383, 100).round_of(8, 120);
    assert_eq!(sender.ssthresh(), Some(400));
    // Each ACK adds 100 / cwnd, and a round's ACKs are those of the window at its start.
    assert_eq!(sender.windows(3, 50), [490, 581, 674]);
    assert_eq!((sender.phase(), sender.exits()), (Phase::Limited, vec![]));
}

#[test]
fn the_draft_follows_congestion_avoidance_when_that_is_faster() {
    let after_100_rounds = |cc| {
        let mut sender = Sender::new(&settings(cc, "hystart++-lss"));
        *sender.round_of(8, 100).round_of(8, 200).windows(100, 200).last().unwrap()
    };
    // 25 + 100 * 25 / 4 against 25 + 0.4 * (20 s)^3.
    assert!((630..=650).contains(&after_100_rounds("reno")));
    assert!((3100..=3400).contains(&after_100_rounds("cubic")));
}

#[test]
fn hystart_ends_on_a_train_of_half_the_rtt_or_all_of_it_when_paced() {
    let exit = |slow_start, pacing, spacing| {
        let mut sender = Sender::new(&TcpSettings { pacing, ..settings("cubic", slow_start) });
        sender.spacing = spacing;
        sender.round_of(10, 100).round_of(200, 100).exits()
    };
    // The first gaps of 1 ms to add up to more than (100 + 1) / 2 and 100 + 1 ms.
    assert_eq!(exit("hystart", false, MILLISECOND), [(ExitReason::AckTrain, 20 + 51)]);
    assert_eq!(exit("hystart", true, MILLISECOND), [(ExitReason::AckTrain, 20 + 102)]);
    assert_eq!(exit("hystart", false, 3 * MILLISECOND), []);
    assert_eq!(exit("hystart detect=delay", false, MILLISECOND), []);
}

#[test]
fn hystart_compares_the_ninth_sample_with_the_least_rtt_of_the_connection() {
    let exit = |slow_start, samples, rtt_ms| {
        start(slow_start).round_of(10, 80).round_of(10, 86).round_of(samples, rtt_ms).exits()
    };
    assert_eq!(exit("hystart", 9, 91), [(ExitReason::Delay, 38)]);
    assert_eq!(exit("hystart", 8, 91), []);
    assert_eq!(exit("hystart", 20, 90), []);
    assert_eq!(exit("hystart detect=train", 20, 200), []);
    assert_eq!(exit("hystart low_window=100", 20, 200), []);
}

#[test]
fn hystart_alone_lowers_ssthresh_in_a_recovery_and_only_once() {
    let threshold_after = |slow_start, windows: &[u32]| {
        let mut sender = start(slow_start);
        sender.round_of(10, 100).round_of(80, 100);
        sender.controller.handle_congestion(sender.ack.now, Signal::Loss);
        let late =
            Ack { rtt: Some(150 * MILLISECOND), snd_una: sender.ack.snd_nxt + 1, ..sender.ack };
        for window in windows {
            sender.controller.watch(&Ack { snd_nxt: u64::MAX, ..late }, *window);
        }
        sender.controller.handle_recovered(sender.ack.now);
        assert_eq!(sender.exits(), [(ExitReason::Loss, 100)]);
        assert_eq!(sender.ssthresh(), Some(sender.cwnd()));
        sender.cwnd()
    };
    let falling: Vec<u32> = (20..60).rev().collect();
    // Reno's threshold is 50, and 41 is the ninth window below it.
    assert_eq!(threshold_after("hystart", &falling), 41);
    assert_eq!(threshold_after("hystart", &[50; 40]), 50);
    assert_eq!(threshold_after("hystart++", &falling), 50);
}

#[test]
fn limited_adds_one_over_k_above_max_ssthresh() {
    let increase = |cwnd, acks| {
        let settings = TcpSettings { initial_window: Some(cwnd), ..settings("reno", "limited") };
        Sender::new(&settings).round_of(acks, 100).controller.cwnd() - u64::from(cwnd) * MSS
    };
    assert_eq!([100, 101, 149, 150, 200].map(|cwnd| increase(cwnd, 1)), [1000, 500, 500, 333, 250]);
    assert_eq!(increase(83_000, 1660), MSS, "less than a byte for each ACK, but not lost");
}

#[test]
fn hoe_sets_ssthresh_to_the_rate_of_the_first_acks_times_the_rtt() {
    for window in [10, 1] {
        let mut sender =
            Sender::new(&TcpSettings { initial_window: Some(window), ..settings("reno", "hoe") });
        sender.spacing = MILLISECOND / 5;
        sender.windows(10, 100);
        assert_eq!(sender.exits(), [(ExitReason::Ssthresh, 500)]);
    }
}

#[test]
fn enhanced_is_linear_under_a_backlog_and_halves_its_pace_after_each() {
    let mut sender =
        Sender::new(&TcpSettings { initial_window: Some(98), ..settings("reno", "enhanced") });
    let mut ack = |rtt_ms| (sender.ack(MSS, Some(rtt_ms * MILLISECOND)), sender.phase());
    assert_eq!(ack(97), (1000, Phase::SlowStart));
    assert_eq!(ack(100), (1000, Phase::SlowStart), "N = 99 * 3 / 100");
    assert_eq!(ack(100), (10, Phase::Linear), "N = 100 * 3 / 100");
    assert_eq!(ack(120), (10, Phase::Linear));
    assert_eq!(ack(97), (500, Phase::Adjustive));
    assert_eq!(ack(120), (10, Phase::Linear));
    assert_eq!(ack(97), (250, Phase::Adjustive));
    let growth: Vec<u64> = (0..8).map(|_| [ack(120), ack(97)][1].0).collect();
    assert!(growth[5..].iter().all(|bytes| (9..=10).contains(bytes)), "never below 1 / cwnd");
}

#[test]
fn enhanced_can_count_the_crossings_of_one_round_as_one() {
    let settings = settings("reno", "enhanced once_per_round=true");
    let mut sender = Sender::new(&TcpSettings { initial_window: Some(100), ..settings });
    for expected in [500, 250] {
        sender.round_of(1, 100);
        let growth = [120, 100, 120, 100].map(|rtt_ms| sender.ack(MSS, Some(rtt_ms * MILLISECOND)));
        assert_eq!([growth[1], growth[3]], [expected; 2]);
    }
}

#[test]
fn a_lost_syn_changes_the_first_window_and_threshold() {
    let cases = [
        (None, Some(100), [(10, Some(100)), (10, Some(100)), (1, Some(100))]),
        (Some("rfc5681"), None, [(10, None), (1, Some(2)), (1, Some(2))]),
        (Some("tsl"), None, [(10, None), (5, None), (1, Some(2))]),
        (Some("tsl"), Some(100), [(10, Some(100)), (5, Some(50)), (1, Some(2))]),
        (Some("tsl min_window=7"), Some(20), [(10, Some(20)), (7, Some(16)), (1, Some(2))]),
    ];
    for (name, ssthresh, expected) in cases {
        let syn_loss = name.map(|name| choose(Role::SynLoss, name));
        let settings = TcpSettings { syn_loss, ssthresh, ..settings("reno", "") };
        let senders = [0, 1, 2].map(|losses| Sender::after_syn_losses(&settings, losses));
        assert_eq!(senders.map(|sender| (sender.cwnd(), sender.ssthresh())), expected, "{name:?}");
    }
}
