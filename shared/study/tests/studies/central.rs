//! The central optimum, and the listing of a home's plans, against brute force.

use std::time::Duration;

use wattcommons_devices::{Device, Home, Inverter, Pv};
use wattcommons_model::sharing::{Sharing, SharingPrice};
use wattcommons_model::{Billing, Charge, HouseholdId, Rate, Terms, Wh, add_load};
use wattcommons_planner::{Carry, HomePlanner, Plan};
use wattcommons_study::central::{self, CentralOptimum, CentralOptions, StopReason};

use crate::draw::{
    CONTINUOUS, DISCRETE, Draw, FORMS, Form, Kind, RULED_CONTINUOUS, RULED_DISCRETE, seeds,
};
use crate::turn::Turn;
use crate::{examples, rules};

struct Town {
    terms: Terms,
    homes: Vec<Turn>,
    feeder: Option<Wh>,
}

impl Town {
    /// Draws a community, or returns `None` if a home's needs cannot be met. Under a form with
    /// export prices, one slot's export price is above its price.
    fn drawn(seed: u64, slots: u32, form: Form, homes: &[&[Kind]]) -> Option<Self> {
        let mut draw = Draw::new(seed, slots);
        let mut terms = draw.terms(form);
        if let Some(prices) = &mut terms.tariff.export_price {
            prices[1] = Rate(terms.tariff.price[1].0 + examples::rate(0.05).0);
        }
        let home = |kinds: &&[Kind]| {
            let home = Home {
                base: draw.load(-2.0, 1.0),
                connection_kw: draw.pick(&[None, Some(3.5)]),
                ..draw.home(kinds)
            };
            Some(Turn::alone(terms.clone(), home)).filter(|it| !it.falls_short())
        };
        let homes = homes.iter().map(home).collect::<Option<_>>()?;
        let feeder_kw = draw.pick(&[None, Some(2.0), Some(3.5)]);
        let feeder = feeder_kw.map(|kw| Wh(rules::full(&terms.day, kw)));
        Some(Self {
            terms,
            homes,
            feeder,
        })
    }

    /// Puts the same homes on a retail tariff with the same prices, and a fee on shared energy.
    fn sharing(mut self) -> Self {
        let tariff = &mut self.terms.tariff;
        let lower = |price: &Rate| Rate(price.0 - examples::rate(0.2).0);
        tariff.export_price = Some(tariff.price.iter().map(lower).collect());
        tariff.charge = Charge::Sharing(Box::new(Sharing {
            key: Default::default(),
            price: SharingPrice::Mid,
            fee: vec![examples::rate(0.12); tariff.price.len()],
            flatten: Rate(0),
            home_peak: None,
            community_peak: None,
            members: Default::default(),
        }));
        self.terms.market.billing = Billing::Sharing;
        self
    }

    /// Returns the plans' social cost, or `None` if they pass the feeder limit.
    fn cost(&self, plans: &[Plan]) -> Option<f64> {
        let (mut total, mut own) = (vec![Wh(0); self.terms.day.slots()], 0.0);
        for (home, plan) in self.homes.iter().zip(plans) {
            add_load(&mut total, &rules::load(&home.home, plan));
            own += home.own_cost(plan);
        }
        let tariff = match self.terms.sharing() {
            Some(sharing) => {
                let ids = (0..plans.len()).map(|at| format!("h{at}").parse().unwrap());
                let ids: Vec<HouseholdId> = ids.collect();
                let each = self.homes.iter().zip(plans);
                let loads: Vec<_> = each.map(|(it, plan)| rules::load(&it.home, plan)).collect();
                let loads: Vec<&[Wh]> = loads.iter().map(Vec::as_slice).collect();
                let bills = sharing
                    .planned_bills(&Vec::from_iter(&ids), &loads)
                    .unwrap();
                bills.iter().map(|it| it.total().to_f64()).sum()
            }
            None => (self.terms.tariff.cost(&self.terms.day, &total).unwrap()).to_f64(),
        };
        let kept = |limit| total.iter().all(|energy| energy.abs() <= limit);
        self.feeder.is_none_or(kept).then_some(tariff + own)
    }

    fn least(&self) -> Option<f64> {
        let plans = |it: &Turn| rules::plans(&self.terms.day, &it.home);
        let joint = rules::product(&self.homes.iter().map(plans).collect::<Vec<_>>());
        let costs = joint.iter().filter_map(|plans| self.cost(plans));
        costs.reduce(f64::min)
    }

    fn solve(&self, error_share: f64, time_limit: Duration) -> CentralOptimum {
        let homes: Vec<&HomePlanner> = self.homes.iter().map(|it| &it.household).collect();
        let options = CentralOptions {
            time_limit,
            error_share,
            feeder: self.feeder,
        };
        central::optimum(&self.terms, &homes, &[], &options)
    }

