//! A userspace TCP: a core that does no I/O, and the driver that connects it to a lab.
//!
//! Start at [`Connection`]. Inside it, positions are 64-bit offsets in the stream, and only
//! `stream` and `handshake` see sequence numbers.
//!
//! - A `connection` runs the `handshake`, and then a `stream`, which has a `sender` and a
//!   `receiver`.
//! - The sender's `recovery` repairs losses, with the help of `scoreboard`, `rack`, `prr` and
//!   `undo`.
//! - `driver` runs connections on a node's port, and `wire` and `output` make their packets.

mod connection;
mod driver;
mod feedback;
mod handshake;
mod interface;
mod output;
mod prr;
mod rack;
mod receiver;
mod recovery;
mod rtt;
mod scoreboard;
mod sender;
mod sequence;
mod stats;
mod stopwatch;
mod stream;
#[cfg(test)]
mod tests;
mod timers;
mod undo;
mod wire;

pub use connection::Connection;
pub use driver::{Application, Port, PortConfig};
pub use handshake::Terms;
pub use interface::Failure;
pub use recovery::Mode;
pub use stats::Stats;
