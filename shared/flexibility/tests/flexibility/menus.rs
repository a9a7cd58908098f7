//! VCG and the expected externality.

use rand::Rng;
use wattcommons_flexibility::menus::{balanced, cheapest, expected_savings, least_cost, lot, vcg};
use wattcommons_model::{Money, Wh};

use crate::draw::{self, Menu, brute_force, cost_of, need, social_cost, step};

fn least(wh: i64, lot: i64, menus: &[Menu]) -> i64 {
    social_cost(wh, lot, &brute_force(wh, lot, menus))
}

#[test]
fn the_allocation_and_the_pivot_match_brute_force() {
    for seed in 0..300 {
        let mut rng = draw::rng(seed);
        // One need in ten is counted in lots of several watt-hours.
        let lump = if seed % 10 == 0 { 6_000 } else { 60 };
        let (menus, wh) = (
            draw::menus(&mut rng, 5, lump),
            rng.random_range(1..6 * lump),
        );
        let size = lot(need(wh)).0;
        assert_eq!(size, (wh + 3_999) / 4_000);
        let (steps, all) = (cheapest(need(wh), &menus), least(wh, size, &menus));
        assert_eq!(social_cost(wh, size, &steps), all, "seed {seed}");
        let finest = (Money(least(wh, 1, &menus)), Wh(1));
        assert_eq!(least_cost(need(wh), &menus, 1 << 20), finest);

        let claims = [(); 5].map(|()| Wh(size * rng.random_range(0..100)));
        for (home, award) in vcg(need(wh), &menus, &claims).iter().enumerate() {
            let mut others = menus.clone();
            others.remove(home);
            let with_it = all - steps[home].cost.0;
            assert_eq!(award.energy, steps[home].energy);
            assert_eq!(award.payment.0, least(wh, size, &others) - with_it);
            let had_it_left = least(wh - claims[home].0, size, &others);
            assert_eq!((award.charge - award.payment).0, with_it - had_it_left);
        }
    }
}

#[test]
fn no_misreport_gains_under_vcg() {
    let (mut tried, mut losing) = (0, 0);
    for seed in 0..150 {
        let mut rng = draw::rng(seed);
        let lump = if seed % 25 == 0 { 3_000 } else { 40 };
        let menus = draw::menus(&mut rng, 4, lump);
        let need = need(rng.random_range(1..5 * lump));
        let claims = [(); 4].map(|()| Wh(rng.random_range(0..3 * lump)));
        let claims = if seed % 2 == 0 { &claims[..] } else { &[] };
        for home in 0..4 {
            let payoff = |report: &Menu| {
                let mut reports = menus.clone();
                reports[home].clone_from(report);
                let award = vcg(need, &reports, claims)[home];
                award.payment - award.charge - cost_of(&menus[home], award.energy).unwrap()
            };
            let honest = payoff(&menus[home]);
            for lie in draw::misreports(&mut rng, &menus[home]) {
                let lying = payoff(&lie);
                assert!(lying <= honest, "seed {seed}: {lie:?}");
                (tried, losing) = (tried + 1, losing + usize::from(lying < honest));
            }
        }
    }
    println!("{tried} misreports, of which {losing} lose and none gains");
    assert!(losing > 2_000);
}

#[test]
fn vcg_covers_each_cost_and_stays_within_the_reserve() {
    for seed in 0..300 {
        let mut rng = draw::rng(seed);
        let (menus, wh) = (draw::menus(&mut rng, 8, 60), rng.random_range(1..500));
        let awards = vcg(need(wh), &menus, &[]);
        for (award, menu) in awards.iter().zip(&menus) {
            assert!(award.payment >= cost_of(menu, award.energy).unwrap());
            assert!(award.payment.0 <= 1_000 * award.energy.0);
        }
        let paid: Money = awards.iter().map(|award| award.payment).sum();
        assert!(paid.0 <= 1_000 * wh, "seed {seed}");
    }
}

#[test]
fn a_pivotal_bidder_gets_the_reserve_price_on_what_only_it_can_give() {
    let menus = [vec![step(1_000, 100_000)], vec![step(400, 80_000)]];
    let awards = vcg(need(1_000), &menus, &[]);
    assert_eq!(awards[0].payment, Money(80_000 + 600_000));
    assert_eq!((awards[1].energy, awards[1].payment), (Wh(0), Money(0)));
}

#[test]
fn lumps_are_not_taken_in_order_of_price() {
    // The first home is the cheapest for each kWh, but taking it leaves a gap that is dear to fill.
    let menus = [(600, 60_000), (500, 55_000), (500, 55_000)].map(|it| vec![step(it.0, it.1)]);
    let steps = cheapest(need(1_000), &menus).into_iter();
    assert_eq!(
        steps.map(|it| it.energy.0).collect::<Vec<_>>(),
        [0, 500, 500]
    );
}

#[test]
fn expected_externality_transfers_sum_to_zero() {
    let transfers = balanced(&[6, 2, 1].map(|amount| Money(amount * 1_000_000)));
    assert_eq!(transfers, [4_500_000, -1_500_000, -3_000_000].map(Money));
    let mut rng = draw::rng(0);
    for homes in 1..60 {
        let savings = (0..homes).map(|_| Money(rng.random_range(0..1_000_000)));
        let transfers = balanced(&savings.collect::<Vec<_>>());
        assert_eq!(transfers.into_iter().sum::<Money>(), Money(0));
    }
}

/// The test has three homes of two equally likely types each, so that every expectation can be
/// summed in full.
#[test]
fn under_the_expected_externality_truth_is_best_on_average() {
    let mut losing = 0;
    for seed in 0..25 {
        let mut rng = draw::rng(seed);
        let types = [(); 3].map(|()| draw::menus(&mut rng, 2, 40));
        let (scenarios, wh) = (draw::product(&types), rng.random_range(20..120));
        for (home, truth) in (0..3).flat_map(|home| types[home].iter().map(move |it| (home, it))) {
            let payoff = |report: &Menu| -> i64 {
                let mut sum = 0;
                let (mut promised, mut saved) = (Money(0), 0);
                for mut reports in scenarios.iter().cloned() {
                    reports[home].clear();
                    saved += least(wh, 1, &reports);
                    reports[home].clone_from(report);
                    let steps = cheapest(need(wh), &reports);
                    saved -= social_cost(wh, 1, &steps) - steps[home].cost.0;
                    let savings = expected_savings(need(wh), &reports, &scenarios);
                    promised = savings[home];
                    sum +=
                        (balanced(&savings)[home] - cost_of(truth, steps[home].energy).unwrap()).0;
                }
                assert_eq!(promised.0, saved / 8, "seed {seed}");
                sum
            };
            let honest = payoff(truth);
            for lie in draw::misreports(&mut rng, truth) {
                // Each of the eight transfers is rounded twice to a millionth, so a gain of up to
                // 16 millionths is only rounding.
                let gain = payoff(&lie) - honest;
                assert!(gain <= 16, "seed {seed}: {gain} by {lie:?}");
                losing += usize::from(gain < -16);
            }
        }
    }
    assert!(losing > 500, "{losing}");
}
