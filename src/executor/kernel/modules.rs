//! The kernel modules that a guest may need, and what each depends on.
//!
//! Only a few of a distribution's modules are kept: those for *labs*, which are testbed's emulated
//! networks, and some of netfilter's for the user's programs.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use elf::ElfBytes;
use elf::endian::LittleEndian;
use serde::{Deserialize, Serialize};

use super::compression;
use crate::error::{Context, Error, Result};

/// What the guest needs to reach the host.
pub const TRANSPORT: [&str; 2] = ["virtio_pci", "virtio_console"];
/// The prefixes of qdiscs, classifiers, actions and congestion controls.
const FAMILIES: [&str; 4] = ["sch_", "cls_", "act_", "tcp_"];
const DEVICES: [&str; 6] = ["veth", "bridge", "ifb", "tun", "dummy", "ipip"];
const SOCKETS: [&str; 3] = ["af_packet", "unix", "ipv6"];
const DIAGNOSTICS: [&str; 7] = [
    "inet_diag",
    "udp_diag",
    "raw_diag",
    "unix_diag",
    "af_packet_diag",
    "netlink_diag",
    "mptcp_diag",
];
/// nftables with NAT and connection tracking, and the commonest rules of iptables on top of it.
const NETFILTER: [&str; 22] = [
    "crc32c_generic",
    "nf_conntrack_netlink",
    "nft_chain_nat",
    "nft_compat",
    "nft_ct",
    "nft_limit",
    "nft_masq",
    "nft_nat",
    "nft_numgen",
    "nft_quota",
    "nft_redir",
    "nft_reject_inet",
    "nft_reject_ipv4",
    "nft_reject_ipv6",
    "xt_MASQUERADE",
    "xt_REDIRECT",
    "xt_TCPMSS",
    "xt_conntrack",
    "xt_mark",
    "xt_nat",
    "xt_statistic",
    "xt_tcpudp",
];
/// The modules that are left out, because they would bring netfilter into every guest.
const UNWANTED: [&str; 4] = ["act_ct", "act_ctinfo", "act_connmark", "act_ipt"];

/// A kernel's modules, by name. What is built into the kernel is not listed.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Index(BTreeMap<String, Module>);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Module {
    depends: Vec<String>,
    /// The names by which the kernel asks for the module.
    aliases: Vec<String>,
}

/// The modules worth carrying into a guest, uncompressed.
#[derive(Default)]
pub struct Selection {
    pub index: Index,
    pub images: BTreeMap<String, Vec<u8>>,
}

impl Index {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// The modules that testbed itself may ask for. Only a user's program needs the others.
    pub fn names_for_labs(&self) -> BTreeSet<&str> {
        let wanted = self.names().filter(|name| is_for_labs(name));
        wanted.flat_map(|name| self.load_order(name)).collect()
    }

    /// The modules to load, in order, to get the one with this name or alias.
    pub fn load_order(&self, wanted: &str) -> Vec<&str> {
        let name = wanted.replace('-', "_");
        let mut seen = Vec::new();
        let mut order = Vec::new();
        for (key, module) in &self.0 {
            if *key == name || module.aliases.iter().any(|alias| alias == wanted) {
                self.visit(key, &mut seen, &mut order);
            }
        }
        order
    }

    fn visit<'a>(&'a self, name: &'a str, seen: &mut Vec<&'a str>, order: &mut Vec<&'a str>) {
        if seen.contains(&name) {
            return;
        }
        let Some(module) = self.0.get(name) else { return };
        seen.push(name);
        for dependency in &module.depends {
            self.visit(dependency, seen, order);
        }
        order.push(name);
    }
}

/// The name of the module in the file at `path`, if it is one.
pub fn name_of(path: &Path) -> Option<String> {
    let (name, ending) = path.file_name()?.to_str()?.rsplit_once(".ko")?;
    let is_module = ["", ".xz", ".zst", ".gz"].contains(&ending);
    if is_module { Some(name.replace('-', "_")) } else { None }
}

/// The modules of a build tree, or of a folder like `/lib/modules/RELEASE`. Its `modules.order`
/// leaves out what an earlier build with another configuration left behind.
pub fn listed_in(folder: &Path) -> Vec<PathBuf> {
    let order = fs::read_to_string(folder.join("modules.order")).unwrap_or_default();
    let file = |line: &str| {
        let endings = ["ko", "ko.xz", "ko.zst", "ko.gz"].into_iter();
        endings.map(|ending| folder.join(line).with_extension(ending)).find(|path| path.is_file())
    };
    order.lines().filter_map(file).collect()
}

