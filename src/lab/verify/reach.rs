//! Pings between pairs of hosts: is each reachable, in the time that its links add up to?
//!
//! Each pair gets [`Bounds`] from the links of its path. Pings then go out in rounds, each round
//! only to the pairs whose best RTT is not yet within their bounds.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::{Check, Outcome};
use crate::error::{Context, Result};
use crate::lab::Lab;
use crate::plan::{Capacity, IpVersion, Loss, Network, Node, NodeKind, Path, Shape};
use crate::sys::clock;
use crate::sys::socket::{Stamped, echo_request, echo_sequence, ip_header};
use crate::units::{ETHERNET_HEADER, MILLISECOND, Moment, Rate, SECOND, Span};

/// With more pairs than this, only a sample of the hosts sends pings.
const MOST_PAIRS: usize = 20_000;
const ICMP_BYTES: usize = 8;
/// The most pings for one pair. It gets several because a ping can be lost or meet a busy
/// processor.
const ROUNDS: usize = 6;
/// The most pings for a pair on a lossy path, as long as none has been answered.
const LOSSY_ROUNDS: usize = 40;
/// The error allowed between a packet's timestamp and our clock. It matters on the ideal clock,
/// where no processing time is added to an RTT to hide it.
const CLOCK_ERROR: Span = Span::from_micros(2);

struct Pair {
    from: usize,
    to: IpAddr,
    name: String,
    bounds: Bounds,
    /// When the latest ping was sent.
    sent: Moment,
    best_rtt: Option<Span>,
}

/// What the links of a path say about a ping over it.
#[derive(Default)]
struct Bounds {
    expected: Span,
    min_rtt: Span,
    max_rtt: Span,
    /// The time between pings that keeps them from queueing.
    spacing: Span,
    down: bool,
    lossy: bool,
    /// A routing daemon chooses the path, so these bounds need not hold.
    is_assumed: bool,
}

impl Bounds {
    fn of(network: &Network, path: &Path, to: IpAddr) -> Self {
        /// What the machine may add to any RTT.
        const SLACK: Span = MILLISECOND;
        /// What the machine may add for each link, in each direction.
        const PER_HOP: Span = Span::from_micros(100);
        /// The processing time allowed for each link, by which pings are spaced at the least.
        const WORK_PER_HOP: Span = Span::from_micros(6);
        /// How long a trace may keep a packet waiting.
        const TRACE_WAIT: Span = Span::from_secs(2);
        let bits = u64::from(8 * (ETHERNET_HEADER + ip_header(to) + ICMP_BYTES as u32));
        let mut bounds = Self {
            max_rtt: SLACK,
            is_assumed: network.is_assumed(path, IpVersion::of(to)),
            ..Self::default()
        };
        let mut work = Span::ZERO;
        for hop in path.there.iter().chain(&path.back) {
            let shape: &Shape = &network.links[hop.link].shapes[hop.from];
            let delay = Span::from(shape.delay);
            let jitter = Span::from(shape.jitter);
            let time = |rate: Rate| bits * SECOND / rate.0;
            let sending =
                shape.capacity.as_ref().map_or(Span::ZERO, |capacity| time(capacity.rate()));
            let traced = matches!(shape.capacity, Some(Capacity::Trace(_)));
            let slot =
                shape.slots.map_or(Span::ZERO, |slots| Span::from(slots.min + slots.max) / 2);
            bounds.expected += delay + sending + slot;
            bounds.min_rtt +=
                if shape.reorder.0 > 0.0 { Span::ZERO } else { delay.saturating_sub(jitter) };
            bounds.max_rtt += Span::from(shape.longest_delay())
                + sending
                + PER_HOP
                + if traced { TRACE_WAIT } else { Span::ZERO };
            bounds.spacing = bounds.spacing.max(2 * shape.rate().map_or(Span::ZERO, time));
            bounds.down |= shape.down;
            bounds.lossy |= shape.loss != Loss::None || shape.corrupt.0 > 0.0;
            work += WORK_PER_HOP;
        }
        bounds.min_rtt = bounds.min_rtt.saturating_sub(CLOCK_ERROR);
        bounds.spacing = bounds.spacing.max(work);
        bounds
    }
}

impl Pair {
    fn outcome(&self) -> Outcome {
        match self.best_rtt {
            None if self.bounds.down => Outcome::Skipped("a link is down".into()),
            None if self.bounds.is_assumed => Outcome::Skipped("no daemon has routed it".into()),
            None => Outcome::Unreachable,
            Some(rtt) if (self.bounds.min_rtt..=self.bounds.max_rtt).contains(&rtt) => Outcome::Ok,
            Some(_) if self.bounds.is_assumed => {
                Outcome::Skipped("a daemon may have chosen another way".into())
            }
            Some(_) => Outcome::Wrong,
        }
    }

    /// Whether the pair needs a ping in this round.
    fn needs_ping(&self, round: usize) -> bool {
        let rounds =
            if self.bounds.lossy && self.best_rtt.is_none() { LOSSY_ROUNDS } else { ROUNDS };
        // A pair that is left to a daemon counts as skipped while it has no reply, but gets one
        // ping.
        let is_untried = round == 0 && self.bounds.is_assumed;
        let is_failing = matches!(self.outcome(), Outcome::Unreachable | Outcome::Wrong);
        is_untried || (round < rounds && is_failing)
    }
}

