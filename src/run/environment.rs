//! The machine, as a run records it.

use std::fs;
use std::path::Path;

use indexmap::IndexMap;

use crate::lab::Lab;
use crate::results::Environment;
use crate::sys::sysctl;
use crate::target::Target;

/// Settings that a lab shares with the machine, and that can change a result.
const SHARED_SYSCTLS: &[&str] = &["net.core.rmem_max", "net.core.wmem_max"];
const MODULES: &str = "/sys/module";

pub fn hostname() -> String {
    sysctl::read("kernel.hostname").unwrap_or_default()
}

pub fn kernel_release() -> String {
    sysctl::read("kernel.osrelease").unwrap_or_default()
}

pub fn cpu_model() -> String {
    let info = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = info.lines().find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    model.map_or(std::env::consts::ARCH, |(_, model)| model.trim()).to_owned()
}

/// The number of processors that testbed may use. In a container or a cluster's job, that can be
/// fewer than the machine has.
pub fn cpus() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The settings that a lab shares with this machine: [`SHARED_SYSCTLS`], and the parameters of the
/// kernel's `tcp_*` modules.
pub fn shared_settings() -> IndexMap<String, String> {
    let read = |&name: &&str| Some((name.to_owned(), sysctl::read(name).ok()?));
    let mut settings: IndexMap<_, _> = SHARED_SYSCTLS.iter().filter_map(read).collect();
    let modules = fs::read_dir(MODULES).into_iter().flatten().flatten().map(|it| it.file_name());
    for module in modules.filter(|name| name.as_encoded_bytes().starts_with(b"tcp_")) {
        let folder = Path::new(MODULES).join(&module).join("parameters");
        for parameter in fs::read_dir(folder).into_iter().flatten().flatten() {
            if let Ok(value) = fs::read_to_string(parameter.path()) {
                let name = format!("{}.{}", module.display(), parameter.file_name().display());
                settings.insert(name, value.trim().into());
            }
        }
    }
    settings
}

pub fn describe(lab: &Lab, target: Target, started: jiff::Timestamp) -> Environment {
    let mut sysctls = lab.sysctls();
    sysctls.extend(shared_settings());
    sysctls.sort_keys();
    let links = lab.network.links.iter().map(|link| link.name.clone());
    Environment {
        version: env!("CARGO_PKG_VERSION").into(),
        host: hostname(),
        kernel_release: kernel_release(),
        cpu: cpu_model(),
        cpus: cpus(),
        vm: target.is_guest(),
        clock: target.clock(),
        mode: None,
        started: format!("{started:.0}"),
        engines: links.zip(lab.fabric.engines()).collect(),
        sysctls: sysctls.into(),
        stock_hosts: Vec::new(),
        programs: IndexMap::new(),
    }
}
