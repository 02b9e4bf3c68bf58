//! Slow-start and congestion-avoidance algorithms, in Rust and as eBPF for the kernel.

mod phase;
mod settings;

pub use phase::{ExitReason, Phase, PhaseChange};
pub use settings::{Cc, Choice, Stack, TcpSettings};
