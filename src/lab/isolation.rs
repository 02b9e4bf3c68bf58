//! Leaving the machine's network for a hidden one, in which links are emulated.

use std::io::ErrorKind;

use crate::error::{Context, Error, Result};
use crate::sys::process::{self, Parent};
use crate::sys::sysctl;

/// Continues in an isolated child process; see [`process::isolate`].
pub fn isolate(parent: Parent) -> Result<()> {
    // This is read before isolating, because in a user namespace everyone looks like root.
    let is_root = nix::unistd::geteuid().is_root();
    process::isolate(parent).map_err(|cause| {
        let error = Error::machine(format!("cannot make namespaces: {cause}"));
        match cause.kind() {
            ErrorKind::StorageFull => error.help(
                "raise the user.max_user_namespaces and user.max_net_namespaces sysctls, \
                 or use `--clock ideal`, which needs no privilege",
            ),
            ErrorKind::PermissionDenied if is_root => error.help(
                "root lacks CAP_SYS_ADMIN here, as it does in a container; start the container \
                 with --privileged, or use `--clock ideal`, which needs no privilege",
            ),
            _ if is_root => error.help(
                "the kernel needs CONFIG_NET_NS and CONFIG_PID_NS; or use `--clock ideal`, which needs no privilege",
            ),
            _ => error.help(
                "run as root (in a container, with --privileged), allow user namespaces \
                 (kernel.unprivileged_userns_clone=1, \
                 kernel.apparmor_restrict_unprivileged_userns=0), or use `--clock ideal`, which needs no privilege",
            ),
        }
    })?;
    const REMEDY: &str = "/proc/sys must be writable, which in a container takes --privileged; \
                          or use `--clock ideal`, which needs no privilege";
    // The hidden namespace must not speak on the links, nor filter what crosses it.
    let settings = [
        ("net.ipv6.conf.default.disable_ipv6", "1"),
        ("net.ipv4.ip_forward", "0"),
        ("net.bridge.bridge-nf-call-iptables", "0"),
        ("net.bridge.bridge-nf-call-ip6tables", "0"),
    ];
    for (name, value) in settings {
        sysctl::write_if_present(name, value)
            .or_machine("cannot configure a new namespace")
            .map_err(|error| error.help(REMEDY))?;
    }
    Ok(())
}
