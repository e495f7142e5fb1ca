//! A priority queue of vertices whose keys can be increased, which the standard library's heap does not allow.

use super::NONE;
use crate::error::{Result, try_filled, try_with_capacity};
use crate::factor::assembly::PURPOSE;

/// A binary heap with the greatest key on top.
pub struct Heap<K> {
    items: Vec<(K, u32)>,
    /// The position of each vertex in `items`.
    positions: Vec<u32>,
}

impl<K: PartialOrd + Copy> Heap<K> {
    /// An empty heap for the vertices below `count`.
    pub fn new(count: usize) -> Result<Self> {
        let positions = try_filled(NONE, count, PURPOSE)?;
        Ok(Self { items: try_with_capacity(count, PURPOSE)?, positions })
    }

    pub fn clear(&mut self) {
        self.items.drain(..).for_each(|(_, vertex)| self.positions[vertex as usize] = NONE);
    }

    /// The key of a vertex, if it is in the heap.
    pub fn key(&self, vertex: u32) -> Option<K> {
        self.items.get(self.positions[vertex as usize] as usize).map(|item| item.0)
    }

    /// Inserts a vertex, or increases its key. The new key must not be less than the current one.
    pub fn raise(&mut self, vertex: u32, key: K) {
        let mut at = self.positions[vertex as usize] as usize;
        if at == NONE as usize {
            at = self.items.len();
            self.items.push((key, vertex));
        }
        // Among equal keys the newest comes first, which keeps a search local.
        while at > 0 && self.items[(at - 1) / 2].0 <= key {
            self.put(at, self.items[(at - 1) / 2]);
            at = (at - 1) / 2;
        }
        self.put(at, (key, vertex));
    }

    /// Removes the top, and returns its key and its vertex.
    pub fn pop(&mut self) -> Option<(K, u32)> {
        let (top, last) = (*self.items.first()?, self.items.pop()?);
        let (count, mut at) = (self.items.len(), 0);
        while 2 * at + 1 < count {
            let (left, right) = (2 * at + 1, (2 * at + 2).min(count - 1));
            let child = if self.items[right].0 > self.items[left].0 { right } else { left };
            if self.items[child].0 < last.0 {
                break;
            }
            self.put(at, self.items[child]);
            at = child;
        }
        if count > 0 {
            self.put(at, last);
        }
        self.positions[top.1 as usize] = NONE;
        Some(top)
    }

    fn put(&mut self, at: usize, item: (K, u32)) {
        (self.items[at], self.positions[item.1 as usize]) = (item, at as u32);
    }
}
