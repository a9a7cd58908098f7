//! A home on a retail contract, against one mixed-integer program over all of its devices.

use good_lp::{Expression, ProblemVariables, Solution, SolverModel, variable};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_devices::{Device, Home, Solver};
use wattcommons_model::sharing::{AllocationKey, MemberList, Sharing, SharingPrice};
use wattcommons_model::{Billing, Charge, Day, Rate, Terms, Wh};
use wattcommons_planner::{Carry, HomePlanner, SharingPlanner};

use crate::examples::{battery, car, day, home, rate, terms, washer};

const FEE: f64 = 0.05;

struct Case {
    terms: Terms,
    home: Home,
    /// The hours that the car needs, from 08:00 to 20:00.
    car_hours: u32,
    has_battery: bool,
}

/// Returns terms under which a home is paid the spot price, and pays 0.22 more.
pub fn retail(day: &Day, spot: impl Fn(usize) -> f64) -> Terms {
    let mut terms = terms(day, |slot| spot(slot) + 0.22);
    terms.market.billing = Billing::Sharing;
    terms.tariff.export_price = Some((0..day.slots()).map(|slot| rate(spot(slot))).collect());
    terms.tariff.charge = Charge::Sharing(Box::new(Sharing {
        key: AllocationKey::ProRata,
        price: SharingPrice::Mid,
        fee: vec![rate(FEE); day.slots()],
        flatten: Rate(0),
        home_peak: None,
        community_peak: None,
        members: MemberList::default(),
    }));
    terms
}

fn case(seed: u64) -> Case {
    let (mut random, day) = (ChaCha8Rng::seed_from_u64(seed), day(60));
    let spot: Vec<f64> = (0..24).map(|_| random.random_range(0.02..0.15)).collect();
    let spot = |slot: usize| {
        if seed.is_multiple_of(2) {
            spot[slot]
        } else {
            0.08
        }
    };
    let terms = retail(&day, spot);
    let (car_hours, has_battery) = (random.random_range(1..4), seed % 4 != 3);
    let mut devices = vec![
        Device::Ev(car(4.0 * f64::from(car_hours), "08:00", "20:00")),
        Device::Appliance(washer(180.0, "07:00", "22:00")),
    ];
    devices.extend(has_battery.then(|| Device::Battery(battery(3.0))));
    let mut home = home(&day, devices);
    let panels = random.random_range(1.0..6.0);
    for (hour, base) in home.base.iter_mut().enumerate() {
        let sun = (1.0 - (hour as f64 - 12.0).abs() / 6.0).max(0.0) * random.random_range(0.5..1.0);
        *base = Wh::from_kwh(random.random_range(0.2..0.9) - panels * sun).unwrap();
    }
    Case {
        terms,
        home,
        car_hours,
        has_battery,
    }
}

/// Returns the least that the home can pay, when its exports earn `sell` and its imports cost `buy`.
fn optimum(case: &Case, sell: &[f64], buy: &[f64]) -> f64 {
    let (mut variables, mut rows) = (ProblemVariables::new(), Vec::new());
    let charges: Vec<_> = (8..20)
        .map(|_| variables.add(variable().binary()))
        .collect();
    let starts: Vec<_> = (7..20)
        .map(|_| variables.add(variable().binary()))
        .collect();
    rows.push(charges.iter().sum::<Expression>().eq(case.car_hours));
    rows.push(starts.iter().sum::<Expression>().eq(1));
    let (mut cost, mut stored) = (Expression::from(0), Expression::from(3));
    for hour in 0..24_usize {
        let mut load = Expression::from(case.home.base[hour].kwh());
        if let Some(charge) = hour.checked_sub(8).and_then(|it| charges.get(it)) {
            load += 4.0 * *charge;
        }
        let running = (7..20)
            .zip(&starts)
            .filter(|(start, _)| (*start..start + 3).contains(&hour));
        load += 1.2 * running.map(|it| it.1).sum::<Expression>();
        let power = if case.has_battery { 4 } else { 0 };
        let [into, out] = [(); 2].map(|()| variables.add(variable().min(0).max(power)));
        stored += 0.9 * into - out / 0.9;
        rows.push(stored.clone().leq(10));
        rows.push(stored.clone().geq(if hour == 23 { 3 } else { 2 }));
        let (load, imported) = (load + into - out, variables.add(variable().min(0)));
        rows.push(load.clone().leq(imported));
        cost += sell[hour] * load + (buy[hour] - sell[hour]) * imported;
    }
    let model = variables
        .minimise(cost.clone())
        .using(good_lp::highs)
        .set_threads(1);
    let model = model
        .set_option("mip_rel_gap", 0.0)
        .set_option("mip_abs_gap", 1e-5);
    model.with_all(rows).solve().unwrap().eval(cost)
}

