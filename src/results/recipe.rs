//! The part of the manifest from which a stored experiment can be written out and run again.

use indexmap::{IndexMap, IndexSet};
use serde::{Deserialize, Serialize};

use crate::names::shell_word;
use crate::plan::Point;
use crate::spec::scalar;

/// What somebody else needs to run the experiment.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Recipe {
    /// The experiment as one YAML file, without the keys `repetitions` and `explore`.
    pub body: String,
    /// The lines of the experiment's `explore`, which are empty if it has none.
    pub explore: String,
    /// The other files that the experiment names, with the text of the short ones.
    pub attachments: IndexMap<String, Option<String>>,
    /// The start of the SHA-256 of each attachment, by its name. Early releases stored none.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub hashes: IndexMap<String, String>,
    /// The files that the experiment's commands name or read. It is empty if the experiment lists
    /// its files itself, under `files`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub named: Vec<String>,
    /// The options of `testbed run` that decide the results, such as the clock.
    pub options: Vec<String>,
}

impl Recipe {
    /// The command line that runs the experiment once it has been saved as `file`.
    pub fn command(&self, file: &str) -> String {
        let options = self.options.iter().map(|word| format!(" {}", shell_word(word)));
        format!("testbed run {file}{}", String::from_iter(options))
    }

    /// The lines that hold one of the experiment's top-level keys.
    pub fn entry(&self, key: &str) -> Vec<&str> {
        let starts_entry =
            |line: &str| line.strip_prefix(key).is_some_and(|rest| rest.starts_with(':'));
        let mut lines =
            self.body.lines().chain(self.explore.lines()).skip_while(|line| !starts_entry(line));
        let Some(first) = lines.next() else { return Vec::new() };
        let mut entry = vec![first];
        entry.extend(lines.take_while(|line| line.is_empty() || line.starts_with(' ')));
        entry
    }

    /// The start of the experiment's file. The format has no keys for the clock and the kernel, so
    /// a comment gives the command line that chooses them.
    fn head(&self) -> String {
        let command = self.command("FILE").replace(char::is_control, " ");
        format!("# Run it with: {command}\n{}", self.body)
    }

    /// The whole experiment.
    pub fn file(&self, repetitions: u32) -> String {
        let mut text = format!("{}{}repetitions: {repetitions}\n", self.head(), self.explore);
        if !self.named.is_empty() {
            let names = Vec::from_iter(self.named.iter().map(|name| scalar(name)));
            text += &format!("files: [{}]\n", names.join(", "));
        }
        text
    }

    /// The experiment with its `explore` replaced by a sweep of just one of the explored points.
    /// The runs have the same seeds as they had in the exploration.
    ///
    /// It does not list the files that the commands used. Their paths would count from the result
    /// folder, in which this file is written and they are not.
    pub fn file_at(&self, point: &Point, repetitions: u32) -> String {
        let line = |(key, value): (&String, &String)| {
            // A mapping or a list is YAML already.
            let value = if value.starts_with(['{', '[']) { value.clone() } else { scalar(value) };
            format!("  {}: [{value}]\n", scalar(key))
        };
        let sweep: String = point.iter().map(line).collect();
        format!("{}sweep:\n{sweep}repetitions: {repetitions}\n", self.head())
    }

    /// A phrase for each difference from `old` that can change a run's result.
    pub fn changes_from(&self, old: &Self) -> Vec<String> {
        const WITHOUT_EFFECT: [&str; 6] =
            ["name", "description", "baseline", "columns", "expect", "tune"];
        let mut changes = Vec::new();
        let keys: IndexSet<&str> = self.keys().chain(old.keys()).collect();
        for key in keys {
            if !WITHOUT_EFFECT.contains(&key) && self.entry(key) != old.entry(key) {
                changes.push(format!("the experiment's `{key}` has changed"));
            }
        }
        for (name, hash) in &self.hashes {
            if old.hashes.get(name).is_some_and(|old_hash| old_hash != hash) {
                changes.push(format!("{name} has changed"));
            }
        }
        let old_options = old.deciding_options();
        let new_options = self.deciding_options();
        if old_options != new_options {
            changes.push(format!("they had {old_options}, and this command has {new_options}"));
        }
        changes
    }

    /// The experiment's top-level keys.
    fn keys(&self) -> impl Iterator<Item = &str> {
        let lines = self.body.lines().chain(self.explore.lines());
        let top_level = lines.filter(|line| line.starts_with(char::is_alphabetic));
        top_level.filter_map(|line| Some(line.split_once(':')?.0))
    }

    /// The options as a phrase, for comparing two recipes. It leaves out the date, the kernels and
    /// the repetitions, since these may differ between the commands that write to one folder.
    fn deciding_options(&self) -> String {
        let mut kept = Vec::new();
        let mut words = self.options.iter();
        while let Some(word) = words.next() {
            if word == "--date" || word == "--kernel" || word == "--patch" || word == "--kconfig" {
                words.next();
            } else if !word.starts_with("--repetitions") && !word.starts_with("--until-clear") {
                kept.push(word.as_str());
            }
        }
        if kept.is_empty() {
            return "the default options".to_owned();
        }
        format!("`{}`", kept.join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn recipe(body: &str, options: &str) -> Recipe {
        let options = options.split_whitespace().map(str::to_owned).collect();
        Recipe { body: body.to_owned(), options, ..Recipe::default() }
    }

    #[test]
    fn only_changes_that_can_move_a_result_are_named() {
        let old = recipe("flows:\n  - {size: 1MB}\nseed: 1\n", "--clock ideal --date 2027-01-01");
        let harmless = "columns: [bytes]\nflows:\n  - {size: 1MB}\nseed: 1\n";
        assert!(recipe(harmless, "--clock ideal --until-clear=9").changes_from(&old).is_empty());
        assert_eq!(
            recipe("flows:\n  - {size: 2MB}\n", "").changes_from(&old),
            [
                "the experiment's `flows` has changed",
                "the experiment's `seed` has changed",
                "they had `--clock ideal`, and this command has the default options"
            ]
        );
    }
}
