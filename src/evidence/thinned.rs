//! A list that stays short however much is added to it.

/// Keeps every second item, then every fourth, and so on. The first and the last are always kept.
#[derive(Clone, Debug)]
pub struct Thinned<T> {
    items: Vec<T>,
    capacity: usize,
    /// One in every `stride` items is kept.
    stride: u64,
    seen: u64,
    /// The latest item, unless it is in `items`.
    last: Option<T>,
}

impl<T> Thinned<T> {
    /// A list that keeps up to about `capacity` items. With a capacity of zero it keeps nothing.
    pub fn new(capacity: usize) -> Self {
        Self {
            items: Vec::new(),
            capacity: capacity.next_multiple_of(2),
            stride: 1,
            seen: 0,
            last: None,
        }
    }

    pub fn push(&mut self, item: T) {
        if self.capacity == 0 {
            return;
        }
        if self.seen.is_multiple_of(self.stride) {
            if self.items.len() == self.capacity {
                self.items = std::mem::take(&mut self.items).into_iter().step_by(2).collect();
                self.stride *= 2;
            }
            self.items.push(item);
            self.last = None;
        } else {
            self.last = Some(item);
        }
        self.seen += 1;
    }

    pub fn into_vec(mut self) -> Vec<T> {
        self.items.extend(self.last);
        self.items
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_kept_is_evenly_spaced_and_has_both_ends() {
        let mut list = Thinned::new(4);
        for n in 0..=21 {
            list.push(n);
        }
        assert_eq!(list.into_vec(), [0, 8, 16, 21]);
    }
}
