//! A whole report: a section for each experiment, in any format.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use indexmap::IndexSet;
use serde_json::json;

use super::analysis::change::Verdict;
use super::analysis::expect::{CheckStatus, InvalidRuns};
use super::content::document::{Block, Table};
use super::content::gate::Gate;
use super::content::section::Section;
use super::content::{details, overview, page};
use super::export::{records, to_csv, write_figures, write_worst_paths};
use super::figures::{FOLDER, Figures, figures};
use super::files::{Names, write_atomically};
use super::load::experiment::Experiment;
use super::load::{load, load_side_by_side};
use super::render::terminal::{self, Colours};
use super::render::{html, latex, markdown};
use super::wording::{count, printable, some_of};
use crate::error::{Error, Result};
use crate::evidence::Choice;
use crate::metric::{self, METRICS, Metric};
use crate::plan::Point;

#[derive(Clone, Debug, Default)]
pub struct ReportOptions {
    /// The name of a variant or kernel, which becomes the baseline of each experiment that has it.
    pub baseline: Option<String>,
    /// Names of metrics, in place of the experiments' own choice.
    pub columns: Vec<String>,
    /// Lets an expectation pass although a cell that it needs has no valid run.
    pub allow_invalid: bool,
    /// Which connections of a capture or a log to read, and whether to hide their addresses.
    pub choice: Choice,
    /// The verdicts that fail [`ResultsReport::check`]. If there are any, folders that hold the
    /// same experiment are compared with each other, and not merged.
    pub fail_on: Vec<Verdict>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// For the terminal
    Table,
    /// For a GitHub review
    #[value(alias = "md")]
    Markdown,
    /// With booktabs, to compile or to \input
    Latex,
    /// A row for each estimate
    Csv,
    /// The estimates, findings, notes and expectations
    Json,
    /// One page with plots, which works offline
    Html,
}

#[derive(Debug)]
pub struct ResultsReport {
    sections: Vec<Section>,
    fail_on: Vec<Verdict>,
    invalid: InvalidRuns,
    has_several_paths: bool,
}

impl ResultsReport {
    /// Reads result folders, folders of them, and other programs' files.
    pub fn load(paths: &[PathBuf], options: &ReportOptions) -> Result<Self> {
        let read = if options.fail_on.is_empty() { load } else { load_side_by_side };
        Ok(Self {
            has_several_paths: paths.len() > 1,
            ..Self::new(read(paths, &options.choice)?, options)?
        })
    }

    pub(super) fn new(experiments: Vec<Experiment>, options: &ReportOptions) -> Result<Self> {
        let alternatives: IndexSet<&String> =
            experiments.iter().flat_map(|one| &one.alternatives).collect();
        if let Some(name) = &options.baseline
            && experiments.iter().all(|one| one.find_alternative(name).is_none())
        {
            return Err(
                Error::input(format!("no variant named `{name}`")).suggest(name, alternatives)
            );
        }
        let names: Vec<String> = experiments.iter().map(|one| one.name().to_owned()).collect();
        let invalid = if options.allow_invalid { InvalidRuns::Allow } else { InvalidRuns::Fail };
        let mut sections = Vec::new();
        for experiment in experiments {
            let mut title = experiment.name().to_owned();
            if names.iter().filter(|name| **name == title).count() > 1 {
                title += &format!(" in {}", experiment.paths[0].display());
            }
            let chosen =
                options.baseline.as_ref().and_then(|name| experiment.find_alternative(name));
            let baseline = chosen.unwrap_or(experiment.baseline);
            let columns = match options.columns.as_slice() {
                [] => find_metrics(&experiment.manifest.columns)?,
                names => find_metrics(names)?,
            };
            sections.push(Section::new(title, experiment, baseline, &columns, invalid));
        }
        Ok(Self { sections, fail_on: options.fail_on.clone(), invalid, has_several_paths: false })
    }

    /// The text for standard output, coloured if that is a terminal.
    pub fn table(&self) -> String {
        let wanted = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        let coloured = wanted && std::io::stdout().is_terminal();
        terminal::render(&self.brief(), if coloured { Colours::On } else { Colours::Off })
    }

    pub fn render(&self, format: Format) -> Result<String> {
        let sections = self.sections.iter();
        Ok(match format {
            Format::Table => terminal::render(&self.brief(), Colours::Off),
            Format::Markdown => self.markdown(&[]),
            Format::Latex => latex::render(&self.brief()),
            Format::Csv => to_csv(sections.flat_map(records::rows).collect())?,
            Format::Json => {
                let experiments: Vec<_> = sections.map(records::section).collect();
                format!("{:#}\n", json!({ "experiments": experiments }))
            }
            Format::Html => self.page(&self.figures()),
        })
    }

    /// Writes `report.md`, `report.html`, `figures/*.svg` and the files of the worst paths.
    pub fn write(&self, folder: &Path) -> Result<()> {
        let figures = self.figures();
        write_atomically(&folder.join("report.md"), self.markdown(&figures).as_bytes())?;
        write_worst_paths(folder, &self.sections)?;
        write_atomically(&folder.join("report.html"), self.page(&figures).as_bytes())?;
        write_figures(&folder.join(FOLDER), &figures)
    }

