//! A supplier's gain from changing its own prices, against a grid search over its sales.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_model::Wh;
use wattcommons_model::tender::{Limit, LimitKind};
use wattcommons_suppliers::{CostCurve, SlotDemand, gain_by_moving};

/// The grid's step is 0.01 kWh, and these are the limits in steps.
const MOST: usize = 550;
const RAMP: usize = 20;

#[test]
fn the_gain_keeps_the_suppliers_own_ramps() {
    let demand = SlotDemand {
        total: 10.0,
        response: 2.0,
    };
    let limit = |kind, supplier, slot, steps: usize| Limit {
        kind,
        supplier,
        slot,
        bound: Wh(10 * steps as i64),
    };
    // The rival's limit must have no effect.
    let mut limits = vec![limit(LimitKind::MaxGeneration, 1, 0, 0)];
    limits.extend((0..8).map(|slot| limit(LimitKind::MaxGeneration, 0, slot, MOST)));
    for kind in [LimitKind::RampUp, LimitKind::RampDown] {
        limits.extend((1..8).map(|slot| limit(kind, 0, slot, RAMP)));
    }
    for seed in 0..20 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let a = rng.random_range(0.0..0.2);
        let slots = [(); 8].map(|()| {
            (
                demand,
                CostCurve {
                    a,
                    b: rng.random_range(0.0..3.0),
                    c: 1.0,
                },
            )
        });
        // At equal prices each of the two sells 5 kWh, and one more for each unit that it undercuts.
        let prices: Vec<_> = (0..8)
            .map(|_| vec![rng.random_range(5.0..9.0); 2])
            .collect();
        let profit =
            |slot: usize, sold: f64| slots[slot].1.profit(prices[slot][1] + 5.0 - sold, sold);
        let mut best = vec![0.0; MOST + 1];
        for slot in 0..8 {
            let reach = |steps: usize| {
                let before = &best[steps.saturating_sub(RAMP)..=MOST.min(steps + RAMP)];
                before.iter().copied().fold(f64::MIN, f64::max) + profit(slot, steps as f64 / 100.0)
            };
            best = (0..=MOST).map(reach).collect();
        }
        let now: f64 = (0..8).map(|slot| profit(slot, 5.0)).sum();
        let due = best.into_iter().fold(f64::MIN, f64::max) - now;
        let found = gain_by_moving(&slots, &prices, 0, &limits);
        assert!(
            due > 0.01 && (due - 1e-6..due + 3e-4).contains(&found),
            "seed {seed}: {found}, not {due}"
        );
    }
}
