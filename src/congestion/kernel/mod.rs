//! Puts a flow's algorithm into the kernel, for as long as a [`Loaded`] lives: as an eBPF
//! congestion control or, on the ideal clock, as a module.

#[cfg(feature = "ebpf")]
mod changes;
mod headers;
#[cfg(feature = "ebpf")]
mod loader;
mod module;
#[cfg(feature = "ebpf")]
mod name;
#[cfg(all(feature = "ebpf", test))]
mod tests;
pub(super) mod twin;

#[cfg(not(feature = "ebpf"))]
#[path = "absent.rs"]
mod loader;

pub use headers::HEADERS;
pub use module::{sources as module_sources, sources_of as own_module_sources};
use twin::Change;

use super::TcpSettings;
use crate::error::Result;
use crate::target::Target;

/// Says cheaply whether this process can register a congestion control.
pub fn check() -> Result<()> {
    if Target::here().is_ideal() { Ok(()) } else { loader::check() }
}

/// A registered congestion control. Dropping it unregisters it; sockets that use it carry on.
#[derive(Debug)]
pub enum Loaded {
    Bpf(Box<loader::Loaded>),
    Module(module::Loaded),
}

impl Loaded {
    /// Registers the algorithm of a flow whose settings [`TcpSettings::needs_bpf`].
    pub fn load(settings: &TcpSettings) -> Result<Self> {
        if Target::here().is_ideal() {
            module::Loaded::load(settings).map(Self::Module)
        } else {
            loader::Loaded::load(settings).map(|loaded| Self::Bpf(Box::new(loaded)))
        }
    }

    /// The value for `TCP_CONGESTION`. No other load on this machine has it.
    pub fn name(&self) -> &str {
        match self {
            Self::Bpf(loaded) => loaded.name(),
            Self::Module(loaded) => &loaded.name,
        }
    }

    /// Whether the algorithm reports its phases. That is false for a user's object that is not
    /// built on `ops.h`.
    pub fn reports_phases(&self) -> bool {
        match self {
            Self::Bpf(loaded) => loaded.reports_phases(),
            Self::Module(_) => true,
        }
    }

    /// What has happened since the last call, without waiting.
    pub fn changes(&mut self) -> Result<Vec<Change>> {
        match self {
            Self::Bpf(loaded) => loaded.changes(),
            Self::Module(loaded) => loaded.changes(),
        }
    }
}
