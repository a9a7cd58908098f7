//! Tests of the prices in one slot, without limits.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_model::Wh;
use wattcommons_model::tender::TenderDesign;
use wattcommons_suppliers::{
    CostCurve, FeasibleSales, PriceReply, SlotGame, SupplierGame, Users, equilibrium,
    rivals_mean_price,
};

use crate::{COSTS, assert_near, social_profit, users};

fn worked() -> (Users, SlotGame) {
    let users = users(&[3.0, 4.0, 2.0, 5.0, 1.0]);
    let slot = SlotGame {
        demand: users.demand(),
        costs: COSTS.to_vec(),
    };
    (users, slot)
}

fn drawn() -> impl Iterator<Item = (Users, SlotGame)> {
    (0..40).map(|seed| {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let demands = (0..rng.random_range(1..9))
            .map(|_| rng.random_range(0.5..6.0))
            .collect();
        let users = Users {
            alpha: 30.0,
            beta: rng.random_range(0.5..5.0),
            demands,
        };
        let costs = (0..rng.random_range(2..7)).map(|_| CostCurve {
            a: rng.random_range(0.0..0.3),
            b: rng.random_range(-0.5..1.0),
            c: rng.random_range(0.0..0.3),
        });
        let slot = SlotGame {
            demand: users.demand(),
            costs: costs.collect(),
        };
        (users, slot)
    })
}

/// Where a concave function is greatest, by ternary search.
fn best(value: impl Fn(f64) -> f64) -> f64 {
    let (mut low, mut high) = (-200.0, 200.0);
    for _ in 0..70 {
        let third = (high - low) / 3.0;
        if value(low + third) < value(high - third) {
            low += third;
        } else {
            high -= third;
        }
    }
    low
}

/// Followers take turns to search for their best price under the demand functions (28).
fn play(users: &Users, slot: &SlotGame, leader_price: f64, lambda: &[f64]) -> Vec<f64> {
    let count = slot.costs.len();
    let mut prices = vec![leader_price; count];
    for k in (1..count).cycle().take(60 * count) {
        let others: f64 = (1..count).filter(|j| *j != k).map(|j| prices[j]).sum();
        prices[k] = best(|own| {
            let mean = (others + own + lambda[k] * leader_price) / count as f64;
            let taken = |demand: &f64| (mean - own) / users.beta + demand / count as f64;
            slot.costs[k].profit(own, users.demands.iter().map(taken).sum())
        });
    }
    prices
}

#[test]
fn the_worked_values() {
    let (users, slot) = worked();
    let day = SupplierGame {
        slots: vec![slot.clone()],
        leader: 0,
    };
    let region = FeasibleSales::new(&[Wh(15_000)], 3, &[]).unwrap();
    let rows = [
        (
            TenderDesign::Nash,
            Some([8.82452, 9.27785, 8.59093]),
            391.63875,
        ),
        (
            TenderDesign::Leader,
            Some([8.64631, 9.21033, 8.52752]),
            391.64389,
        ),
        (TenderDesign::Ameliorated, None, 391.85400),
    ];
    for (design, expected, profit) in rows {
        let last = day.rounds(design, &region, 100).unwrap().pop().unwrap();
        assert!(last.at_rest);
        for prices in [&last.prices[0], &day.outcome(design, &region).unwrap()[0]] {
            assert_near(&[social_profit(&users, &slot, prices)], &[profit], 6e-6);
            if let Some(expected) = expected {
                assert_near(prices, &expected, 6e-6);
            } else {
                let gaps = [prices[1] - prices[0], prices[2] - prices[0]];
                // The first gap is exactly 215/227, or 0.947137.
                assert_near(&gaps, &[0.94713, -0.55727], 1e-5);
                assert_near(
                    &slot.demand.sales(prices),
                    &[5.12996, 4.18282, 5.68722],
                    6e-6,
                );
            }
        }
    }
}

#[test]
fn no_user_gains_by_another_split() {
    for (users, slot) in drawn() {
        let prices = slot.nash();
        let gain =
            |taken: f64, k: usize| (30.0 - prices[k]) * taken - users.beta / 2.0 * taken * taken;
        let splits = users.split(&prices);
        let gains = splits
            .iter()
            .flat_map(|split| (0..).zip(split).map(|(k, taken)| gain(*taken, k)));
        assert_near(&[users.profit(&prices)], &[gains.sum()], 1e-9);
        for (split, demand) in splits.iter().zip(&users.demands) {
            assert_near(&[split.iter().sum()], &[*demand], 1e-9);
            for k in 1..prices.len() {
                let moved = best(|moved| gain(split[0] - moved, 0) + gain(split[k] + moved, k));
                assert_near(&[moved], &[0.0], 1e-5);
            }
        }
    }
}

