//! The order of the modules in `src/lib.rs` is the order in which they may depend on each other.

use std::path::Path;

use crate::support::repository;

fn source(path: &Path) -> String {
    if path.is_dir() {
        return std::fs::read_dir(path)
            .unwrap()
            .map(|entry| source(&entry.unwrap().path()))
            .collect();
    }
    std::fs::read_to_string(path).unwrap_or_default()
}

#[test]
fn a_module_imports_only_from_those_above_it() {
    let root = source(Path::new(&repository("src/lib.rs")));
    let modules: Vec<&str> =
        root.lines().filter_map(|line| line.strip_prefix("mod ")?.strip_suffix(';')).collect();
    assert!(modules.len() > 10);
    for (place, module) in modules.iter().enumerate() {
        let text = ["", ".rs"]
            .map(|ending| source(Path::new(&repository(&format!("src/{module}{ending}")))))
            .concat();
        let code = text.lines().filter(|line| !line.trim_start().starts_with("//"));
        for path in code.flat_map(|line| line.split("crate::").skip(1)) {
            let group =
                path.strip_prefix('{').map_or(path, |group| group.split('}').next().unwrap());
            let words = group
                .split(|c: char| !c.is_alphanumeric() && c != '_')
                .filter(|word| !word.is_empty());
            for used in words.take(if path.starts_with('{') { usize::MAX } else { 1 }) {
                assert!(!modules[place + 1..].contains(&used), "{module} uses {used}");
            }
        }
    }
}

/// Whether `text` imports `name` through a path that starts with `prefix`.
fn imports(text: &str, prefix: &str, name: &str) -> bool {
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    text.split(&format!("\nuse {prefix}")).skip(1).any(|path| {
        let group = path.strip_prefix('{').and_then(|group| group.split(';').next());
        let mut members = group.map_or(vec![path], |group| group.split(',').collect()).into_iter();
        members.any(|member| member.trim().split(|c| !is_word(c)).next() == Some(name))
    })
}

/// Removes the modules of `folder` that import none of the others until none is left.
fn assert_no_circle(folder: &Path, path: &str) {
    let mut left = Vec::new();
    for entry in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = entry.file_stem().unwrap().to_str().unwrap().to_owned();
        if entry.is_dir() {
            assert_no_circle(&entry, &format!("{path}{name}::"));
        }
        left.push((name, source(&entry), entry.is_file()));
    }
    while !left.is_empty() {
        let is_leaf = |(name, text, is_file): &(String, String, bool)| {
            left.iter().filter(|other| other.0 != *name).all(|(other, ..)| {
                !(imports(text, path, other) || *is_file && imports(text, "super::", other))
            })
        };
        let names: Vec<&String> = left.iter().map(|module| &module.0).collect();
        let leaf = left.iter().position(is_leaf);
        left.swap_remove(leaf.unwrap_or_else(|| panic!("a circle in {path}{names:?}")));
    }
}

#[test]
fn the_modules_of_reports_import_in_no_circle() {
    assert_no_circle(Path::new(&repository("src/report")), "crate::report::");
}

#[test]
fn the_modules_of_traffic_import_in_no_circle() {
    assert_no_circle(Path::new(&repository("src/traffic")), "crate::traffic::");
}
