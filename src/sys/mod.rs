//! The kernel's interfaces. All `unsafe` code lives here.

pub mod channel;
pub mod clock;
pub mod confine;
pub mod counters;
pub mod group;
pub mod guest;
pub mod interface;
pub mod lock;
pub mod namespace;
pub mod netlink;
pub mod packet;
pub mod priority;
pub mod proc_net;
pub mod process;
pub mod program;
pub mod qdisc;
pub mod qdisc_stats;
pub mod raw_tcp;
pub mod ring;
pub mod routing;
pub mod sock_diag;
pub mod socket;
pub mod sysctl;
pub mod tap;
pub mod tcp_info;
pub mod vm;
