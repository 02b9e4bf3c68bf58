//! Detects damage to the cache. A seal is a file in a cache entry that lists the hashes of the
//! entry's products, which are the files that later runs use.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use super::announce;
use crate::download::{Cache, sha256};
use crate::error::{Context, Result};

/// The file of an entry's hashes, in the format of `sha256sum`.
const SEAL: &str = "products.sha256";

/// The folder called `name` in `cache`. If it is missing or damaged, `make` writes it to the path
/// that it is given, and returns the files in it that later runs will use.
pub fn entry(
    cache: &Cache,
    name: &str,
    make: impl FnOnce(&Path) -> Result<Vec<PathBuf>>,
) -> Result<PathBuf> {
    entry_if(cache, name, Path::is_dir, make)
}

/// Like [`entry`], but the folder also counts as damaged unless it `is_whole`.
pub fn entry_if(
    cache: &Cache,
    name: &str,
    is_whole: impl Fn(&Path) -> bool,
    make: impl FnOnce(&Path) -> Result<Vec<PathBuf>>,
) -> Result<PathBuf> {
    let is_sound = |folder: &Path| is_whole(folder) && is_intact(folder);
    cache.entry(name, is_sound, |folder| {
        announce_damage(cache, name);
        let products = make(folder)?;
        write(folder, SEAL, &products).or_machine(format!("cannot write to {}", folder.display()))
    })
}

/// Call this before an entry is made. If the entry is there already, it tells the user why.
pub fn announce_damage(cache: &Cache, name: &str) {
    let entry = cache.folder().join(name);
    if entry.exists() {
        announce(format_args!("{} is damaged, so it is made again", entry.display()));
    }
}

/// Writes the hashes of `products` to the file `seal` in `folder`.
pub fn write(folder: &Path, seal: &str, products: &[PathBuf]) -> io::Result<()> {
    let mut lines = String::new();
    for path in products {
        let name = path.strip_prefix(folder).unwrap_or(path);
        lines += &format!("{}  {}\n", File::open(path).and_then(sha256)?, name.display());
    }
    fs::write(folder.join(seal), lines)
}

/// Whether the entry's files have the hashes in its seal. An entry that an earlier release made has
/// no seal, and is trusted.
pub fn is_intact(folder: &Path) -> bool {
    holds(folder, SEAL, |_| false).unwrap_or_else(|error| error.kind() == io::ErrorKind::NotFound)
}

/// Whether each file that `seal` lists is unchanged, or is gone and `may_be_gone`.
pub fn holds(folder: &Path, seal: &str, may_be_gone: impl Fn(&Path) -> bool) -> io::Result<bool> {
    let lines = fs::read_to_string(folder.join(seal))?;
    if lines.is_empty() {
        return Ok(false);
    }
    Ok(lines.lines().all(|line| {
        let Some((hash, name)) = line.split_once("  ") else { return false };
        match File::open(folder.join(name)).and_then(sha256) {
            Ok(now) => now == hash,
            Err(_) => may_be_gone(Path::new(name)),
        }
    }))
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn an_entry_is_made_again_only_if_a_product_has_changed_or_gone() {
        let root = tempfile::tempdir().unwrap();
        let cache = Cache::at(root.path().into());
        let made = Cell::new(0);
        let product = || {
            let make = |folder: &Path| {
                made.set(made.get() + 1);
                fs::create_dir(folder).unwrap();
                fs::write(folder.join("a.ko"), "whole").unwrap();
                Ok(vec![folder.join("a.ko")])
            };
            let path = entry(&cache, "entry", make).unwrap().join("a.ko");
            assert_eq!(fs::read(&path).unwrap(), b"whole");
            path
        };
        product();
        fs::write(product(), "wh0le").unwrap();
        assert_eq!(made.get(), 1);
        fs::remove_file(product()).unwrap();
        assert_eq!(made.get(), 2);
        product();
        assert_eq!(made.get(), 3);
    }
}
