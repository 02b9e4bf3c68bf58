//! A kernel module of the user's own, as it is read from a C file, a folder or a `.ko`.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use walkdir::WalkDir;

use super::{limits, text};
use crate::error::{Context, Error, Result};
use crate::names::hex;

const MOST_FILES: usize = 1000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Module {
    /// The module's path, as the experiment writes it.
    pub name: String,
    pub sha256: String,
    /// Where the user keeps the files.
    #[serde(skip)]
    pub folder: PathBuf,
    /// The contents of the files, by path within the folder: a `.ko` alone, or sources with the
    /// rules for building them.
    #[serde(skip)]
    pub files: Arc<BTreeMap<PathBuf, Vec<u8>>>,
}

impl Module {
    /// Whether Linux will know the module, or one of the modules in its folder, by this name.
    pub(super) fn is_called(&self, name: &str) -> bool {
        let paths = self.files.keys().map(PathBuf::as_path).chain([Path::new(&self.name)]);
        let mut stems = paths.filter_map(|path| path.file_stem()?.to_str());
        stems.any(|stem| stem.replace('-', "_") == name.replace('-', "_"))
    }

    /// Reads the module at `path`, and also returns the paths of the files that it has read.
    pub(super) fn read(name: &str, path: &Path) -> Result<(Self, Vec<PathBuf>)> {
        let folder = if path.is_dir() { path } else { path.parent().unwrap_or(Path::new("")) };
        let extension = path.extension().and_then(|ending| ending.to_str());
        let mut pending = if path.is_dir() {
            sources_in(path)?
        } else if matches!(extension, Some("c" | "ko")) {
            Vec::from_iter(path.file_name().map(PathBuf::from))
        } else {
            return Err(Error::input(format!("`{name}` is not a module")).help(
                "give a C file, a folder of sources or a .ko; Linux's own modules load by \
                 themselves",
            ));
        };
        // Unless the user has rules for building, each C file becomes a module of its own.
        let c_files =
            pending.iter().filter(|it| it.extension().is_some_and(|ending| ending == "c"));
        let rules: String =
            c_files.map(|it| format!("obj-m += {}\n", it.with_extension("o").display())).collect();
        let mut files = BTreeMap::new();
        while let Some(file) = pending.pop() {
            let bytes = text::read_bytes(&folder.join(&file), limits::DATA_FILE)?;
            let included = includes(&bytes).into_iter().map(|name| file.with_file_name(name));
            pending
                .extend(included.filter(|it| !files.contains_key(it) && folder.join(it).is_file()));
            files.insert(file, bytes);
        }
        let paths = files.keys().map(|file| folder.join(file)).collect();
        let has_rules = ["Kbuild", "Makefile"].iter().any(|it| files.contains_key(Path::new(it)));
        if !has_rules && !rules.is_empty() {
            files.insert("Kbuild".into(), rules.into());
        }
        let mut hash = Sha256::new();
        for (file, bytes) in &files {
            hash.update(format!("{} {}\n", file.display(), bytes.len()));
            hash.update(bytes);
        }
        let module = Self {
            name: name.to_owned(),
            sha256: hex(&hash.finalize()),
            folder: folder.to_owned(),
            files: Arc::new(files),
        };
        Ok((module, paths))
    }

    pub fn is_congestion_control(&self) -> bool {
        let registers = |bytes| String::from_utf8_lossy(bytes).contains("tcp_register_congestion");
        self.files.values().any(|bytes| registers(bytes))
    }

    /// The module's image, if the user gave it ready-made.
    pub fn prebuilt(&self) -> Option<&[u8]> {
        let (file, bytes) = self.files.first_key_value()?;
        file.extension().is_some_and(|ending| ending == "ko").then_some(bytes)
    }
}

/// The source files in a folder, without those that an earlier build has left there.
fn sources_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    let hidden = |name: &std::ffi::OsStr| name.as_encoded_bytes().starts_with(b".");
    let entries = WalkDir::new(folder).min_depth(1).sort_by_file_name().into_iter();
    for entry in entries.filter_entry(|entry| !hidden(entry.file_name())) {
        let entry = entry.or_input(format!("cannot read {}", folder.display()))?;
        let name = entry.file_name().to_string_lossy();
        let is_source = [".c", ".h", "Kbuild", "Makefile"].iter().any(|end| name.ends_with(end));
        if is_source && !name.ends_with(".mod.c") && entry.path().is_file() {
            files.push(entry.path().strip_prefix(folder).unwrap_or(entry.path()).to_owned());
        }
        if files.len() > MOST_FILES {
            return Err(Error::input(format!("a module over the limit of {MOST_FILES} files")));
        }
    }
    if !files.iter().any(|file| file.extension().is_some_and(|ending| ending == "c")) {
        return Err(Error::input(format!("{} has no C file", folder.display())));
    }
    Ok(files)
}

/// The files that a source includes in quotes, if they lie in or below the source's folder.
fn includes(source: &[u8]) -> Vec<PathBuf> {
    let text = String::from_utf8_lossy(source);
    let quoted = |line: &str| {
        let name = line.trim_start().strip_prefix("#include")?.trim_start().strip_prefix('"')?;
        Some(PathBuf::from(name.split('"').next()?))
    };
    let is_below = |path: &PathBuf| path.components().all(|it| matches!(it, Component::Normal(_)));
    text.lines().filter_map(quoted).filter(is_below).collect()
}
