//! The variables of a minimum degree ordering, sorted into one list per degree.

use super::NONE;
use crate::error::{Result, try_filled};
use crate::factor::assembly::PURPOSE;

/// Doubly linked lists, so that any variable can be removed in constant time.
pub(super) struct DegreeLists {
    /// The first variable of each degree.
    heads: Vec<u32>,
    /// The previous and the next variable in each variable's list.
    links: Vec<[u32; 2]>,
    /// No variable has a degree below this.
    lowest: usize,
}

impl DegreeLists {
    pub(super) fn new(order: usize) -> Result<Self> {
        let (heads, links) =
            (try_filled(NONE, order, PURPOSE)?, try_filled([NONE; 2], order, PURPOSE)?);
        Ok(Self { heads, links, lowest: 0 })
    }

    #[inline]
    pub(super) fn insert(&mut self, variable: u32, degree: u32) {
        let next = std::mem::replace(&mut self.heads[degree as usize], variable);
        self.links[variable as usize] = [NONE, next];
        if next != NONE {
            self.links[next as usize][0] = variable;
        }
        self.lowest = self.lowest.min(degree as usize);
    }

    #[inline]
    pub(super) fn remove(&mut self, variable: u32, degree: u32) {
        let [previous, next] = self.links[variable as usize];
        match previous {
            NONE => self.heads[degree as usize] = next,
            _ => self.links[previous as usize][1] = next,
        }
        if next != NONE {
            self.links[next as usize][0] = previous;
        }
    }

    /// Removes a variable of the lowest degree. A tie goes to the one that was inserted last.
    pub(super) fn pop(&mut self) -> Option<u32> {
        self.lowest += self.heads[self.lowest..].iter().position(|&head| head != NONE)?;
        let variable = self.heads[self.lowest];
        self.remove(variable, self.lowest as u32);
        Some(variable)
    }
}
