//! The limit that a container, a service or a cluster's job puts on testbed's memory.

use std::fs;
use std::path::Path;
use std::sync::LazyLock;

/// The first version of control groups writes a number of about 2^63 for no limit.
const UNLIMITED_BYTES: u64 = 1 << 60;

pub fn memory_limit_mib() -> Option<u64> {
    static LIMIT: LazyLock<Option<u64>> = LazyLock::new(|| {
        let groups = fs::read_to_string("/proc/self/cgroup").ok()?;
        least_limit(&groups, Path::new("/sys/fs/cgroup"))
    });
    LIMIT.map(|bytes| bytes >> 20)
}

/// How many processes of `mib` each fit into the limit. The answer is at least one, since few
/// processes use all the memory that they may.
pub fn room_for(mib: u64) -> usize {
    match memory_limit_mib() {
        Some(limit) if mib > 0 => (limit / mib).max(1) as usize,
        _ => usize::MAX,
    }
}

/// The least limit, in bytes, of the `groups` of a process and of all groups above them.
///
/// A container may see its own group as the root, under the host's name for it. The folders on the
/// way up to the root are then missing.
fn least_limit(groups: &str, mounts: &Path) -> Option<u64> {
    let mut limits: Vec<u64> = Vec::new();
    for line in groups.lines() {
        let fields: Vec<&str> = line.splitn(3, ':').collect();
        let [_, controllers, group] = fields[..] else { continue };
        let (root, file) = if controllers.is_empty() {
            (mounts.to_owned(), "memory.max")
        } else if controllers.split(',').any(|name| name == "memory") {
            (mounts.join(controllers), "memory.limit_in_bytes")
        } else {
            continue;
        };
        for folder in Path::new(group.trim_start_matches('/')).ancestors() {
            let text = fs::read_to_string(root.join(folder).join(file)).unwrap_or_default();
            if let Ok(bytes @ ..UNLIMITED_BYTES) = text.trim().parse() {
                limits.push(bytes);
            }
        }
    }
    limits.into_iter().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(groups: &str, files: &[(&str, &str)]) -> Option<u64> {
        let mounts = tempfile::tempdir().unwrap();
        for (path, text) in files {
            let path = mounts.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        least_limit(groups, mounts.path())
    }

    #[test]
    fn the_least_limit_on_the_way_to_the_root_counts() {
        let job = [("slurm/job/step/memory.max", "max\n"), ("slurm/job/memory.max", "4096\n")];
        assert_eq!(limit("0::/slurm/job/step\n", &job), Some(4096));
        assert_eq!(limit("0::/slurm/other\n", &job), None);
        assert_eq!(limit("0::/\n", &[("memory.max", "512\n")]), Some(512));
    }

    #[test]
    fn the_first_version_has_its_own_file_and_its_own_word_for_no_limit() {
        let groups = "5:cpu,cpuacct:/docker/1f\n4:memory:/docker/1f\n0::/\n";
        let file = "memory/memory.limit_in_bytes";
        assert_eq!(limit(groups, &[(file, "1024\n")]), Some(1024));
        assert_eq!(limit(groups, &[(file, "9223372036854771712\n")]), None);
    }
}
