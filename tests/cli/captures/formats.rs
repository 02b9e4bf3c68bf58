//! One transfer in each of the forms in which people capture it, with tshark as the judge.

use std::io::Write;
use std::process::Command;

use serde_json::Value;

use super::{AT_RECEIVER, AT_SENDER, largest, record, topology};
use crate::support::{Sandbox, text};

const LOSSY: &str = "rate: 20mbit, delay: 20ms, forward: {loss: 1%}";
const FILE_HEADER: usize = 24;
const ETHERNET: usize = 14;

/// The frames of one of testbed's own captures, each with the eight bytes of its time.
fn frames(file: &[u8]) -> Vec<(&[u8], &[u8])> {
    let (mut rest, mut frames) = (&file[FILE_HEADER..], Vec::new());
    while let Some((head, after)) = rest.split_at_checked(16) {
        let (frame, after) = after.split_at(word(file, &head[8..12]) as usize);
        frames.push((&head[..8], frame));
        rest = after;
    }
    frames
}

/// Four bytes in the byte order of `file`.
fn word(file: &[u8], bytes: &[u8]) -> u32 {
    let bytes = bytes.try_into().unwrap();
    if file[0] == 0xa1 { u32::from_be_bytes(bytes) } else { u32::from_le_bytes(bytes) }
}

/// The capture with another link type, in which `change` has replaced each frame.
fn rewritten(file: &[u8], link_type: u32, change: impl Fn(&[u8]) -> Vec<u8>) -> Vec<u8> {
    let bytes =
        |number: u32| if file[0] == 0xa1 { number.to_be_bytes() } else { number.to_le_bytes() };
    let mut new = [&file[..FILE_HEADER - 4], &bytes(link_type)].concat();
    for (time, frame) in frames(file) {
        let frame = change(frame);
        new.extend([time, &bytes(frame.len() as u32), &bytes(frame.len() as u32), &frame].concat());
    }
    new
}

fn wireshark(sandbox: &Sandbox, line: &str) -> String {
    let output =
        Command::new("sh").args(["-ec", line]).current_dir(sandbox.root()).output().unwrap();
    assert!(output.status.success(), "{line}: {}", text(&output.stderr));
    text(&output.stdout)
}

fn figures(record: &Value) -> [&Value; 5] {
    ["bytes", "retransmits", "fct_ms", "rtt_min_ms", "cause"].map(|name| &record[name])
}

#[test]
fn each_link_type_gives_what_tshark_finds() {
    for ip in ["4", "6"] {
        let sandbox = Sandbox::new();
        record(&sandbox, &topology("[a, b]", LOSSY), &format!("size: 1MB, ip: {ip}"));
        let file = std::fs::read(sandbox.path(AT_SENDER)).unwrap();
        let family = if ip == "4" { 2 } else { 24 };
        type Head = fn(&[u8], u8) -> Vec<u8>;
        let heads: [(u32, Head); 6] = [
            (1, |old, _| old.to_vec()),
            (1, |old, _| [&old[..12], &[0x88, 0xa8, 0, 5, 0x81, 0, 0, 7], &old[12..]].concat()),
            (113, |old, _| [&[0, 4, 0, 1, 0, 6], &old[6..12], &[0, 0], &old[12..]].concat()),
            (276, |old, _| {
                [&old[12..], &[0, 0, 0, 0, 0, 2, 0, 1, 4, 6], &old[6..12], &[0, 0]].concat()
            }),
            (101, |_, _| Vec::new()),
            (0, |_, family| vec![family, 0, 0, 0]),
        ];
        for (link_type, head) in heads {
            let change = |frame: &[u8]| {
                [head(&frame[..ETHERNET], family), frame[ETHERNET..].to_vec()].concat()
            };
            sandbox.write("typed.pcap", rewritten(&file, link_type, change));
            let read = largest(&sandbox, "typed.pcap");
            let fields = "-e tcp.dstport -e tcp.len -e tcp.ack -e tcp.analysis.ack_rtt -e tcp.analysis.retransmission -e tcp.analysis.out_of_order";
            let listing =
                wireshark(&sandbox, &format!("tshark -r typed.pcap -Y tcp -T fields {fields}"));
            let rows = listing.lines().map(|line| Vec::from_iter(line.split('\t')));
            let (data, acks): (Vec<_>, Vec<_>) = rows.partition(|row| row[0] == "10000");
            let resent = data.iter().filter(|row| row[1] != "0" && row[4..] != ["", ""]).count();
            let column =
                |place: usize| acks.iter().filter_map(move |row| row[place].parse::<f64>().ok());
            // tshark's last ACK counts the SYN and the FIN.
            assert_eq!(
                read["bytes"].as_f64(),
                Some(column(2).fold(0.0, f64::max) - 2.0),
                "{link_type}"
            );
            assert!(resent > 3 && read["retransmits"] == resent, "{link_type}: {resent}, {read}");
            super::assert_within(&read["rtt_min_ms"], 1e3 * column(3).fold(1.0, f64::min), 0.001);
        }
    }
}

