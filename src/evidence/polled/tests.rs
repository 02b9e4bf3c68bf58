//! Made-up reports and logs, in each of the ways in which people keep them.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::{Value, json};

use crate::error::Result;
use crate::evidence::{Choice, Evidence, read};
use crate::results::Cause;

fn read_text(text: impl AsRef<[u8]>) -> Result<Evidence> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    read(file.path(), &Choice::default())
}

/// The three parts of a test of 10 Mbit/s for 3 s, with a queue that fills.
fn iperf_parts() -> (Value, Vec<Value>, Value) {
    let socket = json!({"socket": 5, "local_host": "10.0.0.1", "local_port": 40000, "remote_host": "10.0.0.2", "remote_port": 5201});
    let interval = |rtt_ms: u32| json!({"streams": [{"socket": 5, "seconds": 1, "bytes": 1_300_000, "retransmits": 2, "snd_cwnd": 144_800, "rtt": 1000 * rtt_ms}]});
    let total = |bytes: u32| json!({"socket": 5, "seconds": 3, "bytes": bytes, "retransmits": 6});
    (
        json!({"connected": [socket], "tcp_mss_default": 1448, "test_start": {"protocol": "TCP"}}),
        [50, 80, 110].map(interval).into(),
        json!({"streams": [{"sender": total(3_900_000), "receiver": total(3_750_000)}], "sender_tcp_congestion": "cubic"}),
    )
}

fn whole_test() -> String {
    let (start, intervals, end) = iperf_parts();
    format!("{:#}\n", json!({"start": start, "intervals": intervals, "end": end}))
}

fn streamed_test() -> String {
    let (start, intervals, end) = iperf_parts();
    let events =
        [("start", start)].into_iter().chain(intervals.into_iter().map(|it| ("interval", it)));
    events
        .chain([("end", end)])
        .map(|(event, data)| format!("{}\n", json!({"event": event, "data": data})))
        .collect()
}

/// Three looks at a socket that its receiver holds to 1 MB a second.
fn sockets(stamp: fn(u32) -> String, separator: &str) -> String {
    let look = |second: u32| {
        format!(
            "{}State Recv-Q Send-Q Local Address:Port Peer Address:Port\nESTAB 0 9000 [::1]:40000 [::2]:443{separator}\
             cubic wscale:7,7 rto:304 rtt:100.2/0.1 mss:1448 cwnd:200 bytes_acked:{second}000000 send 9Mbps busy:{second}000ms \
             rwnd_limited:{}ms(90.0%) retrans:0/4 minrtt:100 snd_wnd:100000\n",
            stamp(second),
            900 * second
        )
    };
    (1..=3).map(look).collect()
}

#[test]
fn iperfs_report_reads_the_same_whole_and_streamed_and_a_log_can_hold_several() {
    for text in
        [whole_test(), streamed_test(), format!("\u{feff}{}", whole_test().replace('\n', "\r\n"))]
    {
        let transfer = read_text(text).unwrap().transfers.remove(0);
        let metrics = &transfer.metrics;
        assert_eq!([metrics.bytes, metrics.retransmits], [Some(3_750_000), Some(6)]);
        assert_eq!((metrics.goodput_mbps, metrics.rtt_max_ms), (Some(10.0), Some(110.0)));
        assert_eq!(transfer.explanation.unwrap().cause, Cause::FullLink);
    }
    let both = read_text(whole_test().repeat(2)).unwrap().transfers;
    assert_eq!(Vec::from_iter(both.into_iter().map(|it| it.span)), [0.0..3.0, 3.0..6.0]);
    let streamed = streamed_test();
    let cut = read_text(&streamed[..streamed.len() - 20]).unwrap();
    assert_eq!((cut.transfers[0].metrics.bytes, cut.remarks.len()), (Some(3_900_000), 1));
}

#[test]
fn a_log_of_ss_reads_the_same_with_any_stamps_and_on_one_line() {
    for text in [
        sockets(|_| String::new(), "\n\t "),
        sockets(|second| format!("179821458{second}.5\n"), "\n\t "),
        sockets(|second| format!("Fri Dec 25 16:03:0{second} UTC 2026\r\n"), " "),
    ] {
        let transfer = read_text(&text).unwrap().transfers.remove(0);
        let metrics = &transfer.metrics;
        assert_eq!([metrics.bytes, metrics.retransmits], [Some(3_000_000), Some(4)], "{text}");
        assert_eq!((metrics.goodput_mbps, metrics.rtt_min_ms), (Some(8.0), Some(100.0)));
        assert_eq!((transfer.to.as_str(), transfer.cc.as_deref()), ("[::2]:443", Some("cubic")));
        assert_eq!(transfer.explanation.unwrap().cause, Cause::Receiver);
    }
}

#[test]
fn no_damage_makes_a_reader_panic_or_give_a_number_that_is_none() {
    let originals =
        [whole_test(), streamed_test(), sockets(|second| format!("{second}\n"), "\n\t ")];
    let count = std::env::var("TESTBED_TEST_MUTATIONS").map_or(3000, |text| text.parse().unwrap());
    let mut read = 0;
    for seed in 0..count {
        let mut rng = Pcg64::seed_from_u64(seed);
        let mut text = originals[seed as usize % originals.len()].clone();
        for _ in 0..rng.random_range(1..4) {
            let digits =
                Vec::from_iter(text.match_indices(|c: char| c.is_ascii_digit()).map(|it| it.0));
            let place = digits[rng.random_range(0..digits.len())];
            let odd = ["0", "", "-1", "1e300", "99999999999999999999", "1e-300", ":", "é", "\n"];
            text.replace_range(place..=place, odd[rng.random_range(0..odd.len())]);
        }
        let Ok(evidence) = read_text(&text) else { continue };
        read += 1;
        for transfer in evidence.transfers {
            let shown =
                format!("{:?} {:?} {:?}", transfer.metrics, transfer.explanation, transfer.path);
            assert!(
                !shown.contains("NaN") && !shown.contains(" inf") && !shown.contains("(inf"),
                "seed {seed}: {shown}"
            );
        }
    }
    assert!(read > count / 4, "only {read} files got as far as being measured");
}
