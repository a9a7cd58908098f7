//! Small problems, on which every plan can be tried.

use wattcommons_devices::{Device, Solver, UnmetNeed};
use wattcommons_model::{Charge, Wh, soft_peak};
use wattcommons_planner::Plan;

use crate::draw::{
    CONTINUOUS, DISCRETE, Draw, FORMS, Form, Kind, RULED_CONTINUOUS, RULED_DISCRETE, seeds,
};
use crate::rules;
use crate::turn::{EPSILON, TOLERANCE, Turn};

/// Lets the home move until it stays, and checks each move and each bound. Returns the last plan.
fn play(turn: &Turn, listed: &[Plan], case: &str) -> Plan {
    let (mut plans, proven) = turn.moves(Solver::Steps);
    assert!(proven, "{case}");
    let least = turn.least(listed.iter().chain(&plans));
    for plan in &plans {
        assert!(turn.is_feasible(plan), "{case}: {plan:?}");
        let own_cost = turn.household.own_cost(plan).to_f64();
        assert!((own_cost - turn.own_cost(plan)).abs() <= 1e-6, "{case}");
        let (bound, gain) = (turn.max_gain(plan).unwrap(), turn.value(plan) - least);
        assert!(
            bound.to_f64() >= gain,
            "{case}: could gain {gain}, not {bound}"
        );
    }
    for pair in plans.windows(2) {
        assert!(
            turn.value(&pair[0]) - turn.value(&pair[1]) > EPSILON - 1e-6,
            "{case}"
        );
    }
    plans.pop().unwrap()
}

/// Every plan that differs from `plan` in one device at most.
fn neighbours<'a>(listed: &'a [Plan], plan: &'a Plan) -> impl Iterator<Item = &'a Plan> {
    listed.iter().filter(|other| {
        let devices = other.devices.iter().zip(&plan.devices);
        devices.filter(|(a, b)| a != b).count() <= 1
    })
}

fn check_one_device(kind: Kind, slots: u32, count: u64) {
    let mut solvable = 0;
    for (seed, form) in seeds(count).zip(FORMS.into_iter().cycle()) {
        let case = format!("{kind:?} {form:?} seed {seed}");
        let turn = Turn::drawn(seed, slots, form, &[kind]);
        let listed = rules::plans(&turn.terms.day, &turn.home);
        if kind == Kind::HeldEv && listed.is_empty() {
            // No plan has the exact charge, so it is rounded up or falls short.
            assert_eq!(turn.household.check(&turn.settle()), Ok(()), "{case}");
            continue;
        } else if kind.is_discrete() {
            assert_eq!(turn.falls_short(), listed.is_empty(), "{case}");
        } else if turn.falls_short() {
            assert!(listed.is_empty(), "{case}");
        }
        if turn.falls_short() {
            continue;
        }
        solvable += 1;
        let plan = play(&turn, &listed, &case);
        let moved = plan != turn.household.baseline();
        let allowed = TOLERANCE
            + if moved && kind.is_discrete() {
                0.0
            } else {
                EPSILON
            };
        let excess = turn.value(&plan) - turn.least(&listed);
        assert!(excess <= allowed, "{case}: {excess} above the best");
        if kind.is_discrete() {
            let bound = turn.max_gain(&plan).unwrap().to_f64();
            assert!(
                bound <= excess + 2.0 * TOLERANCE,
                "{case}: {bound} is loose"
            );
        }
    }
    assert!(solvable * 2 > seeds(count).end, "{kind:?}: {solvable}");
}

#[test]
fn each_discrete_device_finds_its_best_plan() {
    for kind in DISCRETE {
        check_one_device(kind, 12, 90);
    }
}

#[test]
fn devices_with_further_rules_find_their_best_plans() {
    for kind in RULED_DISCRETE {
        check_one_device(kind, 12, 90);
    }
    for kind in RULED_CONTINUOUS {
        check_one_device(kind, 5, 60);
    }
}