#[test]
fn a_capture_reads_the_same_however_it_was_kept() {
    let sandbox = Sandbox::new();
    record(&sandbox, &topology("[a, b]", LOSSY), "size: 1MB");
    let plain = largest(&sandbox, AT_SENDER);
    let file = std::fs::read(sandbox.path(AT_SENDER)).unwrap();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(&file).unwrap();
    sandbox.write("gzip", gzip.finish().unwrap());
    let level = ruzstd::encoding::CompressionLevel::Fastest;
    let halves =
        file.chunks(file.len() / 2).map(|half| ruzstd::encoding::compress_to_vec(half, level));
    sandbox.write("zstd", halves.flatten().collect::<Vec<u8>>());
    wireshark(
        &sandbox,
        &format!(
            "xz -0 <{AT_SENDER} >xz
             editcap -F pcapng {AT_SENDER} pcapng
             editcap -F pcap {AT_SENDER} microseconds
             editcap -F modpcap {AT_SENDER} modified
             editcap -s 96 {AT_SENDER} cut
             mergecap -w mirrored {AT_SENDER} {AT_SENDER}"
        ),
    );
    for name in ["gzip", "zstd", "xz", "pcapng", "cut", "mirrored"] {
        assert_eq!(figures(&largest(&sandbox, name)), figures(&plain), "{name}");
    }
    // The modified format has no nanoseconds.
    let rounded = largest(&sandbox, "microseconds");
    assert_eq!(figures(&largest(&sandbox, "modified")), figures(&rounded));
    assert_eq!(figures(&rounded)[..2], figures(&plain)[..2]);
    // On two interfaces, each packet is seen before the bottleneck and after it.
    wireshark(&sandbox, &format!("mergecap -I none -w both {AT_SENDER} {AT_RECEIVER}"));
    let both = largest(&sandbox, "both");
    assert_eq!(figures(&both)[..2], figures(&plain)[..2]);
    assert!(sandbox.ok(&["report", "both"]).contains("frames twice"));
}

#[test]
fn a_capture_that_lacks_its_start_or_its_end_says_so() {
    let sandbox = Sandbox::new();
    record(&sandbox, &topology("[a, b]", "rate: 10mbit, delay: 20ms, queue: 30p"), "size: 5MB");
    let file = std::fs::read(sandbox.path(AT_SENDER)).unwrap();
    sandbox.write("early.pcap", &file[..file.len() / 2 + 1]);
    wireshark(&sandbox, &format!("editcap {AT_SENDER} late.pcap 1-500"));
    for (name, words) in
        [("early.pcap", "ends within a record"), ("late.pcap", "lacks the handshake")]
    {
        assert!(sandbox.ok(&["report", name]).contains(words), "{name}");
        let read = largest(&sandbox, name);
        assert_eq!(
            (&read["fct_ms"], read["cause"].as_str()),
            (&Value::Null, Some("full-link")),
            "{read}"
        );
        super::assert_within(&read["goodput_mbps"], 9.3, 0.05);
        super::assert_within(&sandbox.json(&["fit", name, "--json"])["rate_mbps"], 10.0, 0.01);
    }
}

#[test]
fn many_connections_get_one_table_and_a_report_has_no_payload_nor_a_hidden_address() {
    const SECRET: &[u8] = b"hunter2-password";
    let sandbox = Sandbox::new();
    record(&sandbox, &topology("[a, b]", LOSSY), "size: 30kB, count: 30");
    let file = std::fs::read(sandbox.path(AT_SENDER)).unwrap();
    let fill = |frame: &[u8]| {
        let kept = frame.len().min(100);
        frame[..kept].iter().chain(SECRET.iter().cycle()).take(frame.len()).copied().collect()
    };
    sandbox.write("many.pcap", rewritten(&file, 1, fill));
    let table = sandbox.ok(&["report", "many.pcap"]);
    assert!(table.contains("30 real TCP transfers") && table.contains("198.18."), "{table}");
    assert_eq!(table.matches("Goodput").count(), 1, "{table}");

    let one = sandbox.json(&["export", "many.pcap", "--connection=7"]);
    assert_eq!((one.as_array().unwrap().len(), one[0]["flow"].as_str()), (1, Some("stream 7")));
    let port = wireshark(
        &sandbox,
        "tshark -r many.pcap -Y 'tcp.stream == 7' -T fields -e tcp.dstport | head -1",
    );
    assert_eq!(
        sandbox.json(&["export", "many.pcap", &format!("--connection=:{}", port.trim())]),
        one
    );
    assert!(
        sandbox
            .fails(2, &["report", "many.pcap", "--connection=:1"])
            .contains("no such connection")
    );
    assert!(
        sandbox
            .fails(2, &["report", "recorded", "--connection=1"])
            .contains("would change nothing")
    );

    let mut shown = sandbox.ok(&["report", "many.pcap", "--hide-addresses", "--out=hidden"]);
    shown += &sandbox.ok(&["export", "many.pcap", "--hide-addresses"]);
    shown += &sandbox.ok(&["fit", "many.pcap", "--hide-addresses", "--no-replay"]);
    for name in ["hidden/report.html", "hidden/report.md"] {
        shown += &std::fs::read_to_string(sandbox.path(name)).unwrap();
    }
    assert!(shown.contains("host2:") && !shown.contains("198.18.") && !shown.contains("hunter2"));
}

#[test]
fn a_capture_with_no_transfer_is_refused_with_the_reason() {
    let sandbox = Sandbox::new();
    record(&sandbox, &topology("[a, b]", LOSSY), "size: 100kB, stack: quic");
    let file = std::fs::read(sandbox.path(AT_SENDER)).unwrap();
    sandbox.write("radio.pcap", rewritten(&file, 127, <[u8]>::to_vec));
    sandbox.write("empty.pcap", &file[..FILE_HEADER + 3]);
    sandbox.write("zeros.pcap", [&file[..FILE_HEADER], &[0; 100_000]].concat());
    for (name, words) in [
        (AT_SENDER, "give its qlog"),
        ("radio.pcap", "link type 127"),
        ("empty.pcap", "before its first frame"),
        ("zeros.pcap", "damaged after 0 frames"),
    ] {
        for command in ["report", "export", "fit"] {
            let error = sandbox.fails(2, &[command, name]);
            assert!(error.contains(name) && error.contains(words), "{error}");
        }
    }
}
