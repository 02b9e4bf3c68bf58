//! The kernel's interfaces. All `unsafe` code lives here.
//!
//! - Processes and their isolation: `process`, `namespace`, `confine`, `user`, `group`, `program`,
//!   `channel`, `cgroup` and `vm`.
//! - Configuring a network: `netlink`, `routing`, `qdisc`, `interface` and `sysctl`.
//! - Moving and watching packets: `socket`, `udp`, `raw_tcp`, `packet`, `tap` and `ring`.
//! - Reading the kernel's state: `tcp_info`, `sock_diag`, `mptcp_diag`, `qdisc_stats`, `counters`,
//!   `proc_net` and `kernel_log`.
//! - Time and scheduling: `clock`, `priority` and `lock`.
//! - Running in User-Mode Linux on the ideal clock: `guest`, `gate` and `frequent`.

pub mod cgroup;
pub mod channel;
pub mod clock;
pub mod confine;
pub mod counters;
pub mod frequent;
mod gate;
pub mod group;
pub mod guest;
pub mod interface;
pub mod kernel_log;
pub mod lock;
pub mod mptcp_diag;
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
pub mod udp;
pub mod user;
pub mod vm;
