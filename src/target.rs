//! The places where a run can be carried out, and what follows from each.

use std::fs;
use std::io;
use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

/// In a guest, this file holds its [`Target`] as JSON.
const MARKER: &str = "/testbed/target.json";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Target {
    /// The machine itself, and no guest.
    Host,
    /// A guest in QEMU, whose clock counts its instructions.
    Qemu,
    /// A guest in QEMU that KVM runs on the real clock.
    Kvm,
    /// A guest in User-Mode Linux, on the ideal clock.
    Uml,
}

/// What makes the time pass in a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Clock {
    /// Counts the guest's instructions, so that results repeat exactly
    Virtual,
    /// Stands still while the guest computes: exact, and much faster. It needs no QEMU
    Ideal,
    /// Wall time; in a VM it needs working KVM
    #[default]
    Real,
}

impl Target {
    /// The target that this process runs on. The first answer is kept, so a guest's init must not
    /// ask before it has called [`Self::mark`].
    pub fn here() -> Self {
        static HERE: LazyLock<Target> = LazyLock::new(|| {
            let marker = fs::read(MARKER).unwrap_or_default();
            serde_json::from_slice(&marker).unwrap_or(Target::Host)
        });
        *HERE
    }

    /// Records this guest's target, for [`Self::here`] in each of its processes.
    pub fn mark(self) -> io::Result<()> {
        fs::write(MARKER, serde_json::to_vec(&self)?)
    }

    pub fn clock(self) -> Clock {
        match self {
            Self::Host | Self::Kvm => Clock::Real,
            Self::Qemu => Clock::Virtual,
            Self::Uml => Clock::Ideal,
        }
    }

    pub fn is_guest(self) -> bool {
        self != Self::Host
    }

    /// Whether computing takes no time. Such a guest also sees the host's files, and has a kernel
    /// that testbed has built, which runs start-up algorithms as modules and not as eBPF.
    pub fn is_ideal(self) -> bool {
        self.clock() == Clock::Ideal
    }

    /// Whether the machine's load can disturb a run, so that another attempt may go differently.
    pub fn has_real_clock(self) -> bool {
        self.clock() == Clock::Real
    }

    /// Whether the guest has one processor, whose instructions are its time.
    pub fn counts_instructions(self) -> bool {
        self.clock() == Clock::Virtual
    }
}
