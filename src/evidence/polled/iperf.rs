//! Reads what `iperf3 --json` and `--json-stream` print. A file may hold several tests.
//!
//! `--json` prints a test as one [`Record`], and `--json-stream` prints a record for each event.
//! Either way a test has a start, a report for each interval, and an end with the totals. A
//! *stream* is iperf3's word for one connection of a test. Each of its intervals becomes a
//! [`Poll`], and the stream becomes a transfer when its test ends.

use std::cell::Cell;
use std::io::BufReader;
use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use indexmap::IndexMap;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::path::HEADERS;
use super::poll::{MOST_BYTES, MOST_POLLS, MOST_SECONDS, Poll, Polls};
use super::transfer::{plausible_mss, transfer};
use crate::error::{Context, Error, Result};
use crate::evidence::choice::{Choice, EndNames, MOST_TRANSFERS};
use crate::evidence::thinned::Thinned;
use crate::evidence::transfer::{Evidence, Transfer};
use crate::input::{self, Metered, Sizes};

/// The most bytes in the file, and in one [`Record`].
const LIMITS: Sizes = Sizes { file: 4 << 30, record: 32 << 20 };

/// A whole test, or one event of `--json-stream`.
#[derive(Deserialize)]
struct Record {
    event: Option<String>,
    data: Option<Value>,
    start: Option<Start>,
    intervals: Option<Vec<Report>>,
    end: Option<End>,
    error: Option<String>,
    server_output_json: Option<IgnoredAny>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Start {
    connected: Vec<Socket>,
    /// A text that identifies the test.
    cookie: Option<String>,
    /// A field that only a server's report has.
    accepted_connection: Option<IgnoredAny>,
    tcp_mss_default: Option<f64>,
    tcp_mss: Option<f64>,
    test_start: Parameters,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Parameters {
    protocol: Option<String>,
    target_bitrate: Option<f64>,
    fqrate: Option<f64>,
    /// This is not zero if the server sends the data.
    reverse: f64,
}

#[derive(Deserialize)]
struct Socket {
    socket: i64,
    local_host: String,
    local_port: u16,
    remote_host: String,
    remote_port: u16,
}

#[derive(Deserialize)]
struct Report {
    streams: Vec<Row>,
}

/// One stream in one interval, or in the whole test.
#[derive(Deserialize)]
struct Row {
    socket: i64,
    /// When the interval ended, in seconds since the test began. Omitted seconds do not count.
    end: Option<f64>,
    seconds: f64,
    bytes: f64,
    retransmits: Option<f64>,
    snd_cwnd: Option<f64>,
    snd_wnd: Option<f64>,
    /// The RTT in microseconds.
    rtt: Option<f64>,
    #[serde(default)]
    omitted: bool,
    sender: Option<bool>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct End {
    streams: Vec<Totals>,
    sender_tcp_congestion: Option<String>,
}

#[derive(Deserialize)]
struct Totals {
    sender: Option<Row>,
    receiver: Option<Row>,
}

/// One connection of the test that is being read.
struct IperfStream {
    /// This machine's end and the other, each a host and a port.
    ends: [(String, u16); 2],
    is_sender: bool,
    latest: Poll,
    polls: Thinned<Poll>,
    has_omitted: bool,
}

#[derive(Default)]
struct Test {
    /// When the test began, on the clock that all tests of the file share.
    start: f64,
    /// The connections, by the numbers of their sockets.
    streams: IndexMap<i64, IperfStream>,
    mss: u32,
    target_rate: Option<f64>,
}

struct IperfReader<'a> {
    choice: &'a Choice,
    names: EndNames,
    test: Test,
    /// The number of TCP connections with data so far.
    numbered: u64,
    /// The cookie of the latest test that came as events. The same test may follow as one record,
    /// which is then skipped.
    streamed_cookie: Option<String>,
    /// Tests are taken to follow each other, and the next begins at this time.
    next_start: f64,
    has_servers_report: bool,
    has_other_protocol: bool,
    has_failure: bool,
    transfers: Vec<Transfer>,
}

pub fn read(path: &Path, choice: &Choice) -> Result<Evidence> {
    let text = input::open_text(path).or_input(format!("cannot read {}", path.display()))?;
    let record = Cell::new(0);
    let text = BufReader::new(Metered::new(text, LIMITS, &record));
    let mut reader = IperfReader {
        choice,
        names: EndNames::new(choice),
        test: Test::default(),
        numbered: 0,
        streamed_cookie: None,
        next_start: 0.0,
        has_servers_report: false,
        has_other_protocol: false,
        has_failure: false,
        transfers: Vec::new(),
    };
    let mut remarks = Vec::new();
    for next in serde_json::Deserializer::from_reader(text).into_iter::<Record>() {
        record.set(0);
        match next.and_then(|record| reader.take(record)) {
            Ok(()) => {}
            Err(cause)
                if cause.is_eof() && (reader.numbered > 0 || !reader.test.streams.is_empty()) =>
            {
                remarks.push("The file ends within a record, and is read up to there.".to_owned());
            }
            Err(cause) => return Err(unreadable(path, &cause)),
        }
    }
    // This ends a test that the file left open.
    reader.end(End::default());
    if reader.transfers.is_empty() {
        return Err(reader.nothing_to_report(path));
    }
    for (applies, remark) in [
        (
            reader.has_servers_report,
            "The file holds the server's report too, which is not read. If the server sent the data, save `server_output_json` as a file of its own.",
        ),
        (reader.has_other_protocol, "Left out the tests that used UDP or SCTP."),
        (reader.has_failure, "iperf3 reported an error, so a test may have ended early."),
        (reader.transfers.len() == MOST_TRANSFERS, "Only the first 1000 streams are read."),
    ] {
        if applies {
            remarks.push(remark.to_owned());
        }
    }
    Ok(Evidence { format: "iperf3's report", transfers: reader.transfers, remarks })
}

fn unreadable(path: &Path, cause: &serde_json::Error) -> Error {
    let why = String::from_iter(cause.to_string().chars().take(200));
    let help = if input::is_over_limit(cause) {
        "report less often with `-i`, or use `--json-stream`"
    } else if cause.is_eof() {
        "let iperf3 end by itself, or use `--json-stream`, which can be read in part"
    } else {
        "keep only what `iperf3 --json` printed to standard output"
    };
    Error::input(format!("{}: not a report of iperf3 that testbed can read: {why}", path.display()))
        .help(help)
}

impl IperfReader<'_> {
    fn take(&mut self, record: Record) -> serde_json::Result<()> {
        self.has_failure |= record.error.is_some();
        let data = record.data.unwrap_or_default();
        let repeats_streamed_test = self.streamed_cookie.is_some()
            && record.start.as_ref().is_some_and(|it| it.cookie == self.streamed_cookie);
        match record.event.as_deref() {
            Some("start") => {
                let start = Start::deserialize(data)?;
                self.streamed_cookie.clone_from(&start.cookie);
                self.begin(start);
            }
            Some("interval") => self.test.add(Report::deserialize(data)?),
            Some("end") => self.end(End::deserialize(data)?),
            Some("error") => self.has_failure = true,
            Some(_) => {}
            None if repeats_streamed_test => {}
            None => {
                self.has_servers_report |= record.server_output_json.is_some();
                self.begin(record.start.unwrap_or_default());
                for report in record.intervals.unwrap_or_default() {
                    self.test.add(report);
                }
                self.end(record.end.unwrap_or_default());
            }
        }
        Ok(())
    }

    fn begin(&mut self, start: Start) {
        // The previous test may lack its end.
        self.end(End::default());
        let Parameters { protocol, target_bitrate, fqrate, reverse } = start.test_start;
        if protocol.is_some_and(|name| name != "TCP") {
            self.has_other_protocol = true;
            return;
        }
        self.test.mss = plausible_mss(start.tcp_mss.or(start.tcp_mss_default));
        let target = target_bitrate.into_iter().chain(fqrate).filter(|&bits| bits > 0.0);
        self.test.target_rate = target.reduce(f64::min).map(|bits| bits / 8.0);
        // Releases before 3.7 do not say in each row which end sends. The client does, unless the
        // test is reversed.
        let is_server = start.accepted_connection.is_some();
        let is_sender = if reverse != 0.0 { is_server } else { !is_server };
        self.test.start = self.next_start;
        let first = Poll { at: self.next_start, ..Poll::default() };
        for socket in start.connected.into_iter().take(MOST_TRANSFERS) {
            let mut polls = Thinned::new(MOST_POLLS);
            polls.push(first);
            let ends =
                [(socket.local_host, socket.local_port), (socket.remote_host, socket.remote_port)];
            let stream = IperfStream { ends, is_sender, latest: first, polls, has_omitted: false };
            self.test.streams.insert(socket.socket, stream);
        }
    }

    /// Makes transfers of the streams of the current test, if there is one.
    fn end(&mut self, end: End) {
        let test = std::mem::take(&mut self.test);
        let cc = end.sender_tcp_congestion.map(|name| name.chars().take(16).collect::<String>());
        // With data in both directions, the report does not say whose algorithm it names.
        let senders = test.streams.values().filter(|stream| stream.is_sender).count();
        let cc = if senders == 0 || senders == test.streams.len() { cc } else { None };
        for (socket, mut stream) in test.streams {
            self.next_start = self.next_start.max(stream.latest.at);
            let polls = Polls {
                polls: stream.polls.into_vec(),
                mss: test.mss,
                cc: cc.clone(),
                true_least_rtt: None,
                target_rate: test.target_rate,
            };
            let Some(mut transfer) = transfer(&polls) else { continue };
            self.numbered += 1;
            if !stream.is_sender {
                stream.ends.reverse();
            }
            let addresses = stream.ends.each_ref().map(address);
            if !self.choice.takes(self.numbered - 1, &addresses)
                || self.transfers.len() == MOST_TRANSFERS
            {
                continue;
            }
            transfer.name = format!("stream {}", self.numbered - 1);
            let [from, to] = &stream.ends;
            transfer.from = self.names.name(&end_as_text(from));
            transfer.to = self.names.name(&end_as_text(to));
            let is_of_socket =
                |it: &&Totals| it.sender.as_ref().is_some_and(|row| row.socket == socket);
            apply_totals(
                &mut transfer,
                end.streams.iter().find(is_of_socket),
                stream.is_sender,
                stream.has_omitted,
            );
            self.transfers.push(transfer);
        }
    }

    fn nothing_to_report(&self, path: &Path) -> Error {
        match (self.numbered, self.has_other_protocol) {
            (1.., _) => Choice::no_match(path),
            (0, true) => {
                Error::input(format!("{} has only tests with UDP or SCTP", path.display()))
                    .help("run iperf3 without -u and --sctp")
            }
            (0, false) => Error::input(format!("{} has no test that moved data", path.display()))
                .help("its field `error` may say why"),
        }
    }
}

fn address((host, port): &(String, u16)) -> Option<SocketAddr> {
    Some((host.parse::<IpAddr>().ok()?.to_canonical(), *port).into())
}

fn end_as_text(end: &(String, u16)) -> String {
    let (host, port) = end;
    address(end).map_or(format!("{host}:{port}"), |it| it.to_string())
}

/// Corrects a transfer by the totals at the end of its test, which include what the receiver got.
/// This also adds the transfer's remarks.
fn apply_totals(
    transfer: &mut Transfer,
    totals: Option<&Totals>,
    is_sender: bool,
    has_omitted: bool,
) {
    let metrics = &mut transfer.metrics;
    let received = totals
        .and_then(|it| it.receiver.as_ref())
        .filter(|it| it.bytes > 0.0 && it.bytes < MOST_BYTES && it.seconds > 0.0);
    let mut add = |remark: &str| transfer.remarks.push(remark.to_owned());
    match received {
        Some(row) => {
            // A sender reports what it wrote, which is ahead by what its buffer holds.
            let buffered = (metrics.bytes.unwrap_or(0) as f64 - row.bytes).max(0.0);
            for (_, bytes) in &mut transfer.timeline.bytes {
                *bytes = (*bytes - buffered).max(0.0);
            }
            if let Some(path) = &mut transfer.path {
                // The link's rate is capped by the receiver's mean rate. A measured rate may be a
                // little higher, because start-up lowers the mean.
                let slack = if path.rate.is_bound { 1.0 } else { 1.05 };
                let frame_per_byte = f64::from(transfer.mss + HEADERS) / f64::from(transfer.mss);
                path.rate.value =
                    path.rate.value.min(slack * frame_per_byte * row.bytes / row.seconds);
            }
            metrics.bytes = Some(row.bytes as u64);
            metrics.goodput_mbps = Some(row.bytes * 8e-6 / row.seconds);
        }
        None if is_sender => add(
            "The report lacks the receiver's total, so the bytes include what was still in the send buffer.",
        ),
        None => {}
    }
    let resent =
        totals.and_then(|it| it.sender.as_ref()?.retransmits).filter(|&count| count >= 0.0);
    metrics.retransmits = resent.map(|count| count as u64).or(metrics.retransmits);
    if metrics.rtt_min_ms.is_some() {
        add(
            "iperf3 looks at its socket once in each interval, so the RTTs and the limits are rough, and the least RTT may include a queue. A capture shows more.",
        );
    } else {
        add(
            "This report has no RTT and no window, which only a sender on Linux or FreeBSD gives. So it shows no limit and no path.",
        );
    }
    if has_omitted {
        add("The seconds that iperf3 was told to omit are left out.");
    }
    for burst in &mut transfer.bursts {
        burst.bytes.end = burst.bytes.end.min(metrics.bytes.unwrap_or(u64::MAX));
        if has_omitted {
            burst.first_flight = None;
        }
    }
}

impl Test {
    fn add(&mut self, report: Report) {
        for row in report.streams {
            let Some(stream) = self.streams.get_mut(&row.socket) else { continue };
            stream.is_sender = row.sender.unwrap_or(stream.is_sender);
            stream.has_omitted |= row.omitted;
            if row.omitted {
                continue;
            }
            let before = stream.latest;
            stream.latest = Poll {
                // `end` is preferred to `seconds`, which is wrong in the first interval after those
                // that are omitted.
                at: row
                    .end
                    .map_or(before.at + row.seconds, |end| self.start + end)
                    .clamp(before.at, before.at + MOST_SECONDS),
                bytes: (before.bytes as f64 + row.bytes.max(0.0)).min(MOST_BYTES) as u64,
                retransmits: row
                    .retransmits
                    .map(|more| before.retransmits.unwrap_or(0).saturating_add(more as u64)),
                cwnd: row
                    .snd_cwnd
                    .filter(|&bytes| bytes > 0.0)
                    .map(|bytes| bytes / f64::from(self.mss)),
                rtt: row
                    .rtt
                    .map(|micros| micros / 1e6)
                    .filter(|&rtt| rtt > 0.0 && rtt < MOST_SECONDS),
                peer_window: row.snd_wnd.map(|bytes| bytes as u64).filter(|&bytes| bytes > 0),
                waits: None,
            };
            stream.polls.push(stream.latest);
        }
    }
}