fn sharer<'a>(case: &'a Case, planner: &'a HomePlanner) -> SharingPlanner<'a> {
    let sharing = case.terms.sharing().unwrap();
    SharingPlanner {
        home: planner,
        sharing,
        contract: sharing.common,
        month_peak_w: 0,
        solver: Solver::Steps,
    }
}

fn floats(rates: &[Rate]) -> Vec<f64> {
    rates.iter().map(|rate| rate.to_f64()).collect()
}

#[test]
fn a_home_alone_is_within_half_a_cent_of_its_optimum() {
    let mut misses = Vec::new();
    for seed in 0..std::env::var("CASES").map_or(40, |text| text.parse().unwrap()) {
        let case = case(seed);
        let planner = HomePlanner::new(&case.terms, &case.home, &Carry::default()).unwrap();
        let sharer = sharer(&case, &planner);
        let plan = sharer.alone();
        assert_eq!(planner.check(&plan), Ok(()));
        let bill = sharer.contract.bill(&planner.load(&plan)).unwrap().to_f64();
        let best = optimum(
            &case,
            &floats(sharer.contract.export_price),
            &floats(sharer.contract.price),
        );
        if !(best - 0.002..=best + 0.005).contains(&bill) {
            misses.push((seed, bill - best));
        }
    }
    assert_eq!(misses, []);
}

#[test]
fn a_report_is_never_above_the_optimum_and_is_near_it_on_the_whole() {
    let mut gap = 0.0;
    for seed in 0..20 {
        let case = case(seed);
        let planner = HomePlanner::new(&case.terms, &case.home, &Carry::default()).unwrap();
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let prices: Vec<Rate> = (0..24)
            .map(|_| rate(random.random_range(0.08..0.25)))
            .collect();
        let report = sharer(&case, &planner).report(&planner.baseline(), &prices);
        let with_fee: Vec<f64> = floats(&prices).iter().map(|price| price + FEE).collect();
        let best = optimum(&case, &floats(&prices), &with_fee);
        assert!(
            report.least.to_f64() <= best,
            "seed {seed}: {} is above {best}",
            report.least
        );
        gap += best - report.least.to_f64();
    }
    assert!(gap / 20.0 < 0.05, "{gap}");
}

#[test]
fn on_its_own_controls_a_car_charges_at_once_whatever_its_plan_put_off() {
    let (mut day, mut carry, mut put_off) = (day(60), Carry::default(), false);
    for _ in 0..3 {
        let terms = retail(&day, |slot| if slot < 6 { 0.0 } else { 0.1 });
        let home = home(&day, vec![Device::Ev(car(8.0, "18:00", "07:00"))]);
        let planner = HomePlanner::new(&terms, &home, &carry).unwrap();
        let at_once = |hour| Wh(if (18..20).contains(&hour) { 4_000 } else { 0 });
        assert_eq!(planner.usual_load(), Vec::from_iter((0..24).map(at_once)));
        let case = Case {
            terms,
            home,
            car_hours: 2,
            has_battery: false,
        };
        let plan = sharer(&case, &planner).alone();
        put_off |= plan.devices[0][18..] == [Wh(0); 6];
        (carry, day) = (planner.carry(&plan), day.next().unwrap());
    }
    assert!(put_off);
}
