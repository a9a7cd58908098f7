//! Shapley values, the fairness index, the equity gap and the gain from leaving a rest point.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_devices::{Choice, Device, Home};
use wattcommons_model::{Billing, Charge, Money, Rate, Terms, Wh, add_load};
use wattcommons_study::equity::{equity_gaps, gains_by_leaving, index};
use wattcommons_study::finite::FiniteGame;
use wattcommons_study::shapley::{self, Shapley};
use wattcommons_study::{Pick, StudiedHomes};

use crate::{amounts, example, members};

/// Builds homes on the day of the textbook's fairness example. Each home chooses among its own
/// profiles, given in kWh.
fn town(homes: &[Vec<[i64; 4]>]) -> (Terms, Vec<Home>) {
    let (terms, given) = example("textbook/fairness", Billing::Pts);
    let home = |(at, profiles): (usize, &Vec<[i64; 4]>)| {
        let options = profiles
            .iter()
            .map(|it| it.map(|kwh| Wh(kwh * 1_000)).to_vec());
        let options = options.collect();
        Home {
            id: format!("h{at:02}").parse().unwrap(),
            devices: vec![Device::Choice(Choice { options })],
            ..given[0].clone()
        }
    };
    (terms, homes.iter().enumerate().map(home).collect())
}

fn drawn(seed: u64, homes: usize, options: usize) -> (Terms, Vec<Home>) {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut profile = || [(); 4].map(|()| rng.random_range(0..6));
    let home = |_| (0..options).map(|_| profile()).collect();
    town(&(0..homes).map(home).collect::<Vec<_>>())
}

fn shapley((terms, homes): &(Terms, Vec<Home>), samples: Option<usize>) -> Shapley {
    shapley::values(
        &StudiedHomes::new(terms, homes).unwrap(),
        samples,
        1,
        &|| (),
    )
}

/// The least cost of these homes, with this load beside them, by trying everything.
fn least(terms: &Terms, homes: &[&Home], load: &[Wh]) -> f64 {
    let Some((home, rest)) = homes.split_first() else {
        return terms.tariff.cost(&terms.day, load).unwrap().to_f64();
    };
    let Device::Choice(choice) = &home.devices[0] else {
        panic!("each home has a choice");
    };
    let with = |option: &Vec<Wh>| {
        let mut load = load.to_vec();
        add_load(&mut load, option);
        least(terms, rest, &load)
    };
    choice.options.iter().map(with).fold(f64::MAX, f64::min)
}

/// Each home's mean contribution over every order of joining.
fn by_orders((terms, homes): &(Terms, Vec<Home>)) -> Vec<f64> {
    let count = homes.len();
    let cost = |set: usize| {
        let inside = (0..count).filter(|at| set >> at & 1 == 1);
        let inside: Vec<&Home> = inside.map(|at| &homes[at]).collect();
        least(terms, &inside, &[Wh(0); 4])
    };
    let costs: Vec<f64> = (0..1 << count).map(cost).collect();
    let (mut sums, orders) = (vec![0.0; count], (1..=count).product::<usize>());
    for mut order in 0..orders {
        let (mut waiting, mut set) = (Vec::from_iter(0..count), 0);
        for left in (1..=count).rev() {
            let home = waiting.remove(order % left);
            sums[home] += (costs[set | 1 << home] - costs[set]) / orders as f64;
            (set, order) = (set | 1 << home, order / left);
        }
    }
    sums
}

#[test]
fn the_textbook_s_shapley_values_are_its_fair_equilibrium() {
    let found = shapley(&example("textbook/fairness", Billing::Pts), None);
    let values: Vec<f64> = found.values.iter().map(|it| it.value).collect();
    assert_eq!(values, [102.0, 110.0]);
    assert_eq!((found.cost, found.largest_gap), (212.0, Some(0.0)));
    assert_eq!(index(&[102.0, 110.0], &values), Some(0.0));
    let percent = 100.0 * index(&[98.0, 114.0], &values).unwrap();
    assert_eq!(format!("{percent:.2}"), "3.77");
    assert_eq!(index(&[1.0, -1.0], &values), None);
}

#[test]
fn exact_values_are_the_mean_over_all_orders_within_their_stated_error() {
    let mut inexact = 0;
    // With five options each, the largest coalitions are too large to list.
    for (seed, options) in (0..12).zip([3, 5].into_iter().cycle()) {
        let mut town = drawn(seed, 5, options);
        if seed % 3 == 0 {
            town.0.tariff.charge = Charge::Peak { per_kw: Rate::ONE };
            town.0.market.billing = Billing::Ptc;
        }
        for (found, due) in shapley(&town, None).values.iter().zip(by_orders(&town)) {
            let error = found.most_error.unwrap();
            assert!((found.value - due).abs() <= error + 1e-9, "seed {seed}");
            assert!(options == 5 || error == 0.0, "seed {seed}");
            inexact += usize::from(error > 0.0);
        }
    }
    assert!(inexact > 0);
}

