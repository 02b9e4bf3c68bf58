//! What happens to packets between two nodes: the pure model and the two engines.
//!
//! Each end of a link is a veth from its node to the wire, which is the hidden namespace of the
//! calling process. There, qdiscs or the forwarder carry frames from one end to the other.

mod capture;
mod choice;
mod counters;
mod engine;
mod fabric;
mod forwarder;
mod health;
mod kernel;
mod model;
mod ports;
mod worker;

pub use capture::Tap;
pub use choice::{choose_engines, kernel_flaws};
pub use counters::LinkCounters;
pub use engine::{Engine, EngineChoice};
pub use fabric::{Fabric, Options};
pub use health::Health;
pub use kernel::missing_qdiscs;
pub use model::{QueueStats, Work};
pub use ports::{interface_index, interface_name};
