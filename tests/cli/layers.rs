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
