//! The values of a flag that takes one, a list or a range.

use crate::spec::{self, Content, Value, range_ends};

/// An argument's values.
pub struct Amounts {
    /// The whole argument, where errors about all of its values point.
    pub whole: Value,
    /// The items of a list, or the ends of a range.
    pub items: Vec<Value>,
    pub is_range: bool,
}

impl Amounts {
    pub fn read(flag: &str, text: Option<&String>) -> Option<Self> {
        let text = text?;
        let whole = spec::argument(flag, text);
        let ends = range_ends(text).map(|(low, high)| vec![low, high]);
        let is_range = ends.is_some();
        let items = ends.unwrap_or_else(|| text.split(',').collect());
        let items = items.into_iter().map(|item| whole.with_text(item.trim())).collect();
        Some(Self { whole, items, is_range })
    }

    /// The values as `sweep` or `explore` would have them in a file.
    pub fn spelled(&self) -> Value {
        match &self.items[..] {
            [low, high] if self.is_range => self.whole.with_text(&format!("{low}..{high}")),
            items => self.whole.with(Content::List(items.to_vec())),
        }
    }
}
