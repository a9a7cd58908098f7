//! Supply functions and scalar-bid VCG, among homes whose costs are convex.

use rand::Rng;
use wattcommons_flexibility::CallNeed;
use wattcommons_flexibility::scalar::{ScalarClearing, supply_function, vcg};
use wattcommons_model::{Money, Rate, Wh};

use crate::draw::{self, rate};

type Rule = fn(CallNeed, Rate, &[Wh], &[Wh]) -> ScalarClearing;

const BIDS: [Wh; 3] = [Wh(1_000), Wh(2_000), Wh(3_000)];

fn twelve(reserve: f64) -> CallNeed {
    CallNeed {
        energy: Wh(12_000),
        reserve: rate(reserve),
    }
}

/// Each home's kWh, payment and charge.
fn table(cleared: &ScalarClearing) -> Vec<(f64, f64, f64)> {
    let awards = cleared.awards.iter();
    awards
        .map(|it| (it.energy.kwh(), it.payment.to_f64(), it.charge.to_f64()))
        .collect()
}

#[test]
fn bids_of_1_2_3_for_12_give_a_price_of_2_and_shares_of_2_4_6() {
    let cleared = supply_function(twelve(100.0), rate(1.0), &BIDS, &[]);
    assert_eq!(cleared.price, rate(2.0));
    let awards = [(2.0, 4.0, 0.0), (4.0, 8.0, 0.0), (6.0, 12.0, 0.0)];
    assert_eq!(table(&cleared), awards);
}

#[test]
fn the_reserve_caps_the_price_and_leaves_a_shortfall() {
    let claims = [Wh(5_000); 3];
    let cleared = supply_function(twelve(1.5), rate(1.0), &BIDS, &claims);
    let awards = [(1.5, 2.25, 7.5), (3.0, 4.5, 7.5), (4.5, 6.75, 7.5)];
    assert_eq!((cleared.price, table(&cleared)), (rate(1.5), awards.into()));
    for rule in [supply_function as Rule, vcg] {
        let nothing = rule(twelve(1.5), rate(1.0), &[Wh(0); 2], &[]);
        assert_eq!(table(&nothing), [(0.0, 0.0, 0.0); 2]);
    }
}

#[test]
fn scalar_vcg_pays_the_others_declared_saving() {
    // A cut of a kWh is paid (12² − (12 − a)²) / (2 · the others' slopes).
    let cleared = vcg(twelve(100.0), rate(1.0), &BIDS, &[]);
    let awards = [(2.0, 4.4, 0.0), (4.0, 10.0, 0.0), (6.0, 18.0, 0.0)];
    assert_eq!(table(&cleared), awards);
    // Without the third home, the others reach the reserve price of 3 at 9 kWh. So the third is
    // paid (9² − 6²)/6 + 3·3.
    let capped = vcg(twelve(3.0), rate(1.0), &BIDS, &[]);
    assert_eq!(capped.awards[2].payment, Money(16_500_000));
    let alone = vcg(twelve(3.0), rate(1.0), &[Wh(6_000)], &[]);
    assert_eq!(table(&alone), [(12.0, 36.0, 0.0)]);
}

/// A home whose cut `a` costs `linear·a + cubic·a³`, which no scalar bid can state exactly.
#[derive(Clone, Copy)]
struct Home {
    linear: f64,
    cubic: f64,
}

impl Home {
    fn cost(self, kwh: f64) -> f64 {
        self.linear * kwh + self.cubic * kwh.powi(3)
    }

    fn supply(self, price: f64) -> f64 {
        ((price - self.linear).max(0.0) / (3.0 * self.cubic)).sqrt()
    }
}

/// The least cost of 12 kWh, from the price at which marginal costs are equal.
fn optimum(homes: &[Home]) -> f64 {
    let (mut low, mut high) = (0.0, 100.0);
    for _ in 0..60 {
        let price = (low + high) / 2.0;
        match homes.iter().map(|home| home.supply(price)).sum::<f64>() < 12.0 {
            true => low = price,
            false => high = price,
        }
    }
    homes.iter().map(|home| home.cost(home.supply(high))).sum()
}

/// Lets the homes play best responses, and returns the final total cost and the most that a home
/// gained in the last round.
fn equilibrium(rule: Rule, homes: &[Home]) -> (f64, f64) {
    let mut bids = vec![Wh(3_000); homes.len()];
    let awards = |bids: &[Wh]| rule(twelve(100.0), rate(1.0), bids, &[]).awards;
    let mut most_gain = 0.0_f64;
    for _ in 0..25 {
        most_gain = 0.0;
        for (index, home) in homes.iter().enumerate() {
            let payoff = |bid: i64| {
                let mut bids = bids.clone();
                bids[index] = Wh(bid);
                let award = awards(&bids)[index];
                award.payment.to_f64() - home.cost(award.energy.kwh())
            };
            let best = [1_000, 100, 10]
                .into_iter()
                .fold(bids[index].0, |centre, gap| {
                    let near = (-10..=10).map(|place| (centre + place * gap).max(0));
                    let scored = near.map(|bid| (payoff(bid), bid));
                    scored.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1
                });
            most_gain = most_gain.max(payoff(best) - payoff(bids[index].0));
            bids[index] = Wh(best);
        }
    }
    let costs = awards(&bids).into_iter().zip(homes);
    let cost = costs.map(|(award, home)| home.cost(award.energy.kwh()));
    (cost.sum(), most_gain)
}

#[test]
fn the_equilibrium_of_scalar_vcg_is_efficient_and_that_of_supply_functions_is_not() {
    let mut worst_with_supply_functions = 0.0_f64;
    for seed in 0..8 {
        let mut rng = draw::rng(seed);
        let homes = [(); 4].map(|()| Home {
            linear: rng.random_range(0.0..0.5),
            cubic: rng.random_range(0.003..0.1),
        });
        let (cost, gain) = equilibrium(vcg, &homes);
        let excess = cost / optimum(&homes) - 1.0;
        assert!(
            gain < 1e-3 && excess.abs() < 1e-4,
            "{seed}: {gain} {excess}"
        );
        let (cost, _) = equilibrium(supply_function, &homes);
        worst_with_supply_functions = worst_with_supply_functions.max(cost / optimum(&homes) - 1.0);
    }
    println!("strategic supply functions cost up to {worst_with_supply_functions:.4} more");
    assert!(worst_with_supply_functions > 0.01);
}
