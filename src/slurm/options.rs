//! The user's own options for sbatch.
//!
//! Most options are passed on as they are. The few in [`KNOWN`] clash with the way in which testbed
//! submits and follows a job, so they are checked or refused.

use std::str::FromStr;

use super::array::Array;

/// The value of `--slurm`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SbatchOptions {
    /// The words that sbatch gets as they are.
    pub(super) words: Vec<String>,
    /// The user's `--array`, which sbatch gets without the tasks that would have no runs.
    pub(super) array: Option<Array>,
}

/// An option of sbatch that testbed has to know about.
struct KnownOption {
    long: &'static str,
    short: Option<char>,
    rule: OptionRule,
}

enum OptionRule {
    /// The value is the array of tasks, which testbed may cut short.
    Array,
    /// The value must be 1, since any other would reserve processors that stay idle.
    OnlyOne,
    /// The option is refused, and the text says why.
    Refused(&'static str),
}

const LOGS: OptionRule = OptionRule::Refused("testbed keeps the tasks' logs in the result folder");
const FOLLOWS: OptionRule = OptionRule::Refused("testbed submits the job and waits for it");
const ENVIRONMENT: OptionRule =
    OptionRule::Refused("the tasks get the environment of this command");

const KNOWN: [KnownOption; 13] = [
    KnownOption { long: "array", short: Some('a'), rule: OptionRule::Array },
    KnownOption { long: "nodes", short: Some('N'), rule: OptionRule::OnlyOne },
    KnownOption { long: "ntasks", short: Some('n'), rule: OptionRule::OnlyOne },
    KnownOption { long: "output", short: Some('o'), rule: LOGS },
    KnownOption { long: "error", short: Some('e'), rule: LOGS },
    KnownOption { long: "open-mode", short: None, rule: LOGS },
    KnownOption { long: "wait", short: Some('W'), rule: FOLLOWS },
    KnownOption { long: "wrap", short: None, rule: FOLLOWS },
    KnownOption { long: "quiet", short: Some('Q'), rule: FOLLOWS },
    KnownOption { long: "test-only", short: None, rule: FOLLOWS },
    KnownOption { long: "export", short: None, rule: ENVIRONMENT },
    KnownOption { long: "export-file", short: None, rule: ENVIRONMENT },
    KnownOption {
        long: "chdir",
        short: Some('D'),
        rule: OptionRule::Refused("the tasks start in this folder"),
    },
];

/// The known option that `word` gives, and its value if the word holds that too. Like sbatch, this
/// accepts a long name that is cut short, such as `--arr`.
fn recognise(word: &str) -> Option<(&'static KnownOption, Option<&str>)> {
    if let Some(long) = word.strip_prefix("--") {
        let (name, value) = match long.split_once('=') {
            Some((name, value)) => (name, Some(value)),
            None => (long, None),
        };
        let known = KNOWN.iter().find(|known| name.len() > 1 && known.long.starts_with(name))?;
        return Some((known, value));
    }
    let mut letters = word.strip_prefix('-')?.chars();
    let letter = letters.next()?;
    let known = KNOWN.iter().find(|known| known.short == Some(letter))?;
    match letters.as_str() {
        "" => Some((known, None)),
        value => Some((known, Some(value))),
    }
}

impl FromStr for SbatchOptions {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut words = shlex::split(text).ok_or("a quotation mark is not closed")?.into_iter();
        let mut options = Self::default();
        // Whether the last word was an unknown option, whose value this word may be.
        let mut may_be_value = false;
        while let Some(word) = words.next() {
            let is_option = word.starts_with('-') && !["-", "--"].contains(&word.as_str());
            // sbatch would take such a word for the script to submit.
            if !is_option && !may_be_value {
                return Err(format!(
                    "`{word}` is no option of sbatch; write --slurm='--partition=short --time=30'"
                ));
            }
            let Some((KnownOption { long, rule, .. }, value)) = recognise(&word) else {
                may_be_value = is_option && !word.contains('=');
                options.words.push(word);
                continue;
            };
            may_be_value = false;
            let value = value.map(str::to_owned).or_else(|| words.next()).unwrap_or_default();
            match rule {
                OptionRule::Array => options.array = Some(value.parse()?),
                OptionRule::OnlyOne if value == "1" => options.words.push(format!("--{long}=1")),
                OptionRule::OnlyOne => {
                    return Err(format!(
                        "a task is one process, so --{long} must be 1; ask for more tasks with \
                         --array, or for more processors with --cpus-per-task"
                    ));
                }
                OptionRule::Refused(why) => return Err(format!("leave out --{long}, since {why}")),
            }
        }
        Ok(options)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_array_is_taken_out_in_each_spelling_and_the_rest_is_passed_on() {
        for array in ["--array=1-3", "--array 1-3", "-a 1-3", "-a1-3", "--arr=1-3"] {
            let text = format!("-p short {array} --comment 'two words' -N 1 --exclusive");
            let options: SbatchOptions = text.parse().unwrap();
            assert_eq!(options.array.unwrap().indices, [1, 2, 3]);
            let rest = ["-p", "short", "--comment", "two words", "--nodes=1", "--exclusive"];
            assert_eq!(options.words, rest);
        }
        assert_eq!("".parse(), Ok(SbatchOptions::default()));
        for similar in ["--wait-all-nodes=1", "--nodelist=a", "--ntasks-per-core=1", "-A lab"] {
            assert_eq!(similar.parse::<SbatchOptions>().unwrap().words.join(" "), similar);
        }
    }

    #[test]
    fn what_would_lose_the_job_or_be_ignored_is_refused() {
        for (text, error) in [
            ("short", "`short` is no option"),
            ("--time=5 job.sh", "`job.sh` is no option"),
            ("-p short job.sh", "`job.sh` is no option"),
            ("-W", "leave out --wait"),
            ("--out log", "leave out --output"),
            ("--export=NONE", "leave out --export,"),
            ("-n 8", "--ntasks must be 1"),
            ("--array", "is no array"),
            ("--comment 'open", "not closed"),
        ] {
            let said = text.parse::<SbatchOptions>().unwrap_err();
            assert!(said.contains(error), "{text}: {said}");
        }
    }
}
