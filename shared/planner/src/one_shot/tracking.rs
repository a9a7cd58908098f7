//! Replanning a day that has begun, against the price, the penalty and the home's comfort.

use wattcommons_devices::costs::Curves;
use wattcommons_model::Wh;

use super::{Bidder, OneShotContract};
use crate::Plan;

impl Bidder<'_> {
    /// Replans from slot `from` on. `base` is the base load of the slot before, if it is known.
    pub fn track(
        &self,
        contract: &OneShotContract,
        declared: &[Wh],
        standing: &Plan,
        from: usize,
        base: Option<Wh>,
    ) -> Plan {
        let household = self.household;
        let errors = |slot: usize| match from.checked_sub(1).zip(base) {
            _ if slot < from => vec![0.0],
            Some((seen, base)) => {
                let error = (base - household.base[seen]).kwh();
                self.scenarios.sorted_given(slot, seen, error)
            }
            None => self.scenarios.sorted(slot).to_vec(),
        };
        let errors: Vec<Vec<f64>> = (0..declared.len()).map(errors).collect();
        let expected = |slot: usize, planned: f64| {
            contract.expected(slot, &errors[slot], planned, declared[slot].kwh())
        };
        let bends = |slot: usize| {
            let payment = contract.payment;
            payment.bends_after_declaring(declared[slot].kwh(), &errors[slot])
        };
        let curves = Curves::new(&household.extremes(), bends, expected);
        let start = household.repaired(standing, from, Some(&curves));
        let moved = household.replan(&start, from, None, |own| curves.of(own));
        // The curves only approximate the expected cost, so the exact expected cost decides between
        // the two plans.
        let cost = |plan: &Plan| {
            let load = household.load(plan).into_iter().enumerate().skip(from);
            let payment: f64 = load.map(|(slot, it)| expected(slot, it.kwh())).sum();
            payment + household.own_cost(plan).to_f64()
        };
        if cost(&moved) < cost(&start) {
            moved
        } else {
            start
        }
    }
}
