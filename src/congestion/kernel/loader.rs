//! Loads and registers one struct_ops object, which is a congestion control in eBPF.
//!
//! The object is either a twin, which is the C version of one of testbed's start-up algorithms, or
//! the user's own. It is given a unique name and the flow's settings before it is loaded. From
//! Linux 6.4 on, a BPF link holds the registration, which then ends with the process.

use std::cell::RefCell;
use std::fs;
use std::path::Path;

use libbpf_rs::btf::types::{MemberAttr, Struct, Var};
use libbpf_rs::libbpf_sys::BPF_F_LINK;
use libbpf_rs::{
    Btf, Link, MapCore, MapType, Object, ObjectBuilder, OpenObject, PrintLevel, ReferencesType,
};
use sha2::{Digest, Sha256};

use super::changes::Changes;
use super::name::{self, Name};
use super::twin::{Change, Twin};
use crate::congestion::{Cc, TcpSettings};
use crate::error::{Context, Error, ErrorKind, Result};

/// Each twin's name and object, from build.rs.
const TWINS: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/twins.rs"));

/// The first Linux that the twins load in.
const OLDEST: [u32; 2] = [6, 1];
/// The first Linux in which a registration can end with its process.
const FIRST_WITH_LINKS: [u32; 2] = [6, 4];

/// Says cheaply whether this process can register a congestion control.
pub fn check() -> Result<()> {
    const CAP_NET_ADMIN: u64 = 1 << 12;
    const CAP_SYS_ADMIN: u64 = 1 << 21;
    const NEEDED: u64 = CAP_NET_ADMIN | CAP_SYS_ADMIN;
    const WITHOUT_THIS_KERNEL: &str = "add `--clock ideal` or `--vm`, or use `stack: userspace`";

    let status = fs::read_to_string("/proc/self/status").or_machine("cannot read /proc")?;
    let capabilities = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
    let capabilities = capabilities.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    // Outside a user namespace, `uid_map` maps every id to itself. A kernel without user namespaces
    // has no such file.
    let in_user_namespace = fs::read_to_string("/proc/self/uid_map")
        .is_ok_and(|map| !map.split_whitespace().eq(["0", "0", "4294967295"]));
    if in_user_namespace || capabilities.unwrap_or(0) & NEEDED != NEEDED {
        return Err(Error::machine("an algorithm in eBPF needs real root")
            .help(format!("run with sudo, {WITHOUT_THIS_KERNEL}")));
    }
    if !Path::new("/sys/kernel/btf/vmlinux").exists() {
        return Err(Error::machine("an algorithm in eBPF needs /sys/kernel/btf/vmlinux")
            .help(format!("use a kernel with CONFIG_DEBUG_INFO_BTF, {WITHOUT_THIS_KERNEL}")));
    }
    let probe = Name::reserve().or_machine("this machine does not allow eBPF");
    probe.map_err(|error| error.help(WITHOUT_THIS_KERNEL))?;
    Ok(())
}

/// A registered congestion control. Dropping it unregisters it; sockets that use it carry on.
#[derive(Debug)]
pub struct Loaded {
    // Dropped in this order: without links, unregistering needs the object's map.
    _registration: Link,
    changes: Option<Changes>,
    _object: Object,
    name: Name,
}

impl Loaded {
    /// Registers the algorithm of a flow whose settings [`TcpSettings::needs_bpf`].
    pub fn load(settings: &TcpSettings) -> Result<Self> {
        settings.validate()?;
        check()?;
        if let Cc::Bpf { path, sha256 } = &settings.cc {
            let loaded = Self::register(&read_unchanged(path, sha256)?, "own", None);
            let what = format!("cannot load {}", path.display());
            return loaded.map_err(|cause| explain(ErrorKind::Input, &what, &cause));
        }
        let twin = Twin::of(settings)?;
        if let Some(own) = &settings.own {
            let what = format!("cannot load {}", own.file);
            let elf = fs::read(own.compiled.clone().unwrap_or_default()).or_failed(&what)?;
            let loaded = Self::register(&elf, "own", Some(&twin.settings));
            return loaded.map_err(|cause| explain(ErrorKind::Input, &what, &cause));
        }
        let found = TWINS.iter().find(|(file, _)| *file == twin.file);
        let (_, elf) = found.expect("a twin that is named has a file");
        Self::register_twin(elf, &twin.file, &twin.settings)
    }

