//! Puts a flow's algorithm into the kernel, as an eBPF congestion control, for as long as a
//! [`Loaded`] lives.

#[cfg(feature = "ebpf")]
mod changes;
#[cfg(feature = "ebpf")]
mod loader;
#[cfg(feature = "ebpf")]
mod name;
#[cfg(all(feature = "ebpf", test))]
mod tests;
#[cfg(any(feature = "ebpf", test))]
pub(super) mod twin;

#[cfg(not(feature = "ebpf"))]
#[path = "absent.rs"]
mod loader;

pub use loader::{Loaded, check};

/// The local port of the sender, the remote port, and what happened.
pub type Change = (u16, u16, super::PhaseChange);

/// The files that an object of the user's own can include, by name.
pub const HEADERS: &[(&str, &str)] = &[
    ("linux.h", include_str!("../bpf/linux.h")),
    ("ops.h", include_str!("../bpf/ops.h")),
    ("report.h", include_str!("../bpf/report.h")),
    ("startup.h", include_str!("../bpf/startup.h")),
    ("syn_loss.h", include_str!("../bpf/syn_loss.h")),
    ("types.h", include_str!("../bpf/types.h")),
];
