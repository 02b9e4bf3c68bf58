//! Reads a log of `ss -ti`: one output or many, with or without times between them.
//!
//! `ss` prints a socket's state, the lengths of its two queues and its two *ends*, which are the
//! addresses with their ports. The *details*, such as `cwnd:10`, follow on the same line or the
//! next. Each set of details becomes a [`Poll`], and each socket that moved data a transfer.

use std::io::{BufRead, Read};
use std::net::{IpAddr, SocketAddr};
use std::path::Path;

use indexmap::IndexMap;

use super::clock::LogClock;
use super::poll::{KernelWaits, MOST_BYTES, MOST_POLLS, MOST_SECONDS, Poll, Polls};
use super::transfer::{plausible_mss, transfer};
use crate::error::{Context, Error, Result};
use crate::evidence::choice::{Choice, EndNames, MOST_TRANSFERS};
use crate::evidence::thinned::Thinned;
use crate::evidence::transfer::{Evidence, Transfer};
use crate::input;

const LONGEST_LINE: u64 = 64_000;
/// With more connections than this, only the largest are kept.
const MOST_OPEN: usize = 2 * MOST_TRANSFERS;

/// A socket's own end and its peer's.
type Ends = [String; 2];

/// The bytes that a socket has moved so far.
#[derive(Clone, Copy, Default)]
struct SocketTotals {
    acked: u64,
    received: u64,
}

struct PolledSocket {
    number: u64,
    ends: Ends,
    sent: Thinned<Poll>,
    /// The polls of what the socket received, of which only `at` and `bytes` are known.
    received: Thinned<Poll>,
    totals: SocketTotals,
    /// The time of the socket's latest poll.
    latest: Option<f64>,
    /// What holds for all polls, such as the MSS. Its list of polls stays empty.
    common: Polls,
}

#[derive(Default)]
struct SocketLogReader {
    clock: LogClock,
    /// The socket whose details come next.
    named: Option<Ends>,
    open: IndexMap<Ends, PolledSocket>,
    closed: Vec<PolledSocket>,
    opened: u64,
    has_forgotten: bool,
}

pub fn read(path: &Path, choice: &Choice) -> Result<Evidence> {
    let cannot_read = format!("cannot read {}", path.display());
    let most = input::most_unpacked(path).or_input(&cannot_read)?;
    let mut text = input::open_text(path).or_input(&cannot_read)?.take(most);
    let mut reader = SocketLogReader::default();
    let mut line = Vec::new();
    for number in 1u64.. {
        line.clear();
        let length =
            (&mut text).take(LONGEST_LINE).read_until(b'\n', &mut line).or_input(&cannot_read)?;
        if length as u64 == LONGEST_LINE || text.limit() == 0 {
            return Err(Error::input(format!(
                "{}:{number}: the line or the file is too long",
                path.display()
            ))
            .help(format!(
                "a line of `ss` has under {LONGEST_LINE} bytes, and this file may unpack to {most}"
            )));
        }
        if length == 0 {
            break;
        }
        reader.take(&String::from_utf8_lossy(&line));
    }
    reader.finish(path, choice)
}

/// The value of a field such as `cwnd:10`.
fn field<'a>(words: &[&'a str], name: &str) -> Option<&'a str> {
    words.iter().find_map(|word| word.strip_prefix(name)?.strip_prefix(':'))
}

/// The number with which a text begins, as in `0.6/0.4` and `120ms(3.1%)`.
fn leading_number(text: &str) -> Option<f64> {
    let end = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    text[..end].parse().ok().filter(|&number: &f64| number < MOST_BYTES)
}

/// The index of a socket's two ends among a line's words. They follow the lengths of its two
/// queues.
fn index_of_ends(words: &[&str]) -> Option<usize> {
    let is_count = |word: &&str| word.bytes().all(|byte| byte.is_ascii_digit());
    let is_socket = |four: &[&str]| {
        four[..2].iter().all(is_count) && four[2..].iter().all(|end| end.contains(':'))
    };
    Some(words.windows(4).position(is_socket)? + 2)
}