    /// Checks the central optimum against brute force, and returns whether any plans keep the
    /// limits. `rounding` is the cost allowed for rounding to whole watt-hours.
    fn check(&self, error_share: f64, rounding: f64, case: &str) -> bool {
        let (least, optimum) = (self.least(), self.solve(error_share, Duration::MAX));
        let Some(plans) = &optimum.plans else {
            assert_eq!(
                (least, optimum.stop),
                (None, StopReason::Infeasible),
                "{case}"
            );
            return false;
        };
        assert_eq!(optimum.stop, StopReason::Solved, "{case}");
        let mut each = self.homes.iter().zip(plans);
        assert!(each.all(|(home, plan)| home.is_feasible(plan)), "{case}");
        let (cost, bound) = (self.cost(plans).expect(case), optimum.bound.expect(case));
        assert!(bound <= least.unwrap_or(cost) + 1e-5, "{case}: {bound}");
        // The allowed gap adds the tangents' error, the solver's own optimality gap, and the
        // rounding.
        let baselines = self.homes.iter().map(|it| it.household.baseline());
        let homes: Vec<&HomePlanner> = self.homes.iter().map(|it| &it.household).collect();
        let start = central::social_cost(&self.terms, &homes, &baselines.collect::<Vec<_>>());
        let allowed = optimum.error + error_share * start.abs() + rounding;
        assert!(cost - bound <= allowed, "{case}: {cost} over {bound}");
        true
    }
}

#[test]
fn homes_with_further_rules_reach_the_brute_force_optimum() {
    let mut solved = 0;
    let kinds = [RULED_DISCRETE, RULED_CONTINUOUS].concat();
    for seed in seeds(80) {
        let (mut draw, form) = (Draw::new(seed, 5), FORMS[seed as usize / 10 % 6]);
        let home = match kinds.get(seed as usize % 10) {
            Some(kind) => draw.home(&[*kind]),
            None => draw.coupled_home(seed % 10 == 9),
        };
        let turn = Turn::alone(draw.terms(form), home);
        if !turn.falls_short() && turn.is_feasible(&turn.household.baseline()) {
            let (terms, homes) = (turn.terms.clone(), vec![turn]);
            let town = Town {
                terms,
                homes,
                feeder: None,
            };
            solved += usize::from(town.check(1e-4, 3e-3, &format!("{form:?} seed {seed}")));
        }
    }
    assert!(solved > 50, "{solved}");
}

#[test]
fn the_optimum_keeps_a_chargers_rules_and_uses_clipped_energy() {
    for seed in seeds(12) {
        let mut draw = Draw::new(seed, 12);
        let mut home = draw.home(&[[Kind::Charger, Kind::Battery][seed as usize % 2]]);
        match &mut home.devices[0] {
            Device::Ev(ev) => {
                (ev.min_power_kw, ev.min_on_minutes) = (0.6 * ev.power_kw, 240);
                (ev.window, ev.energy_kwh) =
                    (examples::window("04:00", "22:00"), 9.0 * ev.power_kw);
            }
            Device::Battery(unit) => {
                unit.inverter = Some(Inverter {
                    power_kw: 2.0,
                    solar: Vec::new(),
                })
            }
            _ => unreachable!(),
        }
        home.devices.push(Device::Pv(Pv {
            generation: draw.load(0.0, 3.0),
            curtailable: false,
        }));
        home.share_inverters(&draw.day);
        // With one flexible device and the community's cost as its aim, the home's own plan is the optimum.
        let turn = Turn::alone(draw.terms(Form::Ptc), home);
        let (least, terms) = (turn.value(&turn.settle()), turn.terms.clone());
        let town = Town {
            terms,
            homes: vec![turn],
            feeder: None,
        };
        let optimum = town.solve(1e-5, Duration::MAX);
        let (cost, bound) = (
            town.cost(&optimum.plans.unwrap()).unwrap(),
            optimum.bound.unwrap(),
        );
        assert!(
            bound <= least + 1e-5 && least - bound < 5e-3 + optimum.error,
            "seed {seed}: {bound} for {least}"
        );
        assert!(
            cost - least < 5e-3 + optimum.error,
            "seed {seed}: {cost} for {least}"
        );
    }
}

#[test]
fn discrete_homes_reach_the_brute_force_optimum_or_prove_that_there_is_none() {
    let mut outcomes = [0, 0];
    for (seed, form) in seeds(48).zip(FORMS.into_iter().cycle()) {
        let mut draw = Draw::new(seed, 1);
        let kinds = [(); 3].map(|()| draw.pick(&DISCRETE));
        if let Some(town) = Town::drawn(seed, 6, form, &[&kinds[..2], &kinds[2..]]) {
            let case = format!("{kinds:?} {form:?} seed {seed}");
            outcomes[usize::from(town.check(1e-4, 1e-5, &case))] += 1;
        }
    }
    assert!(outcomes[0] >= 2 && outcomes[1] >= 12, "{outcomes:?}");
}

