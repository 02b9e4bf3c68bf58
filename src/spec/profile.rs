//! Whether a host has Linux's own TCP settings or testbed's.

use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use super::keys;
use super::value::Value;
use crate::error::Result;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Profile {
    /// Buffers are so large from the start that they never hold a flow back.
    #[default]
    Tuned,
    /// The kernel's own buffers, autotuning and other defaults, as on a machine with ample memory.
    Stock,
}

impl Profile {
    pub(super) fn decode(value: &Value) -> Result<Self> {
        match value.word("profile", keys::PROFILES)? {
            "stock" => Ok(Self::Stock),
            _ => Ok(Self::Tuned),
        }
    }

    pub fn is_tuned(&self) -> bool {
        *self == Self::Tuned
    }
}

impl Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Tuned => "tuned",
            Self::Stock => "stock",
        })
    }
}