fn address(end: &str) -> Option<SocketAddr> {
    let (host, port) = end.rsplit_once(':')?;
    let host = host.split('%').next()?.trim_matches(['[', ']']);
    Some((host.parse::<IpAddr>().ok()?.to_canonical(), port.parse().ok()?).into())
}

impl SocketLogReader {
    fn take(&mut self, line: &str) {
        let words = Vec::from_iter(line.split_whitespace());
        let ends = index_of_ends(&words);
        let details =
            words.iter().position(|word| word.starts_with("rto:") || word.starts_with("mss:"));
        // A time can stand only before the lengths of the two queues, or else before the details.
        let stamp_words = ends.map(|index| index - 2).or(details).unwrap_or(words.len());
        self.clock.read(words[..stamp_words].iter().copied(), words.len() == 1);
        if let Some(index) = ends {
            self.named = Some([words[index], words[index + 1]].map(str::to_owned));
        }
        if let Some(details) = details
            && let Some(ends) = self.named.take()
        {
            self.add_poll(ends, &words, details);
        }
    }

    /// Takes a socket's details, whose fields begin at the index `details` of `words`.
    fn add_poll(&mut self, ends: Ends, words: &[&str], details: usize) {
        let number = |name: &str| leading_number(field(words, name)?);
        let seconds =
            |name: &str| number(name).map(|ms| ms / 1e3).filter(|&time| time < MOST_SECONDS);
        // `bytes_acked` counts a client's SYN as a byte, so it is capped at the data that was sent.
        let acked = number("bytes_acked").unwrap_or(0.0);
        let sent = number("bytes_sent").map(|sent| sent - number("bytes_retrans").unwrap_or(0.0));
        let acked = if acked == 1.0 { 0.0 } else { acked.min(sent.unwrap_or(acked)) };
        let received = number("bytes_received").unwrap_or(0.0);
        let totals = SocketTotals { acked: acked as u64, received: received as u64 };
        // In `retrans:1/4`, the second number is the total.
        let retransmits =
            field(words, "retrans").and_then(|it| leading_number(it.rsplit('/').next()?));
        let waits = seconds("busy").map(|busy| KernelWaits {
            busy,
            receiver: seconds("rwnd_limited").unwrap_or(0.0),
            unacked: number("unacked").unwrap_or(0.0),
            send_buffer: seconds("sndbuf_limited").unwrap_or(0.0),
        });
        let poll = Poll {
            // In a log without times, the socket's busy time serves as the clock.
            at: self.clock.now.unwrap_or(waits.map_or(0.0, |waits| waits.busy)),
            bytes: totals.acked,
            retransmits: Some(retransmits.unwrap_or(0.0) as u64),
            cwnd: number("cwnd"),
            rtt: seconds("rtt").filter(|&rtt| rtt > 0.0),
            peer_window: number("snd_wnd").map(|bytes| bytes as u64),
            waits,
        };
        let socket = self.find_or_add_socket(ends, totals, &poll);
        // Of several polls with one stamp, the first is the nearest to it.
        if socket.latest == Some(poll.at) {
            return;
        }
        socket.latest = Some(poll.at);
        // Only polls that show progress are kept, so idle time at the end is no part of a transfer.
        if totals.acked > socket.totals.acked {
            socket.sent.push(poll);
        }
        if totals.received > socket.totals.received {
            socket.received.push(Poll { at: poll.at, bytes: totals.received, ..Poll::default() });
        }
        socket.totals = totals;
        socket.common.mss = plausible_mss(number("mss"));
        socket.common.true_least_rtt = seconds("minrtt").filter(|&rtt| rtt > 0.0);
        // The congestion control's name is the last plain word before the fields.
        let is_name = |word: &&&str| {
            !word.contains([':', '(']) && word.starts_with(|c: char| c.is_ascii_lowercase())
        };
        socket.common.cc =
            words[..details].iter().rfind(is_name).map(|name| name.chars().take(16).collect());
    }

