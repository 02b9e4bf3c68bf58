//! Names from users' files, made safe to be part of a path.

use std::path::{Component, Path};

use sha2::{Digest, Sha256};

/// The longest name that is kept as it is.
const LONGEST_SLUG: usize = 48;

/// Returns `name` if it is safe as a file name. Any other name has its unsafe characters replaced
/// and gets a hash appended, so that two names never share a file.
pub fn slug(name: &str) -> String {
    let safe = |c: char| c.is_ascii_alphanumeric() || "-_.+".contains(c);
    let begins_well = name.starts_with(|c: char| c.is_ascii_alphanumeric());
    if begins_well && name.len() <= LONGEST_SLUG && name.chars().all(safe) {
        return name.to_owned();
    }
    let cleaned: String = name.chars().map(|c| if safe(c) { c } else { '_' }).take(32).collect();
    let cleaned = cleaned.trim_start_matches(['-', '_', '.', '+']);
    let hash = &hex(&Sha256::digest(name))[..8];
    if cleaned.is_empty() { hash.to_owned() } else { format!("{cleaned}-{hash}") }
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The word, quoted if a shell needs that.
pub fn shell_word(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_./=+:,@%".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

/// Whether a path is relative, has no `..`, and names something below the folder in which it
/// begins.
pub fn stays_within(path: &Path) -> bool {
    let mut parts = path.components().filter(|part| *part != Component::CurDir).peekable();
    parts.peek().is_some() && parts.all(|part| matches!(part, Component::Normal(_)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn safe_names_stay_and_others_cannot_escape_or_collide() {
        assert_eq!(slug("hystart++"), "hystart++");
        let long = "x".repeat(300);
        let names = ["../a", "..", "", "a/b", "a b", "a_b", "-rf", "ü", "\0", &long];
        let slugs: std::collections::HashSet<_> = names.iter().map(|name| slug(name)).collect();
        assert_eq!(slugs.len(), names.len());
        for name in slugs {
            assert_eq!(slug(&name), name);
        }
    }
}