/// The charger takes at most 4 Wh in a slot, so the listed plans are all that there are.
#[test]
fn a_charger_with_a_least_power_finds_its_best_plan() {
    let mut solvable = 0;
    for (seed, form) in seeds(240).zip(FORMS.into_iter().cycle()) {
        let mut draw = Draw::new(seed, 6);
        let mut home = draw.home(&[Kind::Charger]);
        let Device::Ev(ev) = &mut home.devices[0] else {
            unreachable!()
        };
        (ev.power_kw, ev.min_power_kw) = (0.001, draw.pick(&[0.0005, 0.00075, 0.001]));
        (ev.energy_kwh, ev.min_on_minutes) =
            (draw.between(0.002, 0.012), draw.pick(&[0, 480, 720]));
        home.base.fill(Wh(0));
        let mut turn = Turn::among_neighbours(&mut draw, form, home);
        turn.rest.iter_mut().for_each(|energy| energy.0 /= 4_000);
        let tariff = &mut turn.terms.tariff;
        let prices = tariff
            .price
            .iter_mut()
            .chain(tariff.export_price.iter_mut().flatten());
        prices.for_each(|price| price.0 *= 1_000);
        match &mut tariff.charge {
            Charge::Quadratic { slope } => slope.iter_mut().for_each(|it| it.0 *= 10_000_000),
            Charge::Peak { per_kw } => per_kw.0 *= 1_000,
            Charge::Sharing(_) => unreachable!(),
        }
        let (listed, case) = (
            rules::plans(&draw.day, &turn.home),
            format!("{form:?} seed {seed}"),
        );
        assert_eq!(
            turn.household.check(&turn.household.baseline()),
            Ok(()),
            "{case}"
        );
        if !listed.is_empty() {
            solvable += 1;
            let excess = turn.value(&play(&turn, &listed, &case)) - turn.least(&listed);
            assert!(excess <= EPSILON + TOLERANCE, "{case}: {excess}");
        }
    }
    assert!(solvable > 100, "{solvable}");
}

#[test]
fn under_limits_between_devices_no_one_device_can_gain() {
    let mut solvable = 0;
    for (seed, form) in seeds(180).zip(FORMS.into_iter().cycle()) {
        let mut draw = Draw::new(seed, 4);
        let home = draw.coupled_home(seed.is_multiple_of(5));
        let turn = Turn::among_neighbours(&mut draw, form, home);
        let case = format!("{form:?} seed {seed}");
        assert_eq!(
            turn.household.check(&turn.household.baseline()),
            Ok(()),
            "{case}"
        );
        if !turn.falls_short() {
            solvable += 1;
            let listed = rules::plans(&turn.terms.day, &turn.home);
            let plan = play(&turn, &listed, &case);
            let gain = turn.value(&plan) - turn.least(neighbours(&listed, &plan));
            assert!(gain <= EPSILON + TOLERANCE, "{case}: {gain}");
        }
    }
    assert!(solvable > 60, "{solvable}");
}

#[test]
fn longer_minimum_times_find_the_best_plan() {
    check_one_device(Kind::Held, 16, 18);
    check_one_device(Kind::Fussy, 16, 12);
}

#[test]
fn each_continuous_device_does_as_well_as_a_grid() {
    for kind in CONTINUOUS {
        check_one_device(kind, 5, 60);
    }
}

#[test]
fn in_a_whole_home_no_one_device_can_gain() {
    let mut limited = 0;
    for (seed, form) in seeds(240).zip(FORMS.into_iter().cycle()) {
        let mut draw = Draw::new(seed, 4);
        let kinds = [draw.pick(&DISCRETE), draw.pick(&DISCRETE), draw.any_kind()];
        let mut home = draw.home(&kinds);
        home.connection_kw = draw.pick(&[None, Some(4.0), Some(5.0)]);
        let turn = Turn::among_neighbours(&mut draw, form, home);
        if turn.falls_short() {
            continue;
        }
        limited += usize::from(turn.home.connection_kw.is_some());
        let case = format!("{kinds:?} {form:?} seed {seed}");
        let listed = rules::plans(&turn.terms.day, &turn.home);
        let plan = play(&turn, &listed, &case);
        let gain = turn.value(&plan) - turn.least(neighbours(&listed, &plan));
        assert!(gain <= EPSILON + TOLERANCE, "{case}: {gain}");
    }
    assert!(limited > 50, "{limited}");
}

/// The repair of a baseline is a local search, so it may miss a valid plan in up to 2% of the
/// cases. Each miss must be reported as a shortfall.
#[test]
fn a_connection_limit_that_can_be_kept_nearly_always_is() {
    let (mut tight, mut missed) = (0, 0);
    for seed in seeds(400) {
        let mut draw = Draw::new(seed, 6);
        let kinds = [(); 3].map(|()| draw.pick(&DISCRETE));
        let mut home = draw.home(&kinds);
        let free = Turn::alone(draw.terms(Form::Pts), home.clone());
        home.connection_kw = Some(draw.between(3.0, 5.0));
        let turn = Turn::alone(free.terms.clone(), home);
        let fits = |plan: &Plan| rules::fits_connection(&draw.day, &turn.home, plan);
        let baseline = turn.household.baseline();
        let shortfalls = turn.household.shortfalls(&baseline);
        let reported = shortfalls
            .iter()
            .any(|shortfall| matches!(shortfall.need, UnmetNeed::Connection { .. }));
        assert_eq!(reported, !fits(&baseline), "seed {seed}");
        if !fits(&free.household.baseline()) && !rules::plans(&draw.day, &turn.home).is_empty() {
            tight += 1;
            missed += usize::from(reported);
        }
    }
    assert!(
        tight > 50 && missed * 50 <= tight,
        "missed {missed} of {tight}"
    );
}

