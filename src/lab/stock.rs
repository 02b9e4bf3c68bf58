//! The TCP buffers of a stock host: Linux's own, as on a machine with ample memory.
//!
//! A new namespace has the kernel's defaults for every other TCP setting. But it copies the sizes
//! of the buffers from the machine, whose owner may have tuned them. Linux also lowers them in a
//! machine with little memory, such as a guest.

use std::io;

use crate::sys::sysctl;
use crate::target::Target;

const RECEIVE: &str = "net.ipv4.tcp_rmem";
const SEND: &str = "net.ipv4.tcp_wmem";
const MIB: u64 = 1 << 20;

/// The sysctls for the namespace of the calling thread, in which none has been set yet.
pub fn buffers() -> io::Result<Vec<(&'static str, String)>> {
    let release = sysctl::read("kernel.osrelease")?;
    let mut settings = Vec::new();
    for (name, usual) in [(RECEIVE, usual_receive_buffer(&release)), (SEND, [4096, 16384, 4 * MIB])]
    {
        let inherited = if Target::here().is_guest() { Some(sysctl::read(name)?) } else { None };
        settings.push((name, sizes(inherited.as_deref(), usual)));
    }
    Ok(settings)
}

/// What `tcp_init` in net/ipv4/tcp.c sets. Linux 6.16 raised the limit.
fn usual_receive_buffer(release: &str) -> [u64; 3] {
    let mut numbers =
        release.split(|c: char| !c.is_ascii_digit()).map(|it| it.parse().unwrap_or(0));
    let version: (u32, u32) = (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0));
    [4096, 131_072, if version >= (6, 16) { 32 * MIB } else { 6 * MIB }]
}

/// The value for `tcp_rmem` or `tcp_wmem`: the minimum, the default and the maximum.
///
/// In a guest, the kernel's own value `of_guest` counts, so that a patch to its defaults has an
/// effect. Only a maximum that Linux has derived from the guest's small memory is raised to the
/// `usual` one. Such a maximum is recognised by not being a whole number of mebibytes.
fn sizes(of_guest: Option<&str>, usual: [u64; 3]) -> String {
    let numbers = of_guest.unwrap_or_default().split_whitespace().filter_map(|it| it.parse().ok());
    let [min, default, max] = match Vec::<u64>::from_iter(numbers)[..] {
        [min, default, max] if max.is_multiple_of(MIB) => [min, default, max],
        [min, default, max] => [min, default, max.max(usual[2])],
        _ => usual,
    };
    format!("{min} {default} {max}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_limit_that_a_small_memory_has_lowered_is_replaced() {
        let usual = usual_receive_buffer("6.12.122-testbed");
        assert_eq!(sizes(None, usual), "4096 131072 6291456");
        assert_eq!(sizes(Some("4096 262144 1966304"), usual), "4096 262144 6291456");
        assert_eq!(sizes(Some("4096 131072 1048576"), usual), "4096 131072 1048576");
        assert_eq!(usual_receive_buffer("7.3.8")[2], 32 << 20);
    }
}
