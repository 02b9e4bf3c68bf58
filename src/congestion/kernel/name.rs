//! Names for registered algorithms that never collide, and that tell when their owner is gone.
//!
//! A name is made from the id of an empty map that only its owner holds. Such ids are unique in
//! the whole machine, whatever the namespaces, and the map ends with the process.

use libbpf_rs::libbpf_sys::bpf_map_create_opts;
use libbpf_rs::query::MapInfoIter;
use libbpf_rs::{ErrorKind, MapCore, MapFlags, MapHandle, MapType};

/// The start of each name. With eight hexadecimal digits, it fills the 15 characters that a name
/// may have.
const PREFIX: &str = "testbed";
const DIGITS: usize = 8;

#[derive(Debug)]
pub struct Name {
    pub text: String,
    /// The empty map whose id is in the name.
    _token: MapHandle,
}

impl Name {
    pub fn reserve() -> libbpf_rs::Result<Self> {
        let sz = size_of::<bpf_map_create_opts>() as _;
        let options = bpf_map_create_opts { sz, ..Default::default() };
        let token = MapHandle::create(MapType::Array, Some("testbed_owner"), 4, 4, 1, &options)?;
        let id = token.info()?.info.id;
        Ok(Self { text: format!("{PREFIX}{id:0DIGITS$x}"), _token: token })
    }

    /// Begins the name with as much of `label` as fits, for a user who sees it in `ss` or a
    /// program's output. [`sweep`] does not know such a name.
    pub fn labelled(mut self, label: &str) -> Self {
        let number = self.text[PREFIX.len()..].trim_start_matches('0');
        let room = PREFIX.len() + DIGITS - 1 - number.len();
        self.text = format!("{label:.room$}_{number}");
        self
    }
}

/// Searches the bytes of a registered `tcp_congestion_ops` for one of testbed's names, and returns
/// the map id in that name.
fn owner(ops: &[u8]) -> Option<u32> {
    ops.windows(PREFIX.len() + DIGITS + 1).find_map(|name| {
        let digits = name.strip_prefix(PREFIX.as_bytes())?.strip_suffix(b"\0")?;
        u32::from_str_radix(str::from_utf8(digits).ok()?, 16).ok()
    })
}

/// Unregisters the algorithms that killed processes left behind, as happens on a kernel without BPF
/// links. Another process may be doing the same, so a map that vanishes meanwhile is no error.
pub fn sweep() {
    let only_key = 0u32.to_ne_bytes();
    let is_gone = |id| MapHandle::from_map_id(id).is_err_and(|e| e.kind() == ErrorKind::NotFound);
    for info in MapInfoIter::default().filter(|info| info.ty == MapType::StructOps) {
        let Ok(map) = MapHandle::from_map_id(info.id) else { continue };
        let Ok(Some(ops)) = map.lookup(&only_key, MapFlags::ANY) else { continue };
        if owner(&ops).is_some_and(is_gone) {
            let _ = map.delete(&only_key);
        }
    }
}
