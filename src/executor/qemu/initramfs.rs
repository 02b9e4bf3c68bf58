//! The guest's file system. It has no dates, owners or order of the host's, so that the same
//! contents always give the same bytes.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use crate::executor::guest::protocol::{OUT, WORK};

const PLAIN_FILES: [(&str, &str); 6] = [
    // The last four must exist so that an emulated network can put its own files in their place.
    ("/etc/passwd", "root:x:0:0::/root:/bin/sh\nnobody:x:65534:65534::/tmp:/bin/sh\n"),
    ("/etc/group", "root:x:0:\nnogroup:x:65534:\n"),
    ("/etc/hosts", "127.0.0.1 localhost\n::1 localhost\n"),
    ("/etc/resolv.conf", ""),
    ("/etc/gai.conf", ""),
    ("/etc/nsswitch.conf", "hosts: files\n"),
];
/// Folders that are links to others, so that a program is found under any of its usual paths.
const MERGED: [(&str, &str); 6] = [
    ("/bin", "/usr/bin"),
    ("/sbin", "/usr/bin"),
    ("/usr/sbin", "/usr/bin"),
    ("/lib", "/usr/lib"),
    ("/lib64", "/usr/lib64"),
    ("/var/run", "/run"),
];

#[derive(Clone, Debug)]
enum GuestFile {
    Folder { mode: u32 },
    File(Arc<Vec<u8>>),
    Link(PathBuf),
}

/// The guest's files by absolute path, which sorts each folder before its contents.
#[derive(Clone, Debug)]
pub struct Initramfs(BTreeMap<PathBuf, GuestFile>);

/// Where `path`, which may be relative to the host's working folder, is in the guest.
pub fn guest_path(path: &Path) -> PathBuf {
    let mut resolved = PathBuf::from(WORK);
    for component in path.components() {
        match component {
            Component::ParentDir => {
                resolved.pop();
            }
            Component::CurDir => {}
            other => resolved.push(other),
        }
        if let Some((_, target)) = MERGED.iter().find(|(link, _)| resolved == Path::new(link)) {
            resolved = target.into();
        }
    }
    resolved
}

impl Initramfs {
    /// The folders and the few files that programs take for granted.
    pub fn new() -> Self {
        let mut this = Self(BTreeMap::new());
        this.insert("/tmp".into(), GuestFile::Folder { mode: 0o1777 });
        for folder in ["/dev", "/proc", "/sys", WORK, OUT] {
            this.add_folder(Path::new(folder));
        }
        for (link, target) in MERGED {
            this.add_folder(Path::new(target));
            this.insert(link.into(), GuestFile::Link(target.into()));
        }
        for (path, text) in PLAIN_FILES {
            this.add_file(Path::new(path), text.into());
        }
        this
    }

    pub fn contains(&self, path: &Path) -> bool {
        self.0.contains_key(&guest_path(path))
    }

    pub fn add_folder(&mut self, path: &Path) {
        self.insert(guest_path(path), GuestFile::Folder { mode: 0o755 });
    }

    pub fn add_file(&mut self, path: &Path, bytes: Vec<u8>) {
        self.insert(guest_path(path), GuestFile::File(Arc::new(bytes)));
    }

    /// Adds one of the host's users to the guest's.
    pub fn add_user(&mut self, user: &nix::unistd::User) {
        let nix::unistd::User { name, uid, gid, .. } = user;
        let lines = [
            ("/etc/passwd", format!("{name}:x:{uid}:{gid}::/tmp:/bin/sh\n")),
            ("/etc/group", format!("{name}:x:{gid}:\n")),
        ];
        for (path, line) in lines {
            if let Some(GuestFile::File(bytes)) = self.0.get_mut(Path::new(path)) {
                Arc::make_mut(bytes).extend(line.bytes());
            }
        }
    }

    pub fn add_link(&mut self, path: &Path, target: &Path) {
        self.insert(guest_path(path), GuestFile::Link(guest_path(target)));
    }

    /// Adds `entry` and the folders above it, unless the path has an entry already.
    fn insert(&mut self, path: PathBuf, entry: GuestFile) {
        for folder in path.ancestors().skip(1) {
            self.0.entry(folder.to_owned()).or_insert(GuestFile::Folder { mode: 0o755 });
        }
        self.0.entry(path).or_insert(entry);
    }

    /// The size of all files together.
    pub fn bytes(&self) -> u64 {
        let size =
            |entry: &GuestFile| if let GuestFile::File(bytes) = entry { bytes.len() } else { 0 };
        self.0.values().map(size).sum::<usize>() as u64
    }

    /// Writes a cpio archive, uncompressed because the guest's CPU is the slow one.
    pub fn write(&self, out: impl Write) -> io::Result<()> {
        let mut out = io::BufWriter::new(out);
        for (inode, (path, entry)) in (1..).zip(&self.0) {
            let (mode, bytes) = match entry {
                GuestFile::Folder { mode } => (libc::S_IFDIR | mode, &[][..]),
                GuestFile::File(bytes) => (libc::S_IFREG | 0o755, &bytes[..]),
                GuestFile::Link(target) => (libc::S_IFLNK | 0o777, target.as_os_str().as_bytes()),
            };
            let header = cpio::NewcBuilder::new(&path.to_string_lossy()).ino(inode).mode(mode);
            let size = u32::try_from(bytes.len()).map_err(io::Error::other)?;
            let mut writer = header.write(&mut out, size);
            writer.write_all(bytes)?;
            writer.finish()?;
        }
        cpio::newc::trailer(&mut out)?.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_resolve_as_they_will_in_the_guest() {
        for (host, guest) in [
            ("./a/b", "/root/work/a/b"),
            ("../../../../a", "/a"),
            ("/sbin/tc", "/usr/bin/tc"),
            ("/bin/../lib/libc.so", "/usr/lib/libc.so"),
        ] {
            assert_eq!(guest_path(Path::new(host)), Path::new(guest));
        }
    }

    #[test]
    fn the_order_of_adding_leaves_no_trace() {
        let archive = |names: [&str; 3]| {
            let mut files = Initramfs::new();
            for name in names {
                files.add_file(Path::new(name), name.into());
            }
            let mut bytes = Vec::new();
            files.write(&mut bytes).unwrap();
            bytes
        };
        assert_eq!(archive(["/a/b", "c", "/d"]), archive(["/d", "/a/b", "c"]));
        assert_ne!(archive(["/a/b", "c", "/d"]), archive(["/a/b", "c", "/e"]));
    }
}