    /// The socket to which a poll belongs, which is added if it is new. If the totals went back,
    /// the poll is of a new socket on the same ports.
    fn find_or_add_socket(
        &mut self,
        ends: Ends,
        totals: SocketTotals,
        poll: &Poll,
    ) -> &mut PolledSocket {
        if self.open.get(&ends).is_some_and(|it| {
            totals.acked < it.totals.acked || totals.received < it.totals.received
        }) {
            self.closed.extend(self.open.swap_remove(&ends));
        }
        if self.open.len() + self.closed.len() > MOST_OPEN {
            self.open.sort_by_cached_key(|_, socket| std::cmp::Reverse(socket.size()));
            self.open.truncate(MOST_OPEN / 4);
            self.closed.sort_by_key(|socket| std::cmp::Reverse(socket.size()));
            self.closed.truncate(MOST_OPEN / 4);
            self.has_forgotten = true;
        }
        self.open.entry(ends.clone()).or_insert_with(|| {
            self.opened += 1;
            let mut sent = Thinned::new(MOST_POLLS);
            // The first poll stands for the start. The socket's busy time tells when that was.
            if let Some(waits) = poll.waits {
                sent.push(Poll { at: poll.at - waits.busy, ..Poll::default() });
            } else if totals.acked == 0 {
                sent.push(Poll { at: poll.at, ..Poll::default() });
            }
            let received = Thinned::new(MOST_POLLS);
            PolledSocket {
                number: self.opened - 1,
                ends,
                sent,
                received,
                totals: SocketTotals::default(),
                latest: None,
                common: Polls::default(),
            }
        })
    }

    fn finish(self, path: &Path, choice: &Choice) -> Result<Evidence> {
        let mut sockets = Vec::from_iter(self.closed.into_iter().chain(self.open.into_values()));
        sockets.sort_by_key(|socket| socket.number);
        // A log of loopback has both ends of a connection, and the sender's socket tells more.
        let senders: Vec<Ends> =
            sockets.iter().filter(|it| it.is_sender()).map(|it| it.ends.clone()).collect();
        sockets.retain(|it| {
            it.is_sender() || !senders.iter().any(|[a, b]| [b, a] == it.ends.each_ref())
        });
        let mut names = EndNames::new(choice);
        let mut transfers = Vec::new();
        let mut has_data = false;
        for socket in sockets {
            let is_chosen =
                choice.takes(socket.number, &socket.ends.each_ref().map(|end| address(end)));
            let Some(mut transfer) = socket.into_transfer() else { continue };
            has_data = true;
            if is_chosen {
                transfer.from = names.name(&transfer.from);
                transfer.to = names.name(&transfer.to);
                transfers.push(transfer);
            }
        }
        if transfers.is_empty() && has_data {
            return Err(Choice::no_match(path));
        }
        if transfers.is_empty() {
            return Err(Error::input(format!(
                "{} has no TCP connection that moved data",
                path.display()
            ))
            .help("log the sender with `while sleep 0.1; do date +%s.%N; ss -tin; done`"));
        }
        let mut remarks = vec![
            "`ss` shows a socket only now and then, so the RTTs and the limits are rough, and what came after its last look is missing. A capture shows more.".to_owned(),
        ];
        if self.clock.now.is_none() {
            remarks.push("The log has no times, so a connection's time is that in which it had data to send.".into());
        }
        if self.has_forgotten {
            remarks.push(format!(
                "The log has over {MOST_OPEN} connections, and small ones are left out."
            ));
        }
        Ok(Evidence { format: "a log of ss", transfers, remarks })
    }
}

impl PolledSocket {
    fn size(&self) -> u64 {
        self.totals.acked.max(self.totals.received)
    }

    fn is_sender(&self) -> bool {
        self.totals.acked >= self.totals.received
    }

    fn into_transfer(self) -> Option<Transfer> {
        let is_sender = self.is_sender();
        let [own, peer] = self.ends;
        let (polls, from, to) = if is_sender {
            (Polls { polls: self.sent.into_vec(), ..self.common }, own, peer)
        } else {
            (
                Polls { polls: self.received.into_vec(), mss: self.common.mss, ..Polls::default() },
                peer,
                own,
            )
        };
        let mut transfer =
            Transfer { name: format!("stream {}", self.number), from, to, ..transfer(&polls)? };
        if !is_sender {
            transfer.remarks.push("A receiver's socket shows only its bytes, from the first look on. Log the sender for more.".into());
        }
        Some(transfer)
    }
}
