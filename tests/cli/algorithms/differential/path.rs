//! A random path, and the experiment that sends one transfer over it.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

#[derive(Debug)]
pub struct Path {
    pub seed: u64,
    pub rtt_ms: u32,
    /// In packets, as is `queue`.
    bdp: u32,
    queue: u32,
    pub mtu: u32,
    ipv6: bool,
    loss_percent: Option<f64>,
    /// The share of the packets that skip the last link's delay.
    reorder_percent: Option<u32>,
    /// When the path goes down and comes back, in ms.
    outage: Option<(u32, u32)>,
    pacing: bool,
    pub cc: &'static str,
}

/// The delay of the last link, and so the most by which a packet overtakes others.
const LAST_DELAY_MS: u32 = 3;

impl Path {
    /// Windows stay in the hundreds, so that a run takes a guest a second or two.
    pub fn new(seed: u64) -> Self {
        let mut rng = Pcg64::seed_from_u64(seed);
        let (rtt_ms, bdp) = (2 * rng.random_range(15..=60), rng.random_range(20..=120));
        let down_ms = rng.random_range(3 * rtt_ms..9 * rtt_ms);
        let up_ms = down_ms + rng.random_range(rtt_ms..4 * rtt_ms);
        Self {
            seed,
            rtt_ms,
            bdp,
            queue: rng.random_range(bdp / 2..=3 * bdp),
            mtu: [1280, 1500, 1500, 4000][rng.random_range(0..4)],
            ipv6: rng.random_bool(0.5),
            loss_percent: rng.random_bool(0.3).then(|| f64::from(rng.random_range(1..=10)) / 10.0),
            reorder_percent: rng.random_bool(0.3).then(|| rng.random_range(1..=25)),
            outage: rng.random_bool(0.3).then_some((down_ms, up_ms)),
            pacing: rng.random_bool(0.25),
            cc: if rng.random_bool(0.5) { "cubic" } else { "reno" },
        }
    }

    /// That of the bottleneck.
    pub fn delay_ms(&self) -> u32 {
        self.rtt_ms / 2 - LAST_DELAY_MS
    }

    /// `variants` has a line of YAML for each.
    pub fn experiment(&self, variants: &str) -> String {
        let Self { seed, rtt_ms, bdp, queue, mtu, pacing, .. } = self;
        let kbit = bdp * (mtu + 14) * 8 / rtt_ms;
        let delay = self.delay_ms();
        let loss = self.loss_percent.map(|share| format!(", forward: {{loss: {share}%}}"));
        let reorder = self.reorder_percent.map(|share| format!(", forward: {{reorder: {share}%}}"));
        let events = self.outage.map(|(down, up)| {
            format!(
                "events:
  - {{at: {down}ms, link: bottleneck, set: {{forward: {{state: down}}}}}}
  - {{at: {up}ms, link: bottleneck, set: {{forward: {{state: up}}}}}}
"
            )
        });
        let [loss, reorder, events] = [loss, reorder, events].map(Option::unwrap_or_default);
        // Enough to overflow the deepest queue, and to recover.
        let size = 4 * (bdp + queue) * mtu;
        let ip = if self.ipv6 { 6 } else { 4 };
        // A Linux receiver acknowledges every segment while its window grows, which it does only
        // for packets that fill half of their buffers. At this MTU a raw socket's do not.
        let delayed_ack = *mtu != 4000;
        format!(
            "name: path-{seed}
seed: {seed}
topology:
  hosts: [a, b]
  routers: [r]
  links:
    - {{name: bottleneck, between: [a, r], mtu: {mtu}, rate: {kbit}kbit, delay: {delay}ms,
       queue: {queue}p{loss}}}
    - {{between: [r, b], mtu: {mtu}, delay: {LAST_DELAY_MS}ms{reorder}}}
duration: 60s
flows: [{{name: main, from: a, to: b, size: {size}B, ip: {ip}, pacing: {pacing},
         delayed_ack: {delayed_ack}}}]
{events}variants:
{variants}"
        )
    }
}
