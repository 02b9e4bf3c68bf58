//! The functions of Linux that testbed's C files replace, and the check that each is replaced.
//!
//! A *wrap* is one such function: the linker's `--wrap` sends its calls to testbed's stand-in. The
//! linker redirects only a call from one object file to another, and is silent if there is none. So
//! a function that Linux renames, inlines or moves would lose its stand-in unseen. Each wrap
//! therefore has a *witness*, an object file whose symbols show that the wrap takes effect.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use elf::ElfBytes;
use elf::endian::LittleEndian;
use walkdir::WalkDir;

use self::Witness::{CalledFrom, DefinedIn};
use crate::executor::kernel::version::ReleaseSeries;

/// An object file, or a folder of them, that shows whether a wrap takes effect.
#[derive(Clone, Copy, Debug)]
enum Witness {
    /// This object must call the function, and leave it to the linker.
    CalledFrom(&'static str),
    /// This object must offer the function to all other files.
    DefinedIn(&'static str),
}

/// A function of Linux for which one of testbed's stands in.
#[derive(Clone, Copy, Debug)]
pub struct Wrap {
    name: &'static str,
    witness: Witness,
    /// The first series that has the function.
    since: ReleaseSeries,
    /// The first series that need not have the function.
    until: Option<ReleaseSeries>,
}

const fn wrap(name: &'static str, witness: Witness) -> Wrap {
    Wrap { name, witness, since: ReleaseSeries::OLDEST, until: None }
}

const GUEST_SIDE: Witness = CalledFrom("arch/um/kernel/");
const HOST_SIDE: Witness = CalledFrom("arch/um/os-Linux/");
const HOST_FILES: Witness = CalledFrom("fs/hostfs/hostfs_kern.o");
const GENERATOR: Witness = DefinedIn("drivers/char/random.o");

/// The wraps for the clock, the device and the order of segments.
const GENERAL: [Wrap; 22] = [
    wrap("__clocksource_register_scale", GUEST_SIDE),
    wrap("__cond_resched", CalledFrom("net/core/net_namespace.o")),
    wrap("check_tmpexec", HOST_SIDE),
    wrap("clockevents_register_device", GUEST_SIDE),
    wrap("create_mem_file", GUEST_SIDE),
    wrap("handle_mm_fault", GUEST_SIDE),
    wrap("handle_syscall", HOST_SIDE),
    wrap("inet6_csk_xmit", CalledFrom("net/ipv6/tcp_ipv6.o")),
    wrap("interrupt_end", HOST_SIDE),
    wrap("ip_queue_xmit", CalledFrom("net/ipv4/tcp_ipv4.o")),
    wrap("open_dir", HOST_FILES),
    wrap("open_file", HOST_FILES),
    wrap("os_getrandom", GUEST_SIDE),
    wrap("ptrace", HOST_SIDE),
    wrap("random_fops", CalledFrom("drivers/char/mem.o")),
    wrap("segv_handler", HOST_SIDE),
    wrap("stat_file", HOST_FILES),
    // Linux is doing away with it. Its stand-in only saves time, so later series may lack it.
    Wrap { until: Some(ReleaseSeries(6, 13)), ..wrap("strncpy", DefinedIn("lib/string.o")) },
    wrap("sys_getrandom", CalledFrom("arch/x86/um/sys_call_table_64.o")),
    wrap("time_travel_sleep", GUEST_SIDE),
    wrap("urandom_fops", CalledFrom("drivers/char/mem.o")),
    wrap("waitpid", HOST_SIDE),
];
/// The wraps of functions that modules call too.
const SHARED_WITH_MODULES: [Wrap; 7] = [
    Wrap { since: ReleaseSeries(6, 2), ..wrap("__get_random_u32_below", GENERATOR) },
    wrap("get_random_bytes", GENERATOR),
    wrap("get_random_u16", GENERATOR),
    wrap("get_random_u32", GENERATOR),
    wrap("get_random_u64", GENERATOR),
    wrap("get_random_u8", GENERATOR),
    // `cpu_relax` calls it from almost everywhere.
    wrap("time_travel_ndelay", DefinedIn("arch/um/kernel/")),
];
/// The wraps for `direct.c` and `rewind.c`.
pub const DIRECT: [Wrap; 7] = [
    wrap("arch_pick_mmap_layout", CalledFrom("fs/exec.o")),
    wrap("destroy_context", CalledFrom("kernel/fork.o")),
    wrap("init_new_context", CalledFrom("kernel/fork.o")),
    wrap("map", GUEST_SIDE),
    Wrap { until: Some(ReleaseSeries(6, 13)), ..wrap("protect", GUEST_SIDE) },
    wrap("unmap", GUEST_SIDE),
    wrap("userspace", GUEST_SIDE),
];

/// Compiler flags that undo two slow defaults of User-Mode Linux. It makes every call through a
/// register, which only its modules lie far enough away to need. And it calls a function for every
/// small copy.
const QUICKER_CODE: [&str; 4] = [
    "-mcmodel=small",
    "-fbuiltin",
    "-mmemcpy-strategy=unrolled_loop:256:noalign,libcall:-1:noalign",
    "-mmemset-strategy=unrolled_loop:256:noalign,libcall:-1:noalign",
];

/// The wraps that every kernel needs.
pub fn essential() -> Vec<Wrap> {
    [&GENERAL[..], &SHARED_WITH_MODULES].concat()
}

/// The text of `testbed.mk`, which the Makefile of User-Mode Linux includes.
pub fn rules(has_direct_mode: bool) -> String {
    let mut wraps = essential();
    let mut rules = format!("KBUILD_CFLAGS_KERNEL += {}\n", QUICKER_CODE.join(" "));
    if has_direct_mode {
        wraps.extend(DIRECT);
        rules += "export TESTBED_DIRECT := y\n";
    }
    for Wrap { name, .. } in wraps {
        rules += &format!("LINK-y += -Wl,--wrap,{name}\n");
    }
    // Modules are compiled to call the stand-ins by name. Before Linux 6.5 they would otherwise
    // reach the originals.
    for Wrap { name, .. } in SHARED_WITH_MODULES {
        rules += &format!("KBUILD_CFLAGS_MODULE += -D{name}=__wrap_{name}\n");
    }
    rules
}

impl Wrap {
    fn applies_to(&self, series: ReleaseSeries) -> bool {
        self.since <= series && self.until.is_none_or(|until| series < until)
    }

    fn witness_path(&self) -> &'static str {
        let (CalledFrom(path) | DefinedIn(path)) = self.witness;
        path
    }
}

/// The targets that make must build before [`unbound`] can judge `wraps`.
pub fn witnesses(wraps: &[Wrap]) -> BTreeSet<&'static str> {
    wraps.iter().map(Wrap::witness_path).collect()
}