#[test]
fn sampled_values_lie_within_their_error_bars_and_add_up() {
    let town = drawn(7, 6, 3);
    let found = shapley(&town, Some(200));
    assert_eq!((found.samples, found.coalitions), (Some(200), 1_200));
    for (value, due) in found.values.iter().zip(by_orders(&town)) {
        let error = value.standard_error.unwrap();
        assert!(error > 0.0 && error < 0.02 * due, "{value:?}");
        assert!((value.value - due).abs() < 3.0 * error, "{value:?} {due}");
    }
    let sum: f64 = found.values.iter().map(|it| it.value).sum();
    assert!((sum - found.cost).abs() < 1e-6);
}

#[test]
fn for_fixed_loads_the_shapley_value_is_the_pts_bill() {
    let town = drawn(3, 30, 1);
    let members = StudiedHomes::new(&town.0, &town.1).unwrap();
    let bills = members.outcome(&members.baselines()).bills().unwrap();
    let values = shapley(&town, Some(4)).values;
    let values = values.iter().map(|it| Money::from_f64(it.value).unwrap());
    assert_eq!(Vec::from_iter(values), bills);
}

/// Returns a community whose first home gains by a plan that costs the community more. That home
/// costs the community least with 4 kWh at a quiet time: 4² + 10² = 116. With 1 kWh at the busy
/// time the cost is 11² = 121, but the home's share falls from 4/14 to 1/11.
fn thrifty() -> StudiedHomes {
    let (mut terms, homes) = town(&[vec![[1, 0, 0, 0], [0, 4, 0, 0]], vec![[10, 0, 0, 0]]]);
    terms.market.billing = Billing::Ptc;
    StudiedHomes::new(&terms, &homes).unwrap()
}

#[test]
fn a_ptc_rest_point_need_not_be_nash() {
    let members = thrifty();
    let finite = FiniteGame::of(&members).unwrap();
    let listed = finite.list().equilibria;
    let kinds = listed
        .iter()
        .map(|it| (it.social_cost, it.rest_point, it.nash));
    assert_eq!(
        Vec::from_iter(kinds),
        [(116., true, false), (121., false, true)]
    );
    let gains = gains_by_leaving(&members, &finite.outcome(&listed[0])).unwrap();
    assert_eq!(amounts(gains), [22.142857, 0.0]);
}

#[test]
fn fixed_shares_favour_the_home_that_came_to_use_more() {
    let members = thrifty();
    let finite = FiniteGame::of(&members).unwrap();
    let gaps = equity_gaps(&finite.outcome(&finite.list().equilibria[0])).unwrap();
    let due = [(1. / 11.) / (4. / 14.) - 1., (10. / 11.) / (10. / 14.) - 1.];
    for (gap, due) in gaps.into_iter().zip::<[f64; 2]>(due) {
        assert!((gap.unwrap() - due).abs() < 1e-6);
    }
}

#[test]
fn groups_are_picked_by_the_baseline() {
    let (terms, mut homes) = town(&[3, 9, 1, 5].map(|kwh| vec![[kwh, 0, 0, 0]]));
    for (home, base) in homes.iter_mut().zip([1, 9, 1, 1]) {
        home.base[1] = Wh(base * 1_000);
    }
    let members = StudiedHomes::new(&terms, &homes).unwrap();
    let group = |pick| Vec::from_iter(members.group(pick, 2).iter().map(ToString::to_string));
    assert_eq!(group(Pick::Largest), ["h01", "h03"]);
    assert_eq!(group(Pick::Smallest), ["h00", "h02"]);
    assert_eq!(group(Pick::MostFlexible), ["h00", "h03"]);
    assert_eq!(group(Pick::Random(1)), group(Pick::Random(1)));
    assert!((2..9).any(|seed| group(Pick::Random(seed)) != group(Pick::Random(1))));
}

#[test]
fn at_the_price_alone_every_home_crowds_into_the_cheap_slot() {
    let (mut terms, homes) = town(&vec![vec![[2, 0, 0, 0], [0, 2, 0, 0]]; 3]);
    terms.tariff.price[0] = Rate::ONE;
    let crowd = StudiedHomes::new(&terms, &homes).unwrap();
    let measures = crowd.outcome(&crowd.at_price_alone()).measures().unwrap();
    assert_eq!((measures.cost, measures.peak_to_average), (36.0, Some(4.0)));
    // With no price to tell the slots apart, nobody moves.
    let flat = members("textbook/fairness", Billing::Pts);
    assert_eq!(flat.at_price_alone(), flat.baselines());
}