#[test]
fn nash_prices_solve_the_papers_equations_and_no_supplier_gains_by_another() {
    for (users, slot) in drawn() {
        let prices = slot.nash();
        let (m, n, beta) = (users.demands.len() as f64, prices.len() as f64, users.beta);
        for (k, CostCurve { a, b, .. }) in slot.costs.iter().enumerate() {
            let own = 2.0 * a * m * m * (n - 1.0).powi(2) + 2.0 * m * n * beta * (n - 1.0);
            let other = -(2.0 * a * m * m * (n - 1.0) + m * n * beta);
            let q = beta * slot.demand.total * (n * beta + 2.0 * a * m * (n - 1.0))
                + n * beta * m * b * (n - 1.0);
            assert_near(
                &[own * prices[k] + other * rivals_mean_price(&prices, k) * (n - 1.0)],
                &[q],
                1e-7,
            );
            let searched = best(|price| {
                let mut tried = prices.clone();
                tried[k] = price;
                slot.profits(&tried)[k]
            });
            assert_near(&[searched], &[prices[k]], 1e-5);
        }
    }
}

#[test]
fn the_leader_finds_the_best_price_that_the_followers_leave_it() {
    for (users, slot) in drawn() {
        let led = slot.lead(0, &slot.nash(), 1.0);
        let profit = |prices: &[f64]| social_profit(&users, &slot, prices);
        assert_near(
            &[best(|price| profit(&slot.follow(0, price, &[])))],
            &[led[0]],
            1e-4,
        );
        assert_near(&play(&users, &slot, led[0], &[1.0; 6]), &led, 1e-4);
        assert!(profit(&slot.nash()) <= profit(&led) + 1e-9);
        assert!(profit(&led) <= profit(&slot.optimum()) + 1e-9);
    }
}

#[test]
fn the_suppliers_own_equilibrium_under_ameliorated_demand_is_the_social_optimum() {
    for (users, slot) in drawn().chain([worked()]) {
        let aim = slot.optimum();
        let played = play(&users, &slot, aim[0], &slot.coefficients(0, &aim).unwrap());
        assert_near(&played, &aim, 1e-4);
        for k in 0..aim.len() {
            let searched = best(|price| {
                let mut tried = played.clone();
                tried[k] = price;
                social_profit(&users, &slot, &tried)
            });
            assert_near(&[searched], &[played[k]], 1e-4);
        }
    }
}

#[test]
fn demand_is_ameliorated_where_the_papers_coefficients_divide_by_zero() {
    let (_, slot) = worked();
    let optimum = slot.optimum();
    let free: Vec<f64> = optimum.iter().map(|price| price - optimum[0]).collect();
    assert!(slot.coefficients(0, &free).is_none());
    assert_near(&slot.follow(0, 0.0, &slot.shifts(0, &free)), &free, 1e-9);

    // With equal suppliers, the social profit's gradient is zero at the Nash prices, so no design
    // moves them.
    let equal = SlotGame {
        costs: vec![COSTS[0]; 3],
        ..slot
    };
    let (nash, region) = (
        equal.nash(),
        FeasibleSales::new(&[Wh(15_000)], 3, &[]).unwrap(),
    );
    let day = SupplierGame {
        slots: vec![equal],
        leader: 0,
    };
    for design in TenderDesign::ALL {
        let last = day.rounds(design, &region, 5).unwrap().pop().unwrap();
        assert_near(&last.prices[0], &nash, 1e-9);
    }
}

#[test]
fn two_rounds_of_quotes_lead_to_the_nash_prices_without_any_cost() {
    for (_, slot) in drawn() {
        let count = slot.costs.len();
        let (mut posted, mut quotes) = (vec![0.3; count], vec![Vec::new(); count]);
        for _ in 0..2 {
            for (k, quotes) in quotes.iter_mut().enumerate() {
                let seen = rivals_mean_price(&posted, k);
                quotes.push((seen, slot.costs[k].reply(slot.demand, count).to(seen)));
            }
            let replies: Vec<_> = quotes
                .iter()
                .flat_map(|it| PriceReply::through(it))
                .collect();
            posted = equilibrium(&replies);
        }
        assert_near(&posted, &slot.nash(), 1e-8);
    }
}
