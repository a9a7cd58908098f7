//! Stores the same number of arcs for each slot, in one allocation.

use std::ops::Index;

use super::CostArc;

#[derive(Clone, Debug)]
pub struct SlotArcs {
    pub arcs: Vec<CostArc>,
    /// The number of arcs for each slot, at least one. A slot that needs fewer is padded with arcs
    /// that allow no energy.
    pub width: usize,
}

impl SlotArcs {
    pub fn len(&self) -> usize {
        self.arcs.len() / self.width
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut [CostArc]> {
        self.arcs.chunks_exact_mut(self.width)
    }

    pub fn without_first(&self, count: usize) -> Self {
        Self {
            arcs: self.arcs[count * self.width..].to_vec(),
            width: self.width,
        }
    }
}

impl<const WIDTH: usize> FromIterator<[CostArc; WIDTH]> for SlotArcs {
    fn from_iter<I: IntoIterator<Item = [CostArc; WIDTH]>>(slots: I) -> Self {
        Self {
            arcs: Vec::from_iter(slots).into_flattened(),
            width: WIDTH,
        }
    }
}

impl Index<usize> for SlotArcs {
    type Output = [CostArc];

    fn index(&self, slot: usize) -> &[CostArc] {
        &self.arcs[slot * self.width..][..self.width]
    }
}
