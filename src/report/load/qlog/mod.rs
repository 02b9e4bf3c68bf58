//! qlog files as runs: those of QUIC stacks, and those that testbed exported.

mod exported;
mod flow;
mod runs;

pub use exported::Header;
pub use runs::Qlog;
