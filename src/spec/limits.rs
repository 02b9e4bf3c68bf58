//! The most that files may ask for. Input past a limit is refused before it costs time or memory.

use std::time::Duration;

use crate::units::{Probability, Size};

pub const YAML_FILE: Size = Size(4_000_000);
pub const GRAPHML_FILE: Size = Size(16_000_000);
/// The size of a trace or an eBPF object.
pub const DATA_FILE: Size = Size(64_000_000);
/// The size of one value in a YAML file.
pub const TEXT: Size = Size(64_000);
pub const NESTING: usize = 32;
/// The values in one YAML file, with every alias expanded, or in one GraphML file.
pub const VALUES: usize = 500_000;
pub const TRACE_LINES: usize = 10_000_000;
/// The longest label of a host name (RFC 1035, section 2.3.4).
pub const NODE_NAME: usize = 63;
/// The characters in any name but a node's.
pub const NAME: usize = 200;
pub const NODES: usize = 10_000;
/// The routers, switches and hosts with several links. The time for routing grows with the square
/// of their number.
pub const JUNCTIONS: usize = 2_048;
pub const LINKS: usize = 20_000;
/// The ports of a switch, which are as many as a Linux bridge has.
pub const SWITCH_PORTS: usize = 1_023;
pub const WRITTEN_ROUTES: usize = 2_048;
/// The entries in all routing tables together. The switches' forwarding tables have the same limit.
pub const TABLE_ENTRIES: usize = 1_000_000;
/// The bytes in the queue and in flight, on one direction of a link.
pub const BUFFERED: Size = Size(32_000_000_000);
pub const SCRIPTED_DROPS: u64 = 100_000;
/// The flows in one run, counting copies.
pub const FLOWS: usize = 10_000;
/// The `count` of a flow whose requests have random sizes or times.
pub const REQUESTS: u64 = 1_000_000;
/// The rows of a table of sizes.
pub const TABLE_SIZES: usize = 10_000;
/// The files under an experiment's `files`, with those in its folders.
pub const LISTED_FILES: usize = 10_000;
pub const EVENTS: usize = 20_000;
pub const DURATION: Duration = Duration::from_secs(7 * 24 * 3600);
pub const POINTS: usize = 10_000;
pub const EXPLORED_KEYS: usize = 16;
pub const RUNS: usize = 100_000;
/// Links, events and the flows of each variant, summed over the points of a sweep.
pub const SUITE_ITEMS: usize = 1_000_000;
/// The widest `spread`. With a wider one, the repetitions would no longer be about one path.
pub const SPREAD: Probability = Probability(0.25);
