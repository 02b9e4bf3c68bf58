//! Gathers what somebody else needs to run an experiment: its text, its files and its options.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use walkdir::WalkDir;

use super::named::Named;
use crate::download::sha256;
use crate::names::stays_within;
use crate::plan::{Portable, Run, Suite};
use crate::results::Recipe;

/// The largest file whose text a recipe holds.
const MOST_BYTES_IN_FILE: u64 = 16_000;
/// The most text that a recipe holds of all files together. A report should fit into a comment on
/// GitHub, which holds 65,536 characters, and its tables need some of those.
const MOST_BYTES_IN_ALL: usize = 40_000;

/// The suite's recipe. `runs` are searched for the files that their commands need, and one run of
/// each cell is enough. `options` are those that decide the results.
pub fn recipe(suite: &Suite, runs: impl Iterator<Item = Run>, options: &[String]) -> Recipe {
    let Portable { body, explore, mut attachments } = suite.portable();
    let options = attach_options(options, &mut attachments);
    let mut recipe = Recipe { body, explore, options, ..Recipe::default() };
    let mut listed_files = Vec::new();
    for run in runs.filter(Run::has_commands) {
        if let Some(listed) = &run.listed {
            listed_files.extend(listed.files().map(|name| (listed.folder.join(&name), name)));
            break;
        }
        for path in Named::of(&run).files().into_keys().filter(|path| stays_within(path)) {
            let name = name_of(&path);
            if attachments.insert(name.clone(), path).is_none() {
                recipe.named.push(name);
            }
        }
    }
    let mut room = MOST_BYTES_IN_ALL;
    for (name, path) in attachments {
        let text = shareable_text(&name, &path).filter(|text| text.len() <= room);
        room -= text.as_ref().map_or(0, String::len);
        attach(&mut recipe, name, &path, text);
    }
    for (path, name) in listed_files {
        list(&mut recipe, &name, &path);
    }
    recipe
}

/// Names a file that the experiment needs, without its text. Returns its name if it is new.
pub fn list(recipe: &mut Recipe, name: &Path, path: &Path) -> Option<String> {
    let name = name_of(name);
    if recipe.attachments.contains_key(&name) {
        return None;
    }
    attach(recipe, name.clone(), path, None);
    Some(name)
}

/// A path as the recipe names it, without a leading `./`.
fn name_of(path: &Path) -> String {
    let path = path.strip_prefix(".").unwrap_or(path);
    path.components().collect::<PathBuf>().display().to_string()
}

fn attach(recipe: &mut Recipe, name: String, path: &Path, text: Option<String>) {
    if let Ok(hash) = File::open(path).and_then(sha256) {
        recipe.hashes.insert(name.clone(), hash[..16].to_owned());
    }
    recipe.attachments.insert(name, text);
}

/// The file's text, if a report may carry it. A report is pasted where others read it, so it holds
/// no private key and no hidden file.
fn shareable_text(name: &str, path: &Path) -> Option<String> {
    let file = path.metadata().ok()?;
    if !file.is_file() || file.len() > MOST_BYTES_IN_FILE {
        return None;
    }
    let text = fs::read_to_string(path).ok()?;
    let is_hidden = name.split('/').any(|part| part.starts_with('.'));
    if is_hidden || text.contains("PRIVATE KEY-----") || text.contains('\0') {
        return None;
    }
    Some(text)
}

/// Attaches the files that `--patch` and `--kconfig` name. One that lies outside the working folder
/// gets a new path under `linux/`, so this returns the options with those new paths.
fn attach_options(options: &[String], attachments: &mut IndexMap<String, PathBuf>) -> Vec<String> {
    let mut moved = options.to_vec();
    for index in 1..options.len() {
        let path = Path::new(&options[index]);
        if !["--patch", "--kconfig"].contains(&options[index - 1].as_str()) {
            continue;
        }
        if !stays_within(path) {
            // A number in front keeps two files with the same name apart.
            let file_name = path.file_name().unwrap_or_default().display();
            moved[index] = format!("linux/{}-{file_name}", index.div_ceil(2));
        }
        for file in WalkDir::new(path).sort_by_file_name().into_iter().flatten() {
            if let Ok(within) = file.path().strip_prefix(path)
                && file.path().is_file()
            {
                attachments
                    .insert(name_of(&Path::new(&moved[index]).join(within)), file.path().into());
            }
        }
    }
    moved
}
