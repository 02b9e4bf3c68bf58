//! Long lists of numbers that many shapes have in common, such as a trace.
//!
//! Each event holds its link's whole shape. So a list is never copied, and it is compared and
//! serialised by its checksum. A message to another process adds the numbers with [`with_lists`].

use std::any::{Any, TypeId};
use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Deref;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use sha2::{Digest, Sha256};

use crate::names::hex;
use crate::units::Span;

/// A list of up to this many numbers is about as short as its checksum, and is always written out.
const SHORT: usize = 16;

#[derive(Debug)]
pub struct SharedList<T>(Arc<List<T>>);

#[derive(Debug)]
struct List<T> {
    items: Vec<T>,
    /// The checksum of the numbers, written one to a line. A plain trace file has the same
    /// checksum.
    sha256: String,
}

/// An item of a list.
pub trait Number: Copy {
    /// What stands for the item in the checksum.
    fn number(self) -> u64;
}

impl Number for u32 {
    fn number(self) -> u64 {
        self.into()
    }
}

impl Number for u64 {
    fn number(self) -> u64 {
        self
    }
}

impl Number for Span {
    fn number(self) -> u64 {
        self.as_nanos()
    }
}

/// A list in its serialised form.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Written<Items, Checksum> {
    Items(Items),
    Sha256(Checksum),
}

/// Lists, by the type of their numbers and their checksum.
type Lists = HashMap<(TypeId, String), Box<dyn Any>>;

thread_local! {
    /// Inside [`with_lists`], the lists that the message has held so far. This is a thread-local
    /// because serde passes no context.
    static SEEN: RefCell<Option<Lists>> = const { RefCell::new(None) };
}

impl<T: 'static> SharedList<T> {
    /// Notes that the current message holds this list, and returns whether it is new there. Outside
    /// [`with_lists`], this does nothing and returns false.
    fn remember(&self) -> bool {
        SEEN.with_borrow_mut(|seen| {
            let Some(seen) = seen else { return false };
            let key = (TypeId::of::<T>(), self.0.sha256.clone());
            seen.insert(key, Box::new(self.clone())).is_none()
        })
    }

    fn recall(sha256: String) -> Option<Self> {
        let key = (TypeId::of::<T>(), sha256);
        SEEN.with_borrow(|seen| seen.as_ref()?.get(&key)?.downcast_ref().cloned())
    }
}

impl<T: Number> From<Vec<T>> for SharedList<T> {
    fn from(items: Vec<T>) -> Self {
        let mut hash = Sha256::new();
        let mut digits = itoa::Buffer::new();
        for &item in &items {
            hash.update(digits.format(item.number()));
            hash.update("\n");
        }
        Self(Arc::new(List { items, sha256: hex(&hash.finalize()) }))
    }
}

impl<T> Clone for SharedList<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T> Deref for SharedList<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.0.items
    }
}

impl<T> PartialEq for SharedList<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0.sha256 == other.0.sha256
    }
}

impl<T> Eq for SharedList<T> {}

impl<T: Serialize + 'static> Serialize for SharedList<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let List { items, sha256 } = &*self.0;
        let written = if items.len() <= SHORT || self.remember() {
            Written::Items(items)
        } else {
            Written::Sha256(sha256)
        };
        written.serialize(serializer)
    }
}

impl<'de, T: Deserialize<'de> + Number + 'static> Deserialize<'de> for SharedList<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Written::<Vec<T>, String>::deserialize(deserializer)? {
            Written::Items(items) => {
                let list = Self::from(items);
                list.remember();
                Ok(list)
            }
            Written::Sha256(sha256) => Self::recall(sha256)
                .ok_or_else(|| de::Error::custom("the message names a list that it does not hold")),
        }
    }
}

/// For `#[serde(with)]`: the field holds the numbers of each list once, where it first appears.
pub mod with_lists {
    use super::*;

    pub fn serialize<S: Serializer>(field: &impl Serialize, to: S) -> Result<S::Ok, S::Error> {
        remembering(|| field.serialize(to))
    }

    pub fn deserialize<'de, T: Deserialize<'de>, D: Deserializer<'de>>(
        from: D,
    ) -> Result<T, D::Error> {
        remembering(|| T::deserialize(from))
    }

    fn remembering<T>(work: impl FnOnce() -> T) -> T {
        let outer = SEEN.replace(Some(Lists::new()));
        let result = work();
        SEEN.set(outer);
        result
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, Serialize, Deserialize)]
    struct Message(#[serde(with = "with_lists")] (Vec<SharedList<u32>>, SharedList<u64>));

    #[test]
    fn a_message_holds_each_list_once_and_its_reader_shares_it_again() {
        let list = |from: u32| SharedList::from(Vec::from_iter(from..from + 100));
        let wide = SharedList::from(Vec::from_iter(7000..7100));
        let sent = Message((vec![list(7000), list(9000), list(7000), list(9000)], wide));
        let text = serde_json::to_string(&sent).unwrap();
        assert_eq!([",7050,", ",9050,"].map(|item| text.matches(item).count()), [2, 1]);
        let Message((lists, wide)) = serde_json::from_str(&text).unwrap();
        assert!(lists.iter().zip(&sent.0.0).all(|(read, sent)| **read == **sent));
        assert!(Arc::ptr_eq(&lists[0].0, &lists[2].0) && wide[99] == 7099);
    }

    #[test]
    fn elsewhere_a_long_list_is_its_checksum_and_cannot_be_read_back() {
        let text = serde_json::to_string(&SharedList::from(Vec::from_iter(1..=17u32))).unwrap();
        let lines: String = (1..=17).map(|number| format!("{number}\n")).collect();
        assert_eq!(text, format!(r#"{{"sha256":"{}"}}"#, hex(&Sha256::digest(lines))));
        assert!(serde_json::from_str::<SharedList<u32>>(&text).is_err());
    }
}
