//! From the text of a file to its plan.

mod links;
mod routes;
mod schema;
mod spread;
mod suites;

use super::*;
use crate::error::{ErrorKind, Result};
use crate::spec::{Files, parse_text};

const DUMBBELL: &str = include_str!("../../../topologies/dumbbell.yaml");

#[track_caller]
fn network(text: &str) -> Network {
    network_from_text("t.yaml", text).unwrap_or_else(|error| panic!("{error}"))
}

fn suite_with(text: &str, overrides: &Overrides) -> Result<Suite> {
    Suite::plan(&parse_text("e.yaml", text)?, overrides, Files::default())
}

/// Asserts that the input is refused as the user's fault, in words that include `cause`.
#[track_caller]
fn assert_refused<T>(result: Result<T>, cause: &str) {
    let Err(error) = result else { panic!("accepted, in place of: {cause}") };
    assert_eq!(error.kind(), ErrorKind::Input);
    assert!(error.to_string().contains(cause), "expected `{cause}` in:\n{error}");
}

impl Network {
    #[track_caller]
    fn path_between(&self, from: &str, to: &str) -> Option<Path> {
        self.path(self.node(from).unwrap(), self.node(to).unwrap())
    }

    fn link_names(&self, hops: &[Hop]) -> Vec<&str> {
        hops.iter().map(|hop| self.links[hop.link].name.as_str()).collect()
    }
}
