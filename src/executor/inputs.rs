//! Hashes of the user's own programs and files, which affect a run's results as its plan does.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use walkdir::WalkDir;

use crate::download::sha256;
use crate::error::{Context, Error, Result};
use crate::plan::Listed;
use crate::sys::program::{SYSTEM_FOLDERS, is_runnable, search};

/// What a run did with a path of the host's. Each variant includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Access {
    /// The run looked the path up, and may have found nothing.
    Sought,
    /// The run opened the path, to read or to run it.
    Read,
    /// The run also read the names in the folder.
    Listed,
}

pub type Accesses = BTreeMap<PathBuf, Access>;

/// The words of a shell script that might be names or paths. Comment lines are left out.
pub fn words(script: &str) -> impl Iterator<Item = &str> {
    let separates = |c: char| !c.is_alphanumeric() && !"/._-+".contains(c);
    let lines = script.lines().filter(|line| !line.trim_start().starts_with('#'));
    lines.flat_map(move |line| line.split(separates)).filter(|word| !word.is_empty())
}

/// The start of the SHA-256 of each program and script that a command seems to name. Other files
/// are left out, because the command may be what writes them. The command starts in `folder`.
pub fn programs(argv: &[String], folder: &Path) -> IndexMap<String, String> {
    const SCRIPTS: [&str; 2] = [".sh", ".py"];
    let mut previous = "";
    let mut hashes = IndexMap::new();
    for word in argv.iter().flat_map(|argument| words(argument)) {
        let follows_interpreter = is_interpreter(previous);
        previous = word;
        let is_script = SCRIPTS.iter().any(|ending| word.ends_with(ending)) || follows_interpreter;
        let in_folder = folder.join(word);
        let is_named_by_path = is_script || (word.contains('/') && is_runnable(&in_folder));
        let path = if is_named_by_path && in_folder.is_file() {
            Some(in_folder)
        } else {
            search(word, &SYSTEM_FOLDERS)
        };
        if let Some(path) = path
            && let Ok(hash) = File::open(path).and_then(sha256)
        {
            hashes.insert(word.to_owned(), hash[..16].to_owned());
        }
    }
    hashes
}

/// Whether `word` names a program that runs a script, such as `/usr/bin/python3.11` or the shell's `.`.
fn is_interpreter(word: &str) -> bool {
    const INTERPRETERS: [&str; 7] = ["sh", "bash", "dash", "python", "perl", "ruby", "node"];
    let name = word.rsplit('/').next().unwrap_or_default();
    let without_version = name.trim_end_matches(|c: char| c.is_ascii_digit() || c == '.');
    name == "." || INTERPRETERS.contains(&without_version)
}

/// The start of a hash of each entry under an experiment's `files` key. A folder's hash covers all
/// the files in it.
pub fn listed(listed: &Listed) -> IndexMap<String, String> {
    let hash_of = |file: &Path| File::open(listed.folder.join(file)).and_then(sha256);
    let mut hashes = IndexMap::new();
    for name in &listed.names {
        let mut hash = hash_of(Path::new(name));
        if hash.is_err() {
            // A folder cannot be read as a file, so a listing of its files is hashed.
            let line = |file: PathBuf| {
                format!("{} {}\n", hash_of(&file).unwrap_or_default(), file.display())
            };
            hash = sha256(String::from_iter(listed.walk(name).flatten().map(line)).as_bytes());
        }
        hashes.insert(name.clone(), hash.unwrap_or_default().chars().take(16).collect());
    }
    hashes
}

/// One hash of the names and contents of what `--with` names. It is empty if there are no `paths`.
pub fn digest_of(paths: &[PathBuf]) -> Result<String> {
    let mut listing = String::new();
    for path in paths {
        let root = if path.exists() {
            Some(path.clone())
        } else {
            search(&path.to_string_lossy(), &SYSTEM_FOLDERS)
        };
        let Some(root) = root else {
            return Err(Error::input(format!(
                "there is no {}, which --with names",
                path.display()
            )));
        };
        let entries = WalkDir::new(&root).sort_by_file_name().into_iter();
        // Result folders are left out, since `--with .` would hold them too.
        let inputs = entries.filter_entry(|entry| !crate::results::Folder::is_at(entry.path()));
        for file in inputs.flatten().filter(|entry| entry.path().is_file()) {
            let file = file.path();
            let unreadable = format!("cannot read {}", file.display());
            let hash = File::open(file).and_then(sha256).or_input(unreadable)?;
            listing += &format!("{hash} {}\n", file.strip_prefix(&root).unwrap_or(file).display());
        }
    }
    if paths.is_empty() {
        return Ok(String::new());
    }
    Ok(sha256(listing.as_bytes()).unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_interpreter_is_known_with_any_version_in_its_name() {
        for word in [".", "sh", "python3", "/usr/bin/python3.11", "perl5.36.0"] {
            assert!(is_interpreter(word), "{word}");
        }
        for word in ["..", "3", "iperf3", "python3-config"] {
            assert!(!is_interpreter(word), "{word}");
        }
    }
}
