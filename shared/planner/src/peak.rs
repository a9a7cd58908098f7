//! Adds a peak charge to any device's problem, by branch and bound over caps on the community's load.

use wattcommons_devices::DeviceModel;
use wattcommons_devices::costs::UNLIMITED_WH;
use wattcommons_devices::solve::{SolveOutcome, SolveTask};
use wattcommons_model::Wh;

/// The most pieces that all solves together may process. Each solve counts as at least `LEAST_WORK`
/// pieces for each slot.
const MOST_WORK: usize = 30_000_000;
const LEAST_WORK: usize = 100;

/// A charge on the community's peak, `per_wh · max(0, max(rest + plan))`.
pub struct Peak<'a> {
    pub per_wh: f64,
    /// The community's load without the device.
    pub rest: &'a [Wh],
}

/// The set of plans whose peak lies from `low` to `high`. Without the peak charge, none of them
/// costs less than `lower_bound`.
struct PeakRange {
    low: i64,
    high: i64,
    floor: f64,
}

impl Peak<'_> {
    pub fn charge(&self, plan: &[Wh]) -> f64 {
        self.charge_for(self.height(|slot| plan[slot].0))
    }

    /// Finds the device's cheapest plan under the peak charge. The task's `ceiling` and the
    /// outcome's `lower_bound` both include the charge.
    pub fn solve(&self, device: &dyn DeviceModel, task: &SolveTask) -> SolveOutcome {
        let mut open = vec![PeakRange {
            low: self.height(|slot| device.range(slot).0),
            high: self.height(|slot| device.range(slot).1),
            floor: f64::NEG_INFINITY,
        }];
        let (mut best, mut ceiling, mut work) = (SolveOutcome::INFEASIBLE, task.ceiling, 0);
        while let Some(PeakRange { low, high, floor }) = open.pop() {
            let least = floor + self.charge_for(low);
            if least >= ceiling - task.tolerance || work > MOST_WORK {
                best.lower_bound = best.lower_bound.min(least);
                continue;
            }
            // Cap the peak where its charge alone would take the cost past the ceiling.
            let cap = high.min(((ceiling - floor) / self.per_wh) as i64).max(low);
            let costs = task
                .costs
                .clone()
                .within(|slot| (-UNLIMITED_WH, cap - self.rest[slot].0));
            let outcome = device.solve(&SolveTask {
                costs: &costs,
                ceiling: ceiling - self.charge_for(low),
                ..*task
            });
            work += outcome.work.max(LEAST_WORK * self.rest.len());
            let floor = floor.max(outcome.lower_bound);
            let Some(plan) = outcome.plan else {
                best.lower_bound = best.lower_bound.min(floor + self.charge_for(low));
                continue;
            };
            let height = self.height(|slot| plan[slot].0).max(low);
            best.lower_bound = best.lower_bound.min(floor + self.charge_for(height));
            let cost = device.cost(task, &plan) + self.charge(&plan);
            if cost < ceiling {
                (ceiling, best.plan) = (cost, Some(plan));
            }
            // For a device that fills any cap, each solve would lower the peak by only one
            // watt-hour. So in that case split the range of peaks in half.
            let middle = if height >= cap {
                low + (height - low) / 2
            } else {
                height
            };
            let below = [(middle, height - 1), (low, middle - 1)];
            open.extend(
                below
                    .into_iter()
                    .filter(|(low, high)| low <= high)
                    .map(|(low, high)| PeakRange { low, high, floor }),
            );
        }
        SolveOutcome {
            lower_bound: best.lower_bound.min(ceiling),
            work,
            ..best
        }
    }

    fn height(&self, energy: impl Fn(usize) -> i64) -> i64 {
        self.rest
            .iter()
            .enumerate()
            .map(|(slot, rest)| rest.0 + energy(slot))
            .fold(0, i64::max)
    }

    fn charge_for(&self, height: i64) -> f64 {
        self.per_wh * height as f64
    }
}
