//! What the self-check can say about a run.

/// From the mildest to the gravest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// Worth knowing; the run stays valid.
    Note,
    /// The machine was busy or stalled, so another attempt may be clean.
    Disturbed,
    /// It would happen again.
    Invalid,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Finding {
    pub severity: Severity,
    pub text: String,
}

impl Finding {
    pub fn note(text: impl Into<String>) -> Self {
        Self { severity: Severity::Note, text: text.into() }
    }

    pub fn disturbed(text: impl Into<String>) -> Self {
        Self { severity: Severity::Disturbed, text: text.into() }
    }

    pub fn invalid(text: impl Into<String>) -> Self {
        Self { severity: Severity::Invalid, text: text.into() }
    }

    pub fn about_flow(self, name: &str) -> Self {
        Self { text: format!("flow `{name}`: {}", self.text), ..self }
    }
}
