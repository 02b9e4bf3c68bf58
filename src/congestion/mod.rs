//! Slow-start and congestion-avoidance algorithms, in Rust and as eBPF for the kernel.
//!
//! To add one, copy a file in `slow_start/` or `avoidance/` and list it in [`ALGORITHMS`].
//!
//! - `rules` has the traits that an algorithm implements, and `window` the values that it sees.
//! - `controller` runs the Rust algorithms for the userspace TCP and QUIC.
//! - `kernel` loads a start-up algorithm's twin, which is the same algorithm in C, into Linux. The
//!   headers in `bpf/` and `module/` join it to Linux's TCP.
//! - `registry`, `parameter` and `settings` read and check what a flow asks for.

mod algorithm;
mod avoidance;
mod controller;
pub mod kernel;
mod memory;
mod own;
mod pacer;
mod parameter;
mod phase;
mod registry;
mod rules;
mod settings;
mod slow_start;
mod stack;
mod stock;
mod syn_loss;
#[cfg(test)]
mod tests;
mod unused;
mod window;
mod window_use;

pub use algorithm::{Algorithm, Role, Traits};
pub use controller::{Ack, Controller, Signal};
pub use memory::Memory;
pub use own::OwnAlgorithm;
pub use pacer::{Pace, Pacer};
pub use parameter::{Parameter, ParameterKind};
pub use phase::{AckRecord, ExitReason, Phase, PhaseChange};
pub use registry::{ALGORITHMS, Choice};
pub use settings::{Cc, TcpSettings};
pub use stack::Stack;
pub use stock::{Reduction, Stock};
pub use window::{MAX_WINDOW, SenderTotals};
pub use window_use::{Pause, WindowUse};