    fn register_twin(elf: &[u8], label: &str, settings: &[u8]) -> Result<Self> {
        Self::register(elf, label, Some(settings)).map_err(|cause| {
            let why = if kernel_is_at_least(OLDEST) {
                "it needs CONFIG_BPF_JIT and CUBIC, and if this kernel has both, it has changed \
                 what the lines above name"
            } else {
                "it needs Linux 6.1 or later"
            };
            explain(ErrorKind::Machine, "this kernel refuses testbed's eBPF algorithm", &cause)
                .help(format!("{why}; use `--kernel debian:6.12`, or `stack: userspace`"))
        })
    }

    /// The value for `TCP_CONGESTION`. No other load on this machine has it.
    pub fn name(&self) -> &str {
        &self.name.text
    }

    /// Whether the algorithm reports its phases. That is false for a user's object that is not
    /// built on `ops.h`.
    pub fn reports_phases(&self) -> bool {
        self.changes.is_some()
    }

    /// What has happened since the last call, without waiting. There is room for 65,000 changes.
    pub fn changes(&mut self) -> Result<Vec<Change>> {
        match &mut self.changes {
            Some(changes) => changes.drain(),
            None => Ok(Vec::new()),
        }
    }

    fn register(elf: &[u8], label: &str, settings: Option<&[u8]>) -> libbpf_rs::Result<Self> {
        libbpf_rs::set_print(Some((PrintLevel::Warn, keep_warning)));
        WARNINGS.take();
        let name = Name::reserve()?;
        let name = if kernel_is_at_least(FIRST_WITH_LINKS) { name.labelled(label) } else { name };
        let mut open = ObjectBuilder::default().name("testbed")?.open_memory(elf)?;
        prepare_ops(&mut open, elf, &name.text)?;
        if let Some(settings) = settings {
            let map = open.maps_mut().find(|map| map.name() == ".rodata.settings");
            map.ok_or_else(|| invalid("it has no settings"))?.set_initial_value(settings)?;
        }
        let mut object = open.load()?;
        let changes = Changes::of(&object)?;
        let ops = object.maps_mut().find(|map| map.map_type() == MapType::StructOps);
        let registration = ops.expect("it was there before loading").attach_struct_ops()?;
        Ok(Self { _registration: registration, changes, _object: object, name })
    }
}

/// Renames the object's one congestion control, fits its hooks to the kernel, and ties it to this
/// process if the kernel can.
fn prepare_ops(open: &mut OpenObject, elf: &[u8], name: &str) -> libbpf_rs::Result<()> {
    // An object that is built on `ops.h` has two hooks for one job: see `unsuitable_hook`.
    let has_both_hooks = open.progs().any(|program| program.name() == "testbed_tx_start");
    let not_one = || invalid("it must hold exactly one struct_ops, a `struct tcp_congestion_ops`");
    let mut all = open.maps_mut().filter(|map| map.map_type() == MapType::StructOps);
    let mut ops = all.next().ok_or_else(not_one)?;
    if all.next().is_some() {
        return Err(not_one());
    }
    let variable = ops.name().to_string_lossy().into_owned();
    let mut set_member = |member: &str, value: &[u8]| {
        let offset = member_offset(elf, &variable, member)?;
        ops.initial_value_mut()?.get_mut(offset..offset + value.len())?.copy_from_slice(value);
        Some(())
    };
    set_member("name", format!("{name}\0").as_bytes()).ok_or_else(not_one)?;
    if has_both_hooks {
        // libbpf loads no program for a hook that is null.
        let hook = unsuitable_hook(&Btf::from_vmlinux()?);
        set_member(hook, &[0; size_of::<u64>()]).ok_or_else(not_one)?;
    }
    if kernel_is_at_least(FIRST_WITH_LINKS) {
        ops.set_map_flags(BPF_F_LINK)
    } else {
        name::sweep();
        ops.set_map_flags(0)
    }
}