#[test]
fn against_a_softened_peak_a_home_rests_on_the_best_plan_for_its_level() {
    for (seed, kind) in seeds(90).zip(DISCRETE.into_iter().cycle()) {
        let mut turn = Turn::drawn(seed, 10, Form::Peak, &[kind]);
        let width = Wh(300 << (seed % 7));
        turn.softness = Some(width);
        let (plans, _) = turn.moves(Solver::Steps);
        for pair in plans.windows(2) {
            assert!(
                turn.value(&pair[0]) - turn.value(&pair[1]) > EPSILON - 1e-6,
                "seed {seed}"
            );
        }
        let (plan, tariff) = (&plans[plans.len() - 1], &turn.terms.tariff);
        let level = soft_peak(&turn.total(plan), width);
        let Charge::Peak { per_kw } = tariff.charge else {
            unreachable!()
        };
        let weight = per_kw.to_f64() / turn.terms.day.slot_hours() / (2.0 * width.kwh());
        let held = |plan: &Plan| {
            let total = turn.total(plan);
            let squares = total
                .iter()
                .map(|energy| (*energy - level).kwh().max(0.0).powi(2));
            tariff.bill(&total, &total).unwrap().to_f64()
                + weight * squares.sum::<f64>()
                + turn.own_cost(plan)
        };
        for other in rules::plans(&turn.terms.day, &turn.home) {
            assert!(
                held(plan) - held(&other) <= EPSILON + TOLERANCE,
                "seed {seed}"
            );
        }
    }
}

#[test]
fn a_room_that_cannot_be_kept_gets_the_least_discomfort_and_then_the_least_cost() {
    let mut short = 0;
    for (seed, form) in seeds(60).zip(FORMS.into_iter().cycle()) {
        let mut draw = Draw::new(seed, 12);
        let mut home = draw.home(&[Kind::Held]);
        let Device::Thermal(thermal) = &mut home.devices[0] else {
            unreachable!()
        };
        thermal.initial_c = draw.between(12.0, 30.0);
        thermal.cop *= draw.between(0.3, 1.5);
        let (day, thermal) = (draw.day.clone(), thermal.clone());
        let turn = Turn::among_neighbours(&mut draw, form, home);
        let mut listed = rules::candidates(&day, &turn.home.devices[0]);
        listed.retain(|plan| rules::keeps_holds(&day, &thermal, plan));
        let strayed = |plan: &Vec<Wh>| rules::strayed(&day, &thermal, plan);
        let least = listed.iter().map(strayed).fold(f64::INFINITY, f64::min);
        listed.retain(|plan| strayed(plan) <= least + 1e-9);
        let plan = turn.settle();
        assert!(listed.contains(&plan.devices[0]), "seed {seed}");
        let listed: Vec<Plan> = listed
            .into_iter()
            .map(|energy| Plan {
                devices: vec![energy],
            })
            .collect();
        assert!(
            turn.value(&plan) - turn.least(&listed) <= EPSILON + TOLERANCE,
            "seed {seed}"
        );
        assert_eq!(turn.falls_short(), least > 1e-6, "seed {seed}");
        short += usize::from(turn.falls_short());
    }
    assert!(short > 20, "{short}");
}

#[test]
fn the_planners_own_check_agrees_with_the_rules() {
    for (seed, kind) in seeds(60).zip(DISCRETE.into_iter().cycle()) {
        let turn = Turn::drawn(seed, 10, Form::Pts, &[kind]);
        if turn.falls_short() {
            continue;
        }
        for energy in rules::candidates(&turn.terms.day, &turn.home.devices[0]) {
            let mut plan = Plan {
                devices: vec![energy],
            };
            assert_eq!(
                turn.household.check(&plan).is_ok(),
                turn.is_feasible(&plan),
                "seed {seed}"
            );
            plan.devices[0][seed as usize % 10] += Wh(1);
            assert!(turn.household.check(&plan).is_err(), "seed {seed}");
        }
    }
}
