//! A device that runs one of a list of profiles.

use wattcommons_model::Wh;
use wattcommons_model::device::Choice;

use super::Model;
use crate::shape::Shape;
use crate::solve::{Outcome, Task};

impl Model for Choice {
    fn baseline(&self, _others: &[Wh]) -> Vec<Wh> {
        self.options[0].clone()
    }

    fn range(&self, slot: usize) -> (i64, i64) {
        let energies = self.options.iter().map(|option| option[slot].0);
        energies.fold((i64::MAX, i64::MIN), |(low, high), energy| {
            (low.min(energy), high.max(energy))
        })
    }

    fn is_flexible(&self) -> bool {
        self.options.iter().any(|option| *option != self.options[0])
    }

    fn check(&self, plan: &[Wh]) -> Result<(), String> {
        let listed = self.options.iter().any(|option| option == plan);
        listed
            .then_some(())
            .ok_or_else(|| "runs a profile that it does not have".into())
    }

    fn shape(&self) -> Option<Shape> {
        Some(Shape::Listed(self.options.clone()))
    }

    fn solve(&self, task: &Task) -> Outcome {
        Outcome::cheapest(
            self.options
                .iter()
                .map(|option| (option.clone(), task.costs.of(option))),
        )
    }
}