    /// Whether no run is missing, and further runs would settle no verdict.
    pub fn is_clear(&self) -> bool {
        self.sections.iter().all(|it| it.experiment.missing.is_empty() && it.comparison.is_clear())
    }

    /// The worst paths of the explorations, each with the repetition up to which it must be run to
    /// check it with fresh seeds.
    pub fn reruns(&self) -> Vec<(Point, u32)> {
        let mut reruns = Vec::new();
        for Section { experiment, exploration, .. } in &self.sections {
            let Some(exploration) = exploration else { continue };
            let last = experiment.manifest.repetitions + exploration.reruns();
            let groups =
                exploration.suspects.iter().map(|suspect| &experiment.groups[suspect.group]);
            reruns.extend(groups.map(|group| (group.point.clone(), last)));
        }
        reruns
    }

    /// Fails if an expectation fails, or if `--fail-on` finds a reason to fail.
    pub fn check(&self) -> Result<()> {
        match (self.check_expectations(), self.check_gate()) {
            (Err(first), Err(second)) => Err(first.followed_by(&format!("\nand {second}"))),
            (first, second) => first.and(second),
        }
    }

    fn check_gate(&self) -> Result<()> {
        const LISTED: usize = 20;
        if self.fail_on.is_empty() {
            return Ok(());
        }
        let failures = Gate {
            verdicts: &self.fail_on,
            invalid: self.invalid,
            has_several_paths: self.has_several_paths,
        }
        .failures(&self.sections);
        if failures.is_empty() {
            return Ok(());
        }
        let words = Vec::from_iter(self.fail_on.iter().map(|verdict| verdict.word()));
        let lines = some_of(failures.iter().map(|line| printable(line)).collect(), LISTED);
        Err(Error::failed(format!(
            "--fail-on {} failed\n  {}",
            words.join(","),
            lines.join("\n  ")
        )))
    }

    /// Fails if any expectation fails. The error names each one that did.
    pub fn check_expectations(&self) -> Result<()> {
        let mut failures = Vec::new();
        for Section { title, checks, .. } in &self.sections {
            let failed = checks.iter().filter(|check| check.status == CheckStatus::Failed);
            failures.extend(failed.map(|c| printable(&format!("{title}: {}", c.sentence()))));
        }
        match failures.len() {
            0 => Ok(()),
            n => Err(Error::failed(format!(
                "{} failed\n  {}",
                count(n, "expectation"),
                failures.join("\n  ")
            ))),
        }
    }

    /// Fails if any run of the suites is missing.
    pub fn check_complete(&self) -> Result<()> {
        match self.sections.iter().map(|section| section.experiment.missing.len()).sum() {
            0 => Ok(()),
            n => Err(Error::failed(format!("missing {}", count(n, "run")))
                .help("name the folders of all shards, or repeat `testbed run` to finish them")),
        }
    }

    /// The report as a terminal shows it, without figures or details.
    fn brief(&self) -> Vec<Block> {
        self.blocks(|_, section| section.brief())
    }

    /// The blocks that `part` makes of each section and its index, followed by the overview.
    fn blocks(&self, part: impl Fn(usize, &Section) -> Vec<Block>) -> Vec<Block> {
        let parts = self.sections.iter().enumerate().flat_map(|(index, it)| part(index, it));
        parts.chain(overview::overview(&self.sections)).collect()
    }

    /// The figures of each section.
    fn figures(&self) -> Vec<Figures> {
        let sections = self.sections.len();
        let mut names = Names::default();
        let of_section = |Section { experiment, comparison, exploration, .. }: &Section| {
            let mut figures = figures(experiment, comparison, exploration.as_ref(), sections);
            figures.name_files(if sections > 1 { experiment.name() } else { "" }, &mut names);
            figures
        };
        self.sections.iter().map(of_section).collect()
    }

    /// The report as Markdown, with links to the files of `figures`. Pass none for a text that is
    /// to stand alone.
    fn markdown(&self, figures: &[Figures]) -> String {
        markdown::render(&self.blocks(|index, section| {
            let mut blocks = section.brief();
            blocks.extend(details::details(&section.experiment));
            blocks.extend(figures.get(index).and_then(page::appendix));
            blocks
        }))
    }

    fn page(&self, figures: &[Figures]) -> String {
        let titles: Vec<&str> = self.sections.iter().map(|s| s.title.as_str()).collect();
        let blocks = self.blocks(|index, section| page::interactive(section, &figures[index]));
        html::page(&titles.join(", "), &html::render(&blocks))
    }
}

/// One table as the terminal shows it, without colours.
pub fn plain_text(table: Table) -> String {
    terminal::render(&[Block::Table(table)], Colours::Off)
}

/// The metrics of these names, each only once.
fn find_metrics(names: &[String]) -> Result<Vec<&'static Metric>> {
    let find = |name: &String| {
        metric::find(name).ok_or_else(|| {
            let known = METRICS.iter().map(|metric| metric.name);
            let completions = known.clone().filter(|known| known.starts_with(name.as_str()));
            let error = Error::input(format!("no metric named `{name}`"));
            match completions.collect::<Vec<_>>().as_slice() {
                [] => error.suggest(name, known),
                completions => {
                    error.help(format!("did you mean `{}`?", completions.join("` or `")))
                }
            }
        })
    };
    names.iter().collect::<IndexSet<_>>().into_iter().map(find).collect()
}
