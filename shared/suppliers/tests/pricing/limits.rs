//! A day of 24 hours under generation, ramp and line limits.

use std::collections::BTreeMap;

use jiff::civil::date;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_model::tender::{
    BrokenLimit, Capacity, Limit, LimitKind, LineLimit, TenderDesign, TenderTerms,
};
use wattcommons_model::{HouseholdId, Rate, Wh};
use wattcommons_suppliers::{
    FeasibleSales, NoPrices, SlotGame, SupplierGame, SupplierTable, Users,
};

use crate::{COSTS, assert_near, social_profit, users};

const UP: [f64; 3] = [2.0, 3.0, 4.0];
const DOWN: [f64; 3] = [2.0, 2.0, 1.5];
const MOST: [f64; 3] = [7.0, 8.0, 9.0];
const LINE: f64 = 2.3;

/// A test day with the suppliers of the paper's Table I, who each sold 4 kWh in the hour before the
/// day.
struct Case {
    users: Vec<Users>,
    terms: TenderTerms,
    capacities: BTreeMap<HouseholdId, Capacity>,
    day: SupplierGame,
}

fn wh(kwh: f64) -> Wh {
    Wh::from_kwh(kwh).unwrap()
}

impl Case {
    fn new(demands: Vec<Vec<f64>>) -> Self {
        let users: Vec<Users> = demands.iter().map(|it| users(it)).collect();
        let line = |limit, pick: fn(f64, f64) -> f64| LineLimit {
            limit: wh(limit),
            demand: demands
                .iter()
                .map(|it| wh(it.iter().copied().reduce(pick).unwrap()))
                .collect(),
        };
        let terms = TenderTerms {
            day: wattcommons_model::Day::new(date(2026, 6, 1), "UTC", 60).unwrap(),
            currency: "EUR".into(),
            design: TenderDesign::Nash,
            leader: None,
            beta: Rate::from_f64(5.0).unwrap(),
            homes: 5,
            demand: users.iter().map(|it| wh(it.demand().total)).collect(),
            max_price: vec![Rate(0); 24],
            line_min: Some(line(0.0, f64::min)),
            line_max: Some(line(LINE, f64::max)),
            before: BTreeMap::new(),
            sets_tariff: true,
        };
        terms.check().unwrap();
        let capacity = |k: usize| Capacity {
            min: Some(vec![wh(0.5); 24]),
            max: Some(vec![wh(MOST[k]); 24]),
            ramp_up: Some(wh(UP[k])),
            ramp_down: Some(wh(DOWN[k])),
            initial: Some(wh(4.0)),
        };
        let slot = |users: &Users| SlotGame {
            demand: users.demand(),
            costs: COSTS.to_vec(),
        };
        Self {
            capacities: (0..3)
                .map(|k| (format!("g{}", k + 1).parse().unwrap(), capacity(k)))
                .collect(),
            day: SupplierGame {
                slots: users.iter().map(slot).collect(),
                leader: 0,
            },
            users,
            terms,
        }
    }

    /// Draws a day whose demand changes steeply enough, and is uneven enough among users, to reach
    /// each kind of limit.
    fn drawn(seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let totals = [
            12.0, 7.0, 4.0, 6.0, 14.0, 21.0, 22.5, 18.0, 14.0, 14.0, 9.0, 10.0,
        ];
        let hour = |hour: usize| {
            let total = totals[hour % 12] + f64::from(rng.random_range(-2..=2)) * 0.06;
            match hour % 12 {
                3 => [vec![0.09], vec![(total - 0.09) / 4.0; 4]].concat(),
                8 => [vec![6.84], vec![(total - 6.84) / 4.0; 4]].concat(),
                _ => vec![total / 5.0; 5],
            }
        };
        Self::new((0..24).map(hour).collect())
    }

    fn limits(&self) -> Vec<Limit> {
        self.terms.limits(self.capacities.iter())
    }

    fn region(&self) -> Result<FeasibleSales, NoPrices> {
        FeasibleSales::new(&self.terms.demand, 3, &self.limits())
    }

    fn social_profit(&self, prices: &SupplierTable) -> f64 {
        let hours = self.users.iter().zip(&self.day.slots).zip(prices);
        hours
            .map(|((users, slot), prices)| social_profit(users, slot, prices))
            .sum()
    }

