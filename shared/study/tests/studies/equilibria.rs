//! Every equilibrium of the textbook games.

use std::time::Duration;

use wattcommons_devices::{Choice, Device};
use wattcommons_model::{Billing, Wh};
use wattcommons_study::finite::FiniteGame;
use wattcommons_study::{Spread, StudiedHomes};

use crate::{amounts, example, example_on, members};

/// Returns each equilibrium's bills and potential, cheapest first. Asserts that each is both a Nash
/// equilibrium and a rest point.
fn listed(members: &StudiedHomes) -> (Vec<Vec<f64>>, Vec<f64>) {
    let finite = FiniteGame::of(members).unwrap();
    let each = finite.list().equilibria.into_iter().map(|it| {
        assert!(it.nash && it.rest_point);
        let outcome = finite.outcome(&it);
        let potential = outcome.potential().unwrap().to_f64();
        (amounts(outcome.bills().unwrap()), potential)
    });
    each.unzip()
}

#[test]
fn three_homes_have_one_cheap_equilibrium_and_two_dear_ones() {
    let members = members("textbook/three-equilibria", Billing::Ptc);
    let (bills, costs) = listed(&members);
    assert_eq!(bills, [[4., 8., 12.], [4.5, 9., 13.5], [4.5, 9., 13.5]]);
    assert_eq!(costs, [24., 27., 27.]);
    let listing = FiniteGame::of(&members).unwrap().list();
    assert_eq!((listing.profiles, listing.optimum), (8, Some(24.)));
}

#[test]
fn energy_variant_homes_have_two_equilibria() {
    let (bills, _) = listed(&members("textbook/energy-variant", Billing::Pts));
    assert_eq!(bills, [[6., 14.], [5., 18.]]);
}

#[test]
fn the_fairness_example_has_two_equilibria_under_pts_and_three_under_ptc() {
    let (mut bills, mut potentials) = listed(&members("textbook/fairness", Billing::Pts));
    bills.sort_by(|a, b| b[0].total_cmp(&a[0]));
    potentials.sort_by(f64::total_cmp);
    assert_eq!(bills, [[102., 110.], [98., 114.]]);
    assert_eq!(potentials, [168., 176.]);
    let (bills, _) = listed(&members("textbook/fairness", Billing::Ptc));
    assert_eq!(bills, [[106., 106.], [106., 106.], [118., 118.]]);
}

#[test]
fn the_honest_game_of_the_inflated_claim_bills_420_336_and_420() {
    let (terms, mut homes) = example("textbook/inflated-claim", Billing::Pts);
    // The first and third homes each have 15 kWh to place. Their options include the answers that
    // Marques' thesis gives to the second home's true load.
    let plans: [&[[i64; 3]]; 3] = [
        &[[7, 6, 2], [6, 4, 5]],
        &[[3, 3, 6]],
        &[[6, 7, 2], [5, 7, 3]],
    ];
    for (home, plans) in homes.iter_mut().zip(plans) {
        let options = plans
            .iter()
            .map(|it| it.map(|kwh| Wh(kwh * 1_000)).to_vec());
        let options = options.collect();
        home.devices = vec![Device::Choice(Choice { options })];
    }
    let (bills, _) = listed(&StudiedHomes::new(&terms, &homes).unwrap());
    assert_eq!(bills[0], [420., 336., 420.]);
}

#[test]
fn a_feeder_limit_rules_profiles_out() {
    let (mut terms, homes) = example("textbook/three-equilibria", Billing::Ptc);
    // A feeder of 250 W carries 3 kWh in a slot of half a day, so the cheap equilibrium's 4 kWh no
    // longer fit.
    terms.market.feeder_w = Some(250);
    let (_, costs) = listed(&StudiedHomes::new(&terms, &homes).unwrap());
    assert_eq!(costs, [27., 27.]);
    terms.market.feeder_w = Some(200);
    let members = StudiedHomes::new(&terms, &homes).unwrap();
    let listing = FiniteGame::of(&members).unwrap().list();
    assert_eq!((listing.optimum, listing.equilibria.len()), (None, 0));
}

#[test]
fn a_game_with_real_devices_is_not_listed() {
    assert!(FiniteGame::of(&members("street/community", Billing::Pts)).is_none());
}

#[test]
fn the_bound_counts_own_costs_and_stays_below_the_solver_s_optimum() {
    let (terms, homes) = example_on("one-shot/community", Billing::Pts, "2026-01-15");
    let members = StudiedHomes::new(&terms, &homes[..2]).unwrap();
    let best = members.optimum(members.baselines(), Duration::from_secs(600));
    let least = members.outcome(&best.plans.unwrap()).measures().unwrap();
    let bound = members.lower_bound(members.baselines()).unwrap();
    // A bound that left own costs out could not pass the optimum's tariff cost.
    assert!(
        least.cost < bound && bound <= least.social_cost,
        "{bound} {least:?}"
    );
}

#[test]
fn a_spread_is_that_of_a_sample() {
    let spread = Spread::of([2.0, 4.0, 9.0]).unwrap();
    assert_eq!((spread.least, spread.mean, spread.most), (2.0, 5.0, 9.0));
    assert_eq!(spread.deviation, 13_f64.sqrt());
    assert_eq!(Spread::of([]), None);
}
