//! Transfers that a program looked at now and then: iperf3's reports, and logs of `ss`.
//!
//! A *poll* is one such look at a connection's counters. `iperf` and `sockets` read a file into
//! polls, and `transfer` makes a transfer of them, with the help of `limits` and `path`.

// A module imports only from those above it.
mod poll;

mod limits;

mod path;

mod transfer;

mod iperf;

mod clock;

mod sockets;

#[cfg(test)]
mod tests;

pub use self::iperf::read as read_iperf;
pub use self::sockets::read as read_sockets;
