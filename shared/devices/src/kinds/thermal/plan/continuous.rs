//! A thermal device that takes any power from zero to full.

use wattcommons_model::{Day, Wh};

use super::{Band, NOISE_C, Room};
use crate::costs::Costs;
use crate::model::{KWH, Model, Shape, Stored};
use crate::solve::modulated::Modulated;
use crate::solve::{Outcome, Purpose, Task};
use crate::{Handover, Need};

pub struct Continuous {
    room: Room,
    /// The bands that the solver aims for. They lie one watt-hour's worth of heat inside the
    /// comfort bands, so that a rounded plan still keeps those. They are widened where no plan can
    /// keep them.
    aims: Vec<Band>,
    baseline: Vec<Wh>,
}

impl Continuous {
    pub(super) fn new(room: Room) -> Self {
        let inside = |(low, high): &Band| {
            let margin = room.per_wh_c.abs().min((high - low) / 2.0);
            (low + margin, high - margin)
        };
        let mut device = Self {
            aims: room.comfort.iter().map(inside).collect(),
            room,
            baseline: Vec::new(),
        };
        device.baseline = device.laziest().unwrap_or_else(|| {
            let nearest = device.nearest();
            let mut widened = device.aims.clone();
            device.room.widen(&mut widened, &nearest);
            // First widen only the slots in which the nearest plan misses its comfort band, so that
            // the other slots keep their margin.
            let misses = device.room.misses(&device.room.comfort, &nearest);
            for (slot, _) in misses.enumerate().filter(|(_, miss)| *miss > 0.0) {
                device.aims[slot] = widened[slot];
            }
            device.laziest().unwrap_or_else(|| {
                device.aims = widened;
                device.laziest().unwrap_or(nearest)
            })
        });
        device
    }

    /// Returns the valid plan that uses the least energy. Because the room leaks, that plan also
    /// runs as late as it can.
    fn laziest(&self) -> Option<Vec<Wh>> {
        let costs = Costs::linear(vec![1.0; self.room.slots()]);
        let plan = self.solve(&Task::unpriced(&costs, 1e-3)).plan;
        plan.filter(|plan| self.check(plan).is_ok())
    }

    /// The plan with the least summed distance outside the bands.
    fn nearest(&self) -> Vec<Wh> {
        let slots = self.room.slots();
        let mut problem = self.problem(&self.aims, false);
        problem.wishes = std::mem::replace(
            &mut problem.store.limits,
            vec![(f64::NEG_INFINITY, f64::INFINITY); slots],
        );
        let costs = Costs::linear(vec![0.0; slots]).within(|slot| self.range(slot));
        problem
            .solve(&Task::unpriced(&costs, 1e-3))
            .plan
            .unwrap_or_else(|| vec![Wh(0); slots])
    }

    fn problem(&self, bands: &[Band], own_costs: bool) -> Modulated {
        Modulated {
            store: self.room.store(bands, Wh(1), own_costs),
            drain: 1.0,
            wear: 0.0,
            wishes: Vec::new(),
        }
    }

    fn eased_aims(&self, by_c: f64) -> Vec<Band> {
        let ease = |(low, high): &Band| (low - by_c, high + by_c);
        self.aims.iter().map(ease).collect()
    }

    fn slack_c(&self) -> f64 {
        self.room.per_wh_c.abs()
    }
}

impl Model for Continuous {
    fn baseline(&self, _others: &[Wh]) -> Vec<Wh> {
        self.baseline.clone()
    }

    fn range(&self, _slot: usize) -> (i64, i64) {
        (0, self.room.on.0)
    }

    fn is_flexible(&self) -> bool {
        true
    }

    fn check(&self, plan: &[Wh]) -> Result<(), String> {
        self.room.check(&self.aims, self.slack_c(), plan)
    }

    fn shape(&self) -> Option<Shape> {
        let bands = self.eased_aims(self.slack_c() + NOISE_C);
        Some(Shape::Stored(Stored::continuous(
            self.room.store(&bands, KWH, true),
        )))
    }

    fn solve(&self, task: &Task) -> Outcome {
        let slack_c = if task.purpose == Purpose::Bound {
            self.slack_c() + NOISE_C
        } else {
            0.0
        };
        let bands = self.eased_aims(slack_c);
        let costs = task.costs.clone().within(|slot| self.range(slot));
        self.problem(&bands, task.own_costs).solve(&Task {
            costs: &costs,
            ..*task
        })
    }

    fn own_cost(&self, plan: &[Wh]) -> f64 {
        self.room.discomfort(plan)
    }

    fn shortfall(&self, day: &Day, plan: &[Wh]) -> Option<Need> {
        self.room.shortfall(day, self.slack_c(), plan)
    }

    fn handover(&self, plan: &[Wh]) -> Handover {
        Handover::Thermal {
            temperature_c: self.room.closing_c(plan),
            running: false,
            held_minutes: 0,
        }
    }

    fn states(&self, plan: &[Wh]) -> Option<Vec<f64>> {
        Some(self.room.temperatures(plan).collect())
    }
}