/// `ops.h` has two hooks that tell CUBIC that sending resumes, and each kernel can load only one.
/// Returns the other. The kernel's types decide, since a development tree's version says too
/// little.
fn unsuitable_hook(kernel: &Btf<'_>) -> &'static str {
    const NEWER: &str = "cwnd_event_tx_start";
    let ops = kernel.type_by_name::<Struct>("tcp_congestion_ops");
    if ops.is_some_and(|ops| offset_in(&ops, NEWER).is_some()) { "cwnd_event" } else { NEWER }
}

/// The byte offset of `member` in `variable`, by the object's own definition of
/// `tcp_congestion_ops`. It is `None` if the variable has another type.
fn member_offset(elf: &[u8], variable: &str, member: &str) -> Option<usize> {
    let btf = Btf::from_raw("testbed", elf).ok()??;
    let named = |found: &Var| found.name().is_some_and(|name| name == variable);
    let variable = btf.type_by_kind::<Var>().find(named)?;
    let ops = Struct::try_from(variable.referenced_type().skip_mods_and_typedefs()).ok()?;
    // libbpf ignores whatever follows three underscores.
    if ops.name()?.to_str()?.split("___").next() != Some("tcp_congestion_ops") {
        return None;
    }
    offset_in(&ops, member)
}

fn offset_in(ops: &Struct<'_>, member: &str) -> Option<usize> {
    match ops.iter().find(|found| found.name.is_some_and(|name| name == member))?.attr {
        MemberAttr::Normal { offset } | MemberAttr::BitField { offset, .. } => {
            Some(offset as usize / 8)
        }
    }
}

/// Whether the running kernel has at least this major and minor version.
fn kernel_is_at_least(version: [u32; 2]) -> bool {
    let release = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let numbers = release.split(|c: char| !c.is_ascii_digit()).map_while(|n| n.parse::<u32>().ok());
    numbers.take(2).ge(version)
}

/// Reads the user's object, and refuses one whose hash has changed. A suite's results must all come
/// from the object that its manifest names.
fn read_unchanged(path: &Path, sha256: &str) -> Result<Vec<u8>> {
    let elf = fs::read(path).or_input(format!("cannot read {}", path.display()))?;
    let actual: String = Sha256::digest(&elf).iter().map(|byte| format!("{byte:02x}")).collect();
    if !actual.eq_ignore_ascii_case(sha256) {
        return Err(Error::input(format!("{} has changed since the run began", path.display()))
            .help("run again with another `--out`"));
    }
    if !elf.starts_with(b"\x7fELF") {
        return Err(Error::input(format!("{} is not a compiled eBPF object", path.display()))
            .help("build it with `clang -target bpf -O2 -g -c`"));
    }
    Ok(elf)
}

thread_local! {
    /// What libbpf and the verifier have said during this thread's load.
    static WARNINGS: RefCell<String> = const { RefCell::new(String::new()) };
}

fn keep_warning(_: PrintLevel, text: String) {
    WARNINGS.with_borrow_mut(|warnings| warnings.push_str(&text));
}

fn invalid(why: &str) -> libbpf_rs::Error {
    std::io::Error::other(why).into()
}

/// The error for a failed load. It quotes the end of libbpf's log, where the verifier gives its
/// reason.
fn explain(kind: ErrorKind, what: &str, cause: &libbpf_rs::Error) -> Error {
    const LINES: usize = 12;
    let warnings = WARNINGS.take();
    let skipped = warnings.lines().count().saturating_sub(LINES);
    let log: String = warnings.lines().skip(skipped).map(|line| format!("\n  | {line}")).collect();
    Error::new(kind, format!("{what}: {cause:#}{log}"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::congestion::kernel::tests::can_load;

    /// A twin in which each `old` has become `new`, which is as long.
    fn twin_with(old: &str, new: &str) -> Vec<u8> {
        let mut elf = TWINS[0].1.to_vec();
        while let Some(at) = elf.windows(old.len()).position(|bytes| bytes == old.as_bytes()) {
            elf[at..at + old.len()].copy_from_slice(new.as_bytes());
        }
        elf
    }

    /// A twin's own types stand in for a kernel's.
    #[test]
    fn the_kernels_types_decide_which_hook_is_left_out() {
        let left_out = |elf: &[u8]| unsuitable_hook(&Btf::from_raw("k", elf).unwrap().unwrap());
        assert_eq!(left_out(TWINS[0].1), "cwnd_event");
        assert_eq!(left_out(&twin_with("_tx_start", "_is_other")), "cwnd_event_tx_start");
    }

    #[test]
    fn a_function_that_the_kernel_has_lost_is_named_and_its_age_is_not_blamed() {
        if !can_load() {
            return;
        }
        let settings = Twin::of(&TcpSettings::default()).unwrap().settings;
        let elf = twin_with("cubictcp_init", "cubictcp_gone");
        let error = format!("{:?}", Loaded::register_twin(&elf, "twin", &settings).unwrap_err());
        assert!(error.contains("cubictcp_gone") && !error.contains("or later"), "{error}");
    }
}