/// The modules that `make M=FOLDER` has built, in the order of its rules.
pub fn built_in(folder: &Path) -> Vec<PathBuf> {
    // Older kernels list each module with the path that the folder had during the build, and newer
    // ones without it. So each tail of a line is tried as a path within the folder.
    let order = fs::read_to_string(folder.join("modules.order")).unwrap_or_default();
    let file = |line: &str| {
        let parts: Vec<&str> = line.split('/').filter(|part| !part.is_empty()).collect();
        let tails = (0..parts.len()).map(|skipped| folder.join(parts[skipped..].join("/")));
        tails.map(|path| path.with_extension("ko")).find(|path| path.is_file())
    };
    order.lines().filter_map(file).collect()
}

fn is_for_labs(name: &str) -> bool {
    let named = [&TRANSPORT[..], &DEVICES, &SOCKETS, &DIAGNOSTICS].concat().contains(&name);
    let is_in_family = FAMILIES.iter().any(|family| name.starts_with(family));
    named || (is_in_family && !UNWANTED.contains(&name))
}

fn is_wanted(name: &str) -> bool {
    is_for_labs(name) || NETFILTER.contains(&name)
}

/// Reads those of `files` that a guest may need, with all that they depend on.
pub fn select(files: &[PathBuf]) -> Result<Selection> {
    select_where(files, is_wanted)
}

pub fn select_all(files: &[PathBuf]) -> Result<Selection> {
    select_where(files, |_| true)
}

fn select_where(files: &[PathBuf], is_wanted: fn(&str) -> bool) -> Result<Selection> {
    let files: BTreeMap<String, &PathBuf> =
        files.iter().filter_map(|path| Some((name_of(path)?, path))).collect();
    let mut pending: Vec<String> = files.keys().filter(|name| is_wanted(name)).cloned().collect();
    let mut selection = Selection::default();
    while let Some(name) = pending.pop() {
        if selection.images.contains_key(&name) {
            continue;
        }
        let Some(path) = files.get(&name) else { continue };
        let unreadable = format!("cannot read the module {}", path.display());
        let image = File::open(path).and_then(compression::unpack).or_input(&unreadable)?;
        let module = describe(&image)
            .ok_or_else(|| Error::input(format!("{unreadable}: it has no .modinfo section")))?;
        pending.extend(module.depends.iter().cloned());
        selection.index.0.insert(name.clone(), module);
        selection.images.insert(name, image);
    }
    Ok(selection)
}

/// The values of `key` in a module's `.modinfo`, if it has that section.
pub fn info(image: &[u8], key: &str) -> Option<Vec<String>> {
    let elf = ElfBytes::<LittleEndian>::minimal_parse(image).ok()?;
    let (info, _) = elf.section_data(&elf.section_header_by_name(".modinfo").ok()??).ok()?;
    let value = |line: &str| Some(line.strip_prefix(key)?.strip_prefix('=')?.to_owned());
    Some(String::from_utf8_lossy(info).split('\0').filter_map(value).collect())
}

fn describe(image: &[u8]) -> Option<Module> {
    let depends = info(image, "depends")?.join(",").replace('-', "_");
    let depends = depends.split_terminator(',').map(str::to_owned).collect();
    Some(Module { depends, aliases: info(image, "alias")? })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dependencies_load_first_and_once_even_in_a_cycle() {
        let index: Index = serde_json::from_str(
            r#"{"bridge": {"depends": ["stp", "llc", "gone"], "aliases": ["rtnl-link-bridge"]},
                "stp": {"depends": ["llc"], "aliases": []},
                "llc": {"depends": ["bridge"], "aliases": []}}"#,
        )
        .unwrap();
        assert_eq!(index.load_order("rtnl-link-bridge"), ["llc", "stp", "bridge"]);
        assert!(index.load_order("veth").is_empty());
    }

    #[test]
    fn a_folder_gives_the_modules_of_its_last_build() {
        let folder = tempfile::tempdir().unwrap();
        let path = |name| folder.path().join(name);
        fs::write(path("modules.order"), "sch_netem.o\nveth.ko\nunbuilt.o\n").unwrap();
        for name in ["sch_netem.ko", "veth.ko.xz", "stale.ko"] {
            fs::write(path(name), "").unwrap();
        }
        assert_eq!(listed_in(folder.path()), [path("sch_netem.ko"), path("veth.ko.xz")]);
    }
}
