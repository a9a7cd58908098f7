//! Stores the same number of arcs for each slot, in one allocation.

use std::ops::Index;

use super::Arc;

#[derive(Clone, Debug)]
pub struct Slots {
    pub arcs: Vec<Arc>,
    /// The number of arcs for each slot, at least one. A slot that needs fewer is padded with arcs
    /// that allow no energy.
    pub width: usize,
}

impl Slots {
    pub fn len(&self) -> usize {
        self.arcs.len() / self.width
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut [Arc]> {
        self.arcs.chunks_exact_mut(self.width)
    }

    pub fn without_first(&self, count: usize) -> Self {
        Self {
            arcs: self.arcs[count * self.width..].to_vec(),
            width: self.width,
        }
    }
}

impl<const WIDTH: usize> FromIterator<[Arc; WIDTH]> for Slots {
    fn from_iter<I: IntoIterator<Item = [Arc; WIDTH]>>(slots: I) -> Self {
        Self {
            arcs: Vec::from_iter(slots).into_flattened(),
            width: WIDTH,
        }
    }
}

impl Index<usize> for Slots {
    type Output = [Arc];

    fn index(&self, slot: usize) -> &[Arc] {
        &self.arcs[slot * self.width..][..self.width]
    }
}