pub fn check(lab: &Lab, network: &Network, notes: &mut Vec<String>) -> Result<Vec<Check>> {
    let nodes_where = |wanted: fn(&Node) -> bool| -> Vec<usize> {
        (0..network.nodes.len()).filter(|&n| wanted(&network.nodes[n])).collect()
    };
    let mut ends = nodes_where(|node| node.kind == NodeKind::Host);
    if ends.len() < 2 {
        ends = nodes_where(|node| node.kind != NodeKind::Switch);
    }
    let (mut pairs, unconnected) = choose_pairs(network, &ends, notes);
    let mut senders: Vec<usize> = pairs.iter().map(|pair| pair.from).collect();
    senders.dedup();
    lab.prepare_for_probes(&senders)?;

    let mut sockets = HashMap::new();
    for pair in &pairs {
        if let std::collections::hash_map::Entry::Vacant(entry) =
            sockets.entry((pair.from, pair.to.is_ipv4()))
        {
            entry.insert(lab.inside(pair.from, "open a ping socket", || Stamped::ping(pair.to))?);
        }
    }
    for round in 0..LOSSY_ROUNDS {
        let pending: Vec<usize> =
            (0..pairs.len()).filter(|&n| pairs[n].needs_ping(round)).collect();
        ping(&mut pairs, &pending, &sockets).or_failed("cannot ping")?;
    }
    let checks = pairs.into_iter().map(|pair| Check {
        expected: pair.bounds.expected.as_millis_f64(),
        measured: pair.best_rtt.map(Span::as_millis_f64),
        outcome: pair.outcome(),
        name: pair.name,
    });
    Ok(checks.chain(unconnected).collect())
}

/// The pairs to ping: each over IPv4 and, as far as [`MOST_PAIRS`] allows, over IPv6 too. The
/// second list has a skipped check for each pair with no route.
fn choose_pairs(
    network: &Network,
    ends: &[usize],
    notes: &mut Vec<String>,
) -> (Vec<Pair>, Vec<Check>) {
    /// A sender must know every neighbour, so in a large lab only some hosts send.
    const MOST_SENDERS: usize = 200;
    let all = ends.len() * ends.len().saturating_sub(1) / 2;
    let step = if all > MOST_PAIRS { (ends.len() * ends.len()).div_ceil(MOST_PAIRS) } else { 1 };
    if step > 1 {
        notes.push(format!("every host was tried from one host in {step}, of {all} pairs in all"));
    }
    let mut pairs = Vec::new();
    let mut unconnected = Vec::new();
    for (n, &from) in ends.iter().enumerate().step_by(step).take(MOST_SENDERS) {
        // Every `step`th host sends. It leaves out the earlier senders, which have pinged it
        // already.
        let others = ends.iter().enumerate().filter(|&(m, _)| m > n || m % step != 0);
        for (m, &to) in others {
            let name = format!("{} - {}", network.nodes[from].name, network.nodes[to].name);
            let Some(path) = network.path(from, to) else {
                let outcome = Outcome::Skipped("the topology has no route".into());
                unconnected.push(Check { name, expected: 0.0, measured: None, outcome });
                continue;
            };
            let target = &network.nodes[to];
            // If there is no room for every pair twice, a sender tries IPv6 only with the next
            // host.
            let ipv6 = if 2 * all <= MOST_PAIRS || m == n + 1 { target.ipv6 } else { None };
            for to in target.ipv4.map(IpAddr::V4).into_iter().chain(ipv6.map(IpAddr::V6)) {
                let name = if to.is_ipv4() { name.clone() } else { format!("{name} (IPv6)") };
                let bounds = Bounds::of(network, &path, to);
                pairs.push(Pair { from, to, name, bounds, sent: Moment::ORIGIN, best_rtt: None });
            }
        }
    }
    (pairs, unconnected)
}

/// Pings each of the `pending` pairs once. The sequence number is the pair's index.
fn ping(
    pairs: &mut [Pair],
    pending: &[usize],
    sockets: &HashMap<(usize, bool), Stamped>,
) -> std::io::Result<()> {
    const LINGER: Span = Span::from_millis(50);
    const LOOK_EVERY: Duration = Duration::from_millis(5);
    let mut deadline = Moment::ORIGIN;
    for &n in pending {
        let pair = &mut pairs[n];
        let request = echo_request(pair.to, n as u16, ICMP_BYTES);
        let to = SocketAddr::new(pair.to, 0);
        pair.sent = clock::now();
        // A ping that cannot be sent shows as an unreachable pair.
        let _ = sockets[&(pair.from, pair.to.is_ipv4())].socket.send_to(&request, &to.into());
        deadline = deadline.max(pair.sent + pair.bounds.max_rtt + LINGER);
        clock::sleep_until(pair.sent + pair.bounds.spacing);
    }
    let mut waiting: std::collections::HashSet<usize> = pending.iter().copied().collect();
    while !waiting.is_empty() && clock::now() < deadline {
        std::thread::sleep(LOOK_EVERY);
        let mut header = [0; ICMP_BYTES];
        for socket in sockets.values() {
            while let Some(arrived) = socket.take(&mut header)? {
                let n = usize::from(echo_sequence(header));
                let Some(pair) = pairs.get_mut(n) else { continue };
                let rtt = arrived.saturating_since(pair.sent);
                // A reply to an earlier round would look too quick. So an RTT under the bound
                // counts only while the pair has no other, and a later one within it replaces it.
                let is_credible = pair.best_rtt.is_none() || rtt >= pair.bounds.min_rtt;
                let is_after_ping = arrived + CLOCK_ERROR > pair.sent;
                if !is_credible || !is_after_ping {
                    continue;
                }
                let was_waiting = waiting.remove(&n);
                if was_waiting {
                    pair.best_rtt = match pair.best_rtt {
                        Some(best) if best >= pair.bounds.min_rtt => Some(best.min(rtt)),
                        _ => Some(rtt),
                    };
                }
            }
        }
    }
    Ok(())
}