    /// Returns the paper's constraint sets (49), (51) and (54) as written, each constraint as
    /// `row·prices ≤ bound`.
    fn half_spaces(&self) -> Vec<(Vec<(usize, f64)>, f64)> {
        // `gap` gives the coefficients of the mean price less supplier k's price, multiplied by
        // `by`.
        let gap = |hour: usize, k: usize, by: f64| -> Vec<(usize, f64)> {
            (0..3)
                .map(|j| (hour * 3 + j, by * (1.0 / 3.0 - f64::from(j == k))))
                .collect()
        };
        let share = |hour: usize| self.users[hour].demand().total / 3.0;
        let mut spaces = Vec::new();
        let mut between = |row: Vec<(usize, f64)>, offset: f64, low: f64, high: f64| {
            spaces.push((
                row.iter().map(|(at, it)| (*at, -it)).collect(),
                offset - low,
            ));
            spaces.push((row, high - offset));
        };
        for (hour, k) in (0..24).flat_map(|hour| (0..3).map(move |k| (hour, k))) {
            between(gap(hour, k, 1.0), share(hour), 0.5, MOST[k]);
            if hour == 0 {
                between(gap(0, k, 1.0), share(0) - 4.0, -DOWN[k], UP[k]);
            } else {
                let row = [gap(hour, k, 1.0), gap(hour - 1, k, -1.0)].concat();
                between(row, share(hour) - share(hour - 1), -DOWN[k], UP[k]);
            }
            for demand in &self.users[hour].demands {
                between(gap(hour, k, 0.2), demand / 3.0, 0.0, LINE);
            }
        }
        spaces
    }

    /// Projects the prices onto the limits by Dykstra's alternating projections, independently of
    /// `FeasibleSales`.
    fn project(&self, prices: &SupplierTable) -> Vec<f64> {
        let (spaces, mut point) = (self.half_spaces(), prices.concat());
        let mut pushes = vec![0.0; spaces.len()];
        for _ in 0..400 {
            for ((row, bound), push) in spaces.iter().zip(&mut pushes) {
                let over = row.iter().map(|(at, it)| it * point[*at]).sum::<f64>() - bound;
                let change = (over / row.iter().map(|(_, it)| it * it).sum::<f64>()).max(-*push);
                *push += change;
                row.iter().for_each(|(at, it)| point[*at] -= change * it);
            }
        }
        point
    }

    fn unmet(&self) -> Vec<BrokenLimit> {
        let Err(NoPrices::Impossible(impossible)) = self.region() else {
            panic!("the limits were met");
        };
        let ids: Vec<_> = self.capacities.keys().cloned().collect();
        BrokenLimit::find(&self.limits(), &impossible.nearest, &ids, &self.terms.day)
    }
}

#[test]
fn the_projection_is_that_of_alternating_projections() {
    let mut reached = Vec::new();
    for (seed, design) in (0..6).zip(
        [TenderDesign::Nash, TenderDesign::Leader]
            .into_iter()
            .cycle(),
    ) {
        let case = Case::drawn(seed);
        let region = case.region().unwrap();
        let prices = case.day.outcome(design, &region).unwrap();
        // A line limit's bound is rounded to a watt-hour, which here can move a price by 0.001.
        assert_near(
            &prices.concat(),
            &case.project(&case.day.equilibrium(design)),
            0.001,
        );
        reached.extend(
            region
                .binding(&case.day.sales(&prices))
                .iter()
                .map(|it| it.kind),
        );
    }
    use LimitKind::*;
    for kind in [MaxGeneration, RampUp, RampDown, MinLine, MaxLine] {
        assert!(reached.contains(&kind), "no case reached {kind}");
    }
}

#[test]
fn projected_rounds_climb_to_the_best_that_the_limits_allow() {
    let case = Case::drawn(1);
    let (day, region) = (&case.day, case.region().unwrap());
    let best = day.outcome(TenderDesign::Ameliorated, &region).unwrap();
    let rounds = day.rounds(TenderDesign::Ameliorated, &region, 50).unwrap();
    let last = rounds.last().unwrap();
    assert!(last.at_rest);
    assert_near(&last.prices.concat(), &best.concat(), 1e-4);
    let profits: Vec<f64> = rounds
        .iter()
        .map(|it| case.social_profit(&it.prices))
        .collect();
    assert!(profits.windows(2).all(|pair| pair[1] > pair[0] - 1e-6));

    let led = day
        .rounds(TenderDesign::Leader, &region, 50)
        .unwrap()
        .pop()
        .unwrap();
    assert_near(
        &led.prices.concat(),
        &day.outcome(TenderDesign::Leader, &region).unwrap().concat(),
        1e-4,
    );
    let mut rng = ChaCha8Rng::seed_from_u64(0);
    for _ in 0..10 {
        let shaken = best.iter().map(|row| {
            row.iter()
                .map(|it| it + rng.random_range(-0.1..0.1))
                .collect()
        });
        let other = case
            .project(&shaken.collect())
            .chunks(3)
            .map(<[f64]>::to_vec)
            .collect();
        assert!(case.social_profit(&other) < case.social_profit(&best));
    }
    assert!(case.social_profit(&led.prices) < case.social_profit(&best));
}

