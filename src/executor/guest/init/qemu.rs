//! The first steps of a guest in QEMU, whose files are all in its initramfs.

use std::fs::File;
use std::time::Duration;

use nix::mount::{MsFlags, mount};

use super::system::load;
use crate::error::{Context, Error, Result};
use crate::executor::guest::protocol::WORK;
use crate::executor::kernel::modules::{Index, TRANSPORT};

const MOUNTS: [(&str, &str); 3] = [("proc", "/proc"), ("sysfs", "/sys"), ("devtmpfs", "/dev")];
/// The port is the first of the guest's only virtio device.
const PORT: &str = "/dev/vport0p1";
const PORT_WAIT_MS: u32 = 5000;

/// Mounts the kernel's file systems, and opens the port to the host.
pub fn connect(modules: &Index) -> Result<File> {
    for (kind, path) in MOUNTS {
        mount(Some(kind), path, Some(kind), MsFlags::empty(), None::<&str>)
            .or_machine(format!("its kernel cannot mount {kind}"))?;
    }
    std::env::set_current_dir(WORK).or_machine("it has no working folder")?;
    for name in TRANSPORT {
        load(modules, name)?;
    }
    for _ in 0..PORT_WAIT_MS {
        match File::options().write(true).open(PORT) {
            Ok(port) => return Ok(port),
            Err(_) => std::thread::sleep(Duration::from_millis(1)),
        }
    }
    Err(Error::machine(
        "its kernel needs CONFIG_VIRTIO_PCI and CONFIG_VIRTIO_CONSOLE; if they are modules, give \
         --kernel the package or the build tree",
    ))
}