#[test]
fn sharing_homes_reach_the_least_sum_of_their_real_bills() {
    let towns = seeds(32).filter_map(|seed| {
        let mut draw = Draw::new(seed, 1);
        let kinds = [(); 3].map(|()| draw.pick(&DISCRETE));
        let town = Town::drawn(seed, 6, Form::Ptc, &[&kinds[..2], &kinds[2..]])?;
        Some(
            town.sharing()
                .check(1e-4, 1e-5, &format!("{kinds:?} seed {seed}")),
        )
    });
    assert!(towns.filter(|solved| *solved).count() >= 8);
}

#[test]
fn minimum_times_hold_in_the_optimum() {
    let towns = seeds(12).filter_map(|seed| {
        let town = Town::drawn(seed, 12, Form::Ptc, &[&[Kind::Held]])?;
        Some(town.check(1e-4, 1e-5, &format!("seed {seed}")))
    });
    assert!(towns.filter(|solved| *solved).count() >= 4);
}

#[test]
fn continuous_homes_do_as_well_as_a_grid_and_end_near_their_bound() {
    let mut solved = 0;
    for (seed, form) in seeds(60).zip(FORMS.into_iter().cycle()) {
        let mut draw = Draw::new(seed, 1);
        let kinds = [CONTINUOUS[seed as usize % 5], draw.any_kind()];
        if let Some(town) = Town::drawn(seed, 3, form, &[&kinds[..1], &kinds[1..]]) {
            let case = format!("{kinds:?} {form:?} seed {seed}");
            solved += usize::from(town.check(1e-4, 0.01, &case));
        }
    }
    assert!(solved >= 25, "{solved}");
}

#[test]
fn coarse_tangents_keep_the_bound_true_and_state_their_error() {
    let towns = seeds(20).filter_map(|seed| {
        let town = Town::drawn(seed, 6, Form::Ptc, &[&[Kind::Fussy], &[Kind::Choice]])?;
        town.check(0.1, 1e-5, &format!("seed {seed}"))
            .then(|| town.solve(0.1, Duration::MAX).error)
    });
    assert!(towns.filter(|error| *error > 0.01).count() >= 5);
}

#[test]
fn with_no_time_the_starting_plans_stand() {
    let town =
        seeds(20).find_map(|seed| Town::drawn(seed, 96, Form::Ptc, &[&[Kind::OnOff][..]; 3]));
    let town = Town {
        feeder: None,
        ..town.unwrap()
    };
    let optimum = town.solve(1e-4, Duration::ZERO);
    let baselines = town.homes.iter().map(|it| it.household.baseline());
    assert_eq!(optimum.stop, StopReason::TimeLimit);
    assert_eq!(optimum.plans, Some(baselines.collect()));
}

#[test]
fn a_car_puts_off_charging_to_tomorrow_only_where_that_is_cheaper() {
    let day = examples::day(60);
    let home = examples::home(&day, vec![Device::Ev(examples::car(8.0, "20:00", "06:00"))]);
    for (evening, charged) in [(0.1, 8_000), (0.3, 0)] {
        let terms = examples::terms(&day, |slot| if slot < 12 { 0.2 } else { evening });
        let first = HomePlanner::new(&terms, &home, &Carry::default()).unwrap();
        let second = HomePlanner::new(&terms, &home, &first.carry(&first.baseline())).unwrap();
        let options = CentralOptions {
            time_limit: Duration::MAX,
            error_share: 1e-6,
            feeder: None,
        };
        let plans = central::optimum(&terms, &[&second], &[], &options).plans;
        let tonight = plans.unwrap()[0].devices[0][12..].to_vec();
        assert_eq!(tonight.into_iter().sum::<Wh>(), Wh(charged));
    }
}

#[test]
fn a_home_lists_exactly_the_plans_that_meet_its_needs() {
    let mut listed = 0;
    for seed in seeds(90) {
        let mut draw = Draw::new(seed, 1);
        let kinds = [DISCRETE[seed as usize % 6], draw.pick(&DISCRETE[3..])];
        let Some(town) = Town::drawn(seed, 8, Form::Pts, &[&kinds]) else {
            continue;
        };
        let home = &town.homes[0];
        let sorted = |plans: Vec<Plan>| {
            let mut plans: Vec<_> = plans.into_iter().map(|plan| plan.devices).collect();
            plans.sort();
            plans
        };
        let expected = sorted(rules::plans(&town.terms.day, &home.home));
        assert_eq!(home.household.plans(expected.len() - 1), None, "{seed}");
        assert_eq!(home.household.plans(100_000).map(sorted), Some(expected));
        listed += 1;
    }
    assert!(listed >= 40, "{listed}");
    let battery = Turn::drawn(0, 4, Form::Pts, &[Kind::Battery]);
    assert_eq!(battery.household.plans(100_000), None);
}
