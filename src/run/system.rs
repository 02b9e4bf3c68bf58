//! The part of a variant's settings that a lab can apply: the sysctls of its nodes.

use crate::error::{Error, Result};
use crate::plan::Run;
use crate::sys::sysctl;

const REMEDY: &str = "testbed changes that only in a guest; use --clock ideal or --vm";

/// Gives the nodes their sysctls. Settings for the whole machine are refused. In a guest there are
/// none left here, because the guest has applied them already.
pub fn settle(run: &mut Run) -> Result<()> {
    let system = &run.system;
    let modules = system.modules.iter().map(|module| &module.name);
    if let Some(name) = modules.chain(system.module_params.keys()).next() {
        return Err(Error::input(format!("`{name}` would change the whole machine")).help(REMEDY));
    }
    if let Some(name) = system.sysctls.keys().find(|name| !sysctl::is_per_namespace(name)) {
        return Err(Error::input(format!("a node of this kernel has no sysctl {name} of its own"))
            .help(format!("check its spelling; if it is the whole machine's, {REMEDY}")));
    }
    for &node in &system.nodes {
        run.network.nodes[node].sysctls.extend(system.sysctls.clone());
    }
    Ok(())
}