#[test]
fn a_supplier_starts_early_for_a_ramp_that_it_could_not_make_in_one_hour() {
    let mut case = Case::new(
        (0..24)
            .map(|hour| vec![if hour < 12 { 2.4 } else { 3.6 }; 5])
            .collect(),
    );
    (case.terms.line_min, case.terms.line_max) = (None, None);
    for (k, capacity) in case.capacities.values_mut().enumerate() {
        *capacity = match k {
            0 => Capacity {
                ramp_up: Some(wh(1.0)),
                ..Capacity::default()
            },
            _ => Capacity {
                max: Some(vec![wh(4.5); 24]),
                ..Capacity::default()
            },
        };
    }
    let sales = case.day.sales(
        &case
            .day
            .outcome(TenderDesign::Nash, &case.region().unwrap())
            .unwrap(),
    );
    assert_near(
        &[sales[9][0], sales[10][0], sales[11][0], sales[12][0]],
        &[6.0, 7.0, 8.0, 9.0],
        1e-5,
    );
}

#[test]
fn limits_that_cannot_be_met_are_named_with_by_how_much() {
    let flat = |peak: &[(usize, f64)]| {
        let total = |hour| peak.iter().find(|it| it.0 == hour).map_or(15.0, |it| it.1);
        let mut case = Case::new((0..24).map(|hour| vec![total(hour) / 5.0; 5]).collect());
        (case.terms.line_min, case.terms.line_max) = (None, None);
        case
    };
    // The three suppliers together give at most 24 kWh in an hour, and can ramp down by at most 5.5
    // kWh.
    let short = flat(&[(17, 20.0), (18, 25.5), (19, 22.0), (20, 18.0)]).unmet();
    let steep = flat(&[(23, 8.0)]).unmet();
    for (unmet, kind, slot) in [
        (short, LimitKind::MaxGeneration, 18),
        (steep, LimitKind::RampDown, 23),
    ] {
        assert!(
            unmet
                .iter()
                .all(|it| (it.limit, it.worst.minutes() / 60, it.slots) == (kind, slot, 1)),
            "{unmet:?}"
        );
        assert_eq!(unmet.iter().map(|it| it.excess).sum::<Wh>(), wh(1.5));
    }

    let mut case = flat(&[]);
    case.terms.before.insert("g2".parse().unwrap(), wh(10.25));
    let unmet = case.unmet();
    assert!(
        unmet
            .iter()
            .all(|it| it.supplier.as_str() == "g2" && it.worst.minutes() == 0)
    );
    assert_eq!(unmet.iter().map(|it| it.excess).sum::<Wh>(), wh(0.25));
}

#[test]
fn limits_that_leave_one_choice_are_met() {
    let mut case = Case::new(vec![vec![4.8; 5]; 24]);
    case.capacities
        .values_mut()
        .for_each(|it| it.initial = None);
    let prices = case
        .day
        .outcome(TenderDesign::Ameliorated, &case.region().unwrap())
        .unwrap();
    assert_near(&case.day.sales(&prices).concat(), &MOST.repeat(24), 1e-5);
}

#[test]
fn exact_sales_make_the_demand_and_are_within_a_watt_hour() {
    let case = Case::drawn(2);
    let prices = case.day.equilibrium(TenderDesign::Nash);
    let rates = |row: &Vec<f64>| row.iter().map(|it| Rate::from_f64(*it).unwrap()).collect();
    let sales = case
        .terms
        .sales(&prices.iter().map(rates).collect::<Vec<_>>());
    let totals: Vec<Wh> = sales.iter().map(|row| row.iter().copied().sum()).collect();
    assert_eq!(totals, case.terms.demand);
    let kwh: Vec<f64> = sales.concat().into_iter().map(Wh::kwh).collect();
    assert_near(&kwh, &case.day.sales(&prices).concat(), 0.001);
}
