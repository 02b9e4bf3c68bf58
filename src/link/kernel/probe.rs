//! Finds out which qdiscs the running kernel has.

use std::collections::BTreeMap;
use std::io;
use std::sync::Mutex;

use crate::sys::lock::lock;
use crate::sys::namespace::Namespace;
use crate::sys::netlink::Netlink;
use crate::sys::qdisc::{self, Qdisc};

/// Stands for the ingress qdisc, the u32 filter and the mirred action, which join a link's ends.
pub const MIRRED: &str = "mirred";
const LOOPBACK: u32 = 1;

/// Tries qdiscs on the loopback of a scratch namespace. The namespace is made only when it is first
/// needed.
#[derive(Debug, Default)]
pub struct Probe(Option<Netlink>);

impl Probe {
    /// Whether the kernel has this kind of qdisc. The answer is kept for the life of the process.
    pub fn has(&mut self, kind: &'static str) -> io::Result<bool> {
        static KNOWN: Mutex<BTreeMap<&str, bool>> = Mutex::new(BTreeMap::new());
        let mut known = lock(&KNOWN);
        if let Some(&has) = known.get(kind) {
            return Ok(has);
        }
        let netlink = match &mut self.0 {
            Some(netlink) => netlink,
            none => none.insert(Namespace::create()?.inside(Netlink::open)?),
        };
        let outcome = match kind {
            MIRRED => netlink
                .create(qdisc::ingress(LOOPBACK))
                .and_then(|()| netlink.create(qdisc::divert(LOOPBACK, 1, LOOPBACK))),
            _ => netlink.replace(Qdisc::bare(kind).at(LOOPBACK, qdisc::ROOT, 0)),
        };
        let has = match outcome.as_ref().map_err(io::Error::kind) {
            // A complaint about the missing settings also shows that the qdisc exists.
            Ok(()) | Err(io::ErrorKind::InvalidInput) => true,
            Err(io::ErrorKind::NotFound | io::ErrorKind::Unsupported) => false,
            Err(_) => return outcome.map(|()| false),
        };
        Ok(*known.entry(kind).or_insert(has))
    }
}

/// Whether netem takes a seed, as it does from Linux 6.6 on.
pub fn seeds_netem() -> bool {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let mut numbers = release.split(|c: char| !c.is_ascii_digit()).map(|n| n.parse().unwrap_or(0));
    let version: (u32, u32) = (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0));
    version >= (6, 6)
}

/// What the kernel engine could use and this kernel lacks, or will not let the caller use.
pub fn missing_qdiscs() -> Vec<&'static str> {
    let mut probe = Probe::default();
    let all = ["netem", "tbf", "codel", "fq_codel", "pie", "red", MIRRED];
    all.into_iter().filter(|kind| !probe.has(kind).unwrap_or(false)).collect()
}
