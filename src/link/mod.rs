//! What happens to packets between two nodes: the pure model and the two engines.
//!
//! Each end of a link is a veth from its node to the wire, which is the hidden namespace of the
//! calling process. There, qdiscs or the forwarder carry frames from one end to the other.
//!
//! - `fabric` is the entry point. It makes the veths (`ports`) and gives each link to the engine
//!   that `choice` has picked.
//! - `model` says what one direction of a link does to each frame, with no I/O.
//! - `forwarder` is the userspace engine, which runs the model on a packet socket.
//! - `kernel` is the kernel engine, which imitates the model with qdiscs.
//! - `capture`, `counters` and `health` report what the links have carried, and how faithfully.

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
pub use fabric::{Fabric, FabricOptions};
pub use health::Health;
pub use kernel::missing_qdiscs;
pub use model::{QueueStats, Work};
pub use ports::{interface_index, interface_name};