/// The names of those `wraps` that would have no effect on the kernel being built in `objects`.
pub fn unbound(wraps: &[Wrap], series: ReleaseSeries, objects: &Path) -> Vec<&'static str> {
    let mut names = Vec::new();
    for path in witnesses(wraps) {
        let symbols = Symbols::read(&objects.join(path));
        for wrap in wraps.iter().filter(|it| it.witness_path() == path && it.applies_to(series)) {
            let shown = match wrap.witness {
                CalledFrom(_) => &symbols.undefined,
                DefinedIn(_) => &symbols.defined,
            };
            if !shown.contains(wrap.name) {
                names.push(wrap.name);
            }
        }
    }
    names
}

/// The global names in some object files.
#[derive(Default)]
struct Symbols {
    /// The names that a file uses and does not define.
    undefined: BTreeSet<String>,
    defined: BTreeSet<String>,
}

impl Symbols {
    /// Reads an object file, or a folder of them. A file that cannot be read adds no names.
    fn read(path: &Path) -> Self {
        let mut symbols = Self::default();
        for entry in WalkDir::new(path).into_iter().flatten() {
            if entry.path().extension().is_some_and(|ending| ending == "o") {
                symbols.add(&fs::read(entry.path()).unwrap_or_default());
            }
        }
        symbols
    }

    fn add(&mut self, object: &[u8]) {
        let Ok(elf) = ElfBytes::<LittleEndian>::minimal_parse(object) else { return };
        let Ok(Some((table, names))) = elf.symbol_table() else { return };
        for symbol in table.iter().filter(|symbol| symbol.st_bind() != elf::abi::STB_LOCAL) {
            let name = names.get(symbol.st_name as usize).unwrap_or_default().to_owned();
            if symbol.is_undefined() {
                self.undefined.insert(name);
            } else {
                self.defined.insert(name);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_has_just_the_functions_that_the_files_of_c_stand_in_for() {
        let mut in_c = BTreeSet::new();
        for (_, text) in super::super::fit::SOURCES.iter().filter(|it| it.0.ends_with(".c")) {
            for word in text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_') {
                in_c.extend(word.strip_prefix("__wrap_").map(str::to_owned));
            }
            for line in text.lines() {
                let kind = line.strip_prefix("DRAW(").and_then(|rest| rest.strip_suffix(");"));
                in_c.extend(kind.map(|kind| format!("get_random_{kind}")));
            }
        }
        // The macro DRAW pastes the type to this.
        assert!(in_c.remove("get_random_"));
        let listed = essential().into_iter().chain(DIRECT).map(|wrap| wrap.name.to_owned());
        assert_eq!(in_c, listed.collect());
    }
}
