//! A lower bound on the cost of every joint plan, for convex curves.
//!
//! A store is paid for at fixed rates, and the curves take its best answer at those rates. Any rates
//! give a bound, and those of the best plan give a tight one. Each other device is then planned as if
//! it were the only one, since on a convex curve loads cost at least as much together as apart.

use wattcommons_devices::costs::{Bend, Curves};
use wattcommons_devices::solve::{Purpose, SolveTask};
use wattcommons_model::Wh;

use super::{CostedPlan, JointSearch};

impl JointSearch<'_> {
    /// Returns a cost that no plan is below, leaving out own costs and any peak charge. It is the
    /// tighter the better the plan `near` is.
    pub fn floor(&self, near: &CostedPlan) -> f64 {
        let (home, slots) = (self.home, 0..near.load.len());
        let store = self.store();
        let rates = store.as_ref().map(|store| {
            let mut rates =
                store.rates(&store.worth(self.curves, &near.plan.devices[store.index], &near.load));
            rates
                .iter_mut()
                .for_each(|it| it.sells_at = it.sells_at.max(it.buys_at));
            rates
        });
        let answered = rates.as_ref().map(|rates| self.curves.answered_by(rates));
        let curves = answered.as_ref().unwrap_or(self.curves);
        let others =
            (0..home.devices.len()).filter(|it| Some(*it) != store.as_ref().map(|it| it.index));
        let least = |device: usize, slot: usize| Wh(home.devices[device].range(slot).0);
        let lowest: Vec<Wh> = (slots.clone())
            .map(|slot| home.base[slot] + others.clone().map(|it| least(it, slot)).sum())
            .collect();

        let solve = |index: usize, curves: &Curves, rest: &[Wh]| {
            let device = &home.devices[index];
            let costs = curves.of(rest).within(|slot| device.range(slot));
            let ceiling = costs.of(&near.plan.devices[index]);
            let task = SolveTask {
                costs: &costs,
                own_costs: false,
                purpose: Purpose::Bound,
                ceiling,
                tolerance: self.tolerance,
            };
            // The plan is feasible, so a solver that finds none at all has proven nothing.
            let floor = Some(device.solve(&task).lower_bound).filter(|it| it.is_finite());
            floor.unwrap_or(f64::NEG_INFINITY).min(ceiling)
        };
        let at_lowest = curves.cost(&lowest);
        let added = others
            .clone()
            .filter(|it| home.devices[*it].is_flexible())
            .map(|device| {
                let rest: Vec<Wh> = slots
                    .clone()
                    .map(|it| lowest[it] - least(device, it))
                    .collect();
                solve(device, curves, &rest) - at_lowest
            });
        let fixed = others
            .clone()
            .filter(|it| !home.devices[*it].is_flexible())
            .map(|device| {
                let energy = &near.plan.devices[device];
                let load: Vec<Wh> = slots
                    .clone()
                    .map(|it| lowest[it] - least(device, it) + energy[it])
                    .collect();
                curves.cost(&load) - at_lowest
            });
        let stored = store.as_ref().zip(rates.as_ref()).map(|(store, rates)| {
            let ranges: Vec<_> = rates.iter().map(|it| it.range).collect();
            let paid = Curves::bent(&ranges, |slot, bends| {
                let it = rates[slot];
                bends.extend([
                    Bend::kink(it.range.0, it.sells_at),
                    Bend::kink(0, it.buys_at - it.sells_at),
                ]);
            });
            let idle = vec![Wh(0); ranges.len()];
            solve(store.index, &paid, &idle) - paid.cost(&idle)
        });
        at_lowest + added.chain(fixed).chain(stored).sum::<f64>()
    }
}
