//! Real QUIC from noq-proto, with testbed's algorithms as its congestion controller. It does no
//! I/O: an [`Endpoint`] is given datagrams and the time, and its [`QuicConnection`]s hand out
//! datagrams.
//!
//! `control` applies QUIC's rules of recovery around an algorithm, and `adapter` plugs that into
//! noq.

mod adapter;
mod buffers;
mod config;
mod connection;
mod control;
mod endpoint;
mod reassembly;
#[cfg(test)]
mod tests;
mod time;
mod tls;

pub use self::buffers::Buffers;
pub use self::config::{Config, DataRole};
pub use self::connection::{QuicConnection, State, Supply};
pub use self::control::Stats;
pub use self::endpoint::Endpoint;
