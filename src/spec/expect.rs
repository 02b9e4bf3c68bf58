//! The `expect` entries of an experiment.

use serde::{Deserialize, Serialize};

use super::experiment::{Experiment, metric_name};
use super::keys;
use super::record::Fields;
use super::sweep::Point;
use super::value::Value;
use crate::error::Result;
use crate::units::parse_number;

/// The metrics that are words.
const WORD_METRICS: [&str; 2] = ["exit_reason", "limited_by"];

/// A bound on a metric. It applies to each variant at each point that it selects.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Expectation {
    pub flow: String,
    pub metric: String,
    /// The variant to test. `None` selects every variant, except the one that a relative bound
    /// refers to.
    pub variant: Option<String>,
    /// Selects the points that have all of these values.
    pub point: Point,
    pub test: Test,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Test {
    Below(Bound),
    Above(Bound),
    /// For a metric that is a word: the most common word.
    Is(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Bound {
    Absolute(f64),
    /// A multiple of another variant's estimate at the same point; `None` is the baseline.
    Relative {
        factor: f64,
        variant: Option<String>,
    },
}

impl Experiment {
    /// Reads the `expect` entries. `flows` names every flow, with one name for each copy that a
    /// `count` makes.
    pub fn expectations(&self, flows: &[String]) -> Result<Vec<Expectation>> {
        let mut all = Vec::new();
        for item in &self.expect {
            let fields = keys::EXPECTATION.read(item)?;
            let metric = metric_name(fields.require("metric")?)?;
            let variant = fields.optional("variant", |name| self.variant_named(name))?;
            let point = self.selected_point(&fields)?;
            let tests = self.tests(&fields, &metric, variant.as_deref())?;
            for flow in selected_flows(&fields, flows)? {
                all.extend(tests.iter().map(|test| Expectation {
                    flow: flow.clone(),
                    metric: metric.clone(),
                    variant: variant.clone(),
                    point: point.clone(),
                    test: test.clone(),
                }));
            }
        }
        Ok(all)
    }

    fn selected_point(&self, fields: &Fields) -> Result<Point> {
        let mut point = Point::new();
        for (key, value) in fields.entries("point")? {
            let swept = self.sweep.iter().map(|axis| axis.name.as_str());
            let axis = &self.sweep[key.index_in("sweep key", swept)?];
            let text = value.to_string();
            if !axis.values.iter().any(|swept| swept.to_string() == text) {
                let error = value.error(format!("the sweep of `{key}` has no value `{text}`"));
                return Err(error.suggest(&text, axis.values.iter().map(Value::to_string)));
            }
            point.insert(axis.name.clone(), text);
        }
        Ok(point)
    }

    fn tests(&self, fields: &Fields, metric: &str, tested: Option<&str>) -> Result<Vec<Test>> {
        let mut tests = Vec::new();
        for key in ["below", "above", "is"] {
            let Some(value) = fields.get(key) else { continue };
            if (key == "is") != WORD_METRICS.contains(&metric) {
                return Err(value.error(format!("`{key}` cannot test `{metric}`")).help(format!(
                    "`is` tests {}; `below` and `above` test the numbers",
                    WORD_METRICS.join(" and ")
                )));
            }
            tests.push(match key {
                "below" => Test::Below(self.bound(value, tested)?),
                "above" => Test::Above(self.bound(value, tested)?),
                _ if metric == "limited_by" => {
                    Test::Is(value.word("limit", keys::LIMITS)?.to_owned())
                }
                _ => Test::Is(value.word("exit reason", keys::EXIT_REASONS)?.to_owned()),
            });
        }
        if tests.is_empty() {
            return Err(fields.whole.error("an expectation needs `below`, `above` or `is`"));
        }
        Ok(tests)
    }

    /// Reads `2000`, `0.5 x baseline`, `2 x NAME` or `NAME`. `tested` is the variant that the
    /// expectation names, if it names one.
    fn bound(&self, value: &Value, tested: Option<&str>) -> Result<Bound> {
        let text = value.text()?.trim();
        let not_a_number = match parse_number(text) {
            Ok(number) => return Ok(Bound::Absolute(number)),
            Err(error) => error,
        };
        // A name is tried before a product, since it may have an `x` in it.
        let (factor, name) = if self.variants.contains_key(text) || value.is("baseline") {
            (1.0, text)
        } else if let Some((factor, name)) = text.split_once(['x', 'X', '×', '*']) {
            (value.with_text(factor).decode(parse_number)?, name.trim())
        } else {
            let help = "write a number in the metric's own unit, or `0.5 x baseline`";
            return Err(value.blame(not_a_number).help(help));
        };
        let name = value.with_text(name);
        let variant = if name.is("baseline") { None } else { Some(self.variant_named(&name)?) };
        let reference = variant.as_ref().unwrap_or(&self.baseline);
        if self.variants.len() == 1 || tested == Some(reference) {
            return Err(value.error(format!("this compares the variant `{reference}` with itself")));
        }
        Ok(Bound::Relative { factor, variant })
    }
}

/// The flow that is named, or each of its copies.
fn selected_flows<'a>(fields: &Fields, flows: &'a [String]) -> Result<Vec<&'a String>> {
    if let ([only], None) = (flows, fields.get("flow")) {
        return Ok(vec![only]);
    }
    let value = fields.require("flow")?;
    let prefix = format!("{}-", value.text()?);
    let is_copy =
        |flow: &&String| flow.strip_prefix(&prefix).is_some_and(|n| n.parse::<u32>().is_ok());
    let copies: Vec<_> = flows.iter().filter(is_copy).collect();
    match value.index_in("flow", flows.iter().map(String::as_str)) {
        Ok(index) => Ok(vec![&flows[index]]),
        Err(error) if copies.is_empty() => Err(error),
        Err(_) => Ok(copies),
    }
}
