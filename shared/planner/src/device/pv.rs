//! Solar panels. They deliver all that they generate, unless the home allows curtailment.

use wattcommons_model::Wh;
use wattcommons_model::device::Pv;

use super::Model;
use crate::shape::{Shape, Stored};
use crate::solve::store::Store;
use crate::solve::{Outcome, Task};

impl Model for Pv {
    fn baseline(&self, _others: &[Wh]) -> Vec<Wh> {
        self.generation.iter().map(|energy| -*energy).collect()
    }

    fn range(&self, slot: usize) -> (i64, i64) {
        let all = -self.generation[slot].0;
        (all, if self.curtailable { 0 } else { all })
    }

    fn is_flexible(&self) -> bool {
        self.curtailable && self.generation.iter().any(|energy| energy.0 > 0)
    }

    fn check(&self, _plan: &[Wh]) -> Result<(), String> {
        Ok(())
    }

    fn shape(&self) -> Option<Shape> {
        Some(Shape::Stored(Stored::continuous(Store::boundless(
            self.generation.len(),
        ))))
    }

    fn solve(&self, task: &Task) -> Outcome {
        let costs = task.costs.clone().within(|slot| self.range(slot));
        let slots: Option<Vec<(Wh, f64)>> = (0..costs.slots())
            .map(|slot| costs.cheapest(slot))
            .collect();
        Outcome::cheapest(slots.map(|slots| {
            (
                slots.iter().map(|slot| slot.0).collect(),
                slots.iter().map(|slot| slot.1).sum(),
            )
        }))
    }
}
