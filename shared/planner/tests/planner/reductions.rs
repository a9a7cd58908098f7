//! A home's menu of reductions, against the devices' own rules and against every plan.

use wattcommons_devices::{Appliance, Control, Device, Ev, Solver};
use wattcommons_model::{Money, PriceBasis, Wh};
use wattcommons_planner::{Plan, Reduction, ReductionRequest};

use crate::draw::{CONTINUOUS, DISCRETE, FORMS, Kind, seeds};
use crate::examples::{self, rate};
use crate::rules;
use crate::turn::{TOLERANCE, Turn};

const MOST_PRICE: f64 = 2.0;

fn request(from: usize, window: std::ops::Range<usize>) -> ReductionRequest {
    ReductionRequest {
        from,
        window,
        room: Vec::new(),
        prices: None,
        most_price: rate(MOST_PRICE),
        most_steps: 12,
        need: None,
        most_rebound: None,
    }
}

fn saved(turn: &Turn, standing: &Plan, plan: &Plan, request: &ReductionRequest) -> Wh {
    let [old, new] = [standing, plan].map(|plan| rules::load(&turn.home, plan));
    request.window.clone().map(|at| old[at] - new[at]).sum()
}

/// Whether `plan` may replace `standing`: the past is the same, no slot of the window rises, and
/// each car or appliance whose window wraps leaves tomorrow the same work.
fn may_replace(turn: &Turn, standing: &Plan, plan: &Plan, request: &ReductionRequest) -> bool {
    let [old, new] = [standing, plan].map(|plan| rules::load(&turn.home, plan));
    let kept = |(index, device): (usize, &Device)| {
        let (a, b) = (&standing.devices[index], &plan.devices[index]);
        let tonight = |energy: &[Wh]| match device {
            Device::Ev(Ev { window, .. }) | Device::Appliance(Appliance { window, .. })
                if window.wraps() =>
            {
                (0..energy.len())
                    .filter(|slot| turn.terms.day.clock(*slot) >= window.from)
                    .map(|slot| energy[slot])
                    .sum()
            }
            _ => Wh(0),
        };
        a[..request.from] == b[..request.from] && tonight(a) == tonight(b)
    };
    request.window.clone().all(|slot| new[slot] <= old[slot])
        && turn.home.devices.iter().enumerate().all(kept)
}

/// Returns the home's menu, after checking each step independently of the planner.
fn menu(turn: &Turn, standing: &Plan, request: &ReductionRequest, case: &str) -> Vec<Reduction> {
    let (objective, total) = (turn.objective(), turn.total(standing));
    let menu = (turn.household).reductions(&objective, standing, &total, request);
    assert!(menu.len() <= request.most_steps, "{case}");
    assert!(menu.is_sorted_by(|a, b| a.energy < b.energy), "{case}");
    for step in &menu {
        assert!(turn.is_feasible(&step.plan), "{case}");
        assert!(may_replace(turn, standing, &step.plan, request), "{case}");
        assert_eq!(step.energy, saved(turn, standing, &step.plan, request));
        let mut cost = (turn.value(&step.plan) - turn.value(standing)).max(0.0);
        if objective.is_own_bill() && turn.terms.settlement.prices == PriceBasis::ExAnte {
            let billed = |plan: &Plan| {
                let bill = turn
                    .terms
                    .tariff
                    .bill(&rules::load(&turn.home, plan), &total);
                bill.unwrap().to_f64() + turn.own_cost(plan)
            };
            cost = cost.max(billed(&step.plan) - billed(standing));
        }
        assert!((step.cost.to_f64() - cost).abs() < 3e-6, "{case}");
    }
    menu
}

#[test]
fn at_any_reward_the_menu_holds_the_best_of_all_plans() {
    let (mut reachable, mut offered) = (0, 0);
    for kind in DISCRETE {
        for (seed, form) in seeds(36).zip(FORMS.into_iter().cycle()) {
            let case = format!("{kind:?} {form:?} seed {seed}");
            let mut turn = Turn::drawn(seed, 12, form, &[kind]);
            turn.terms.settlement.prices = PriceBasis::ExPost;
            if turn.falls_short() {
                continue;
            }
            let (standing, request) = (turn.settle(), request(3, 4..8));
            let menu = menu(&turn, &standing, &request, &case);
            let steps = menu.iter().map(|step| (step.energy, step.cost.to_f64()));
            let steps: Vec<_> = steps.collect();
            let mut plans = rules::plans(&turn.terms.day, &turn.home);
            plans.retain(|plan| may_replace(&turn, &standing, plan, &request));
            let priced = |plan: &Plan| {
                let cost = turn.value(plan) - turn.value(&standing);
                (saved(&turn, &standing, plan, &request), cost.max(0.0))
            };
            let mut all: Vec<_> = plans.iter().map(priced).collect();
            all.retain(|(energy, _)| energy.0 > 0);
            for reward in [0.01, 0.05, 0.2, 0.7, MOST_PRICE] {
                let best = |steps: &[(Wh, f64)]| {
                    let gains = steps.iter().map(|(wh, cost)| reward * wh.kwh() - cost);
                    gains.fold(0.0, f64::max)
                };
                let missed = best(&all) - best(&steps);
                assert!(missed < 2.0 * TOLERANCE, "{case} at {reward}: {missed}");
            }
            // The search is not exhaustive for steps that lie off the convex hull, so it need only
            // find 95% of the undominated steps.
            let deepest = steps.last().map_or(Wh(0), |step| step.0);
            let beaten = |step: &(Wh, f64)| {
                let mut others = all.iter().filter(|other| *other != step);
                others.any(|other| other.0 >= step.0 && other.1 <= step.1)
            };
            for (energy, cost) in all.iter().filter(|it| it.0 <= deepest && !beaten(it)) {
                reachable += 1;
                let matches = |it: &(Wh, f64)| it.0 >= *energy && it.1 < cost + 2.0 * TOLERANCE;
                offered += usize::from(steps.iter().any(matches));
            }
        }
    }
    println!("{offered} of {reachable} undominated steps are offered");
    assert!(reachable > 100 && offered * 100 >= reachable * 95);
}

/// Compares what a need costs from a menu with its least cost over all of a home's plans, where the
/// rest is bought at the highest price.
#[test]
fn a_home_with_several_devices_seldom_misses_its_cheapest_cut_for_a_need() {
    let (mut needs, mut missed, mut listed, mut worst) = (0, 0, 0, 0.0_f64);
    for (seed, form) in seeds(90).zip(FORMS.into_iter().cycle()) {
        let case = format!("{form:?} seed {seed}");
        let first = [Kind::Ev, Kind::Held, Kind::Choice, Kind::OnOff, Kind::Ev][seed as usize % 5];
        let mut turn = Turn::drawn(seed, 12, form, &[first, Kind::Appliance, Kind::Appliance]);
        turn.terms.settlement.prices = PriceBasis::ExPost;
        if turn.falls_short() {
            continue;
        }
        let (standing, mut request) =
            (turn.moves(Solver::Steps).0.pop().unwrap(), request(1, 4..8));
        let mut plans = rules::plans(&turn.terms.day, &turn.home);
        plans.retain(|plan| may_replace(&turn, &standing, plan, &request));
        let now = turn.value(&standing);
        let priced = |plan: &Plan| {
            (
                saved(&turn, &standing, plan, &request),
                (turn.value(plan) - now).max(0.0),
            )
        };
        let all: Vec<_> = plans.iter().map(priced).collect();
        let total = turn.total(&standing);
        let every = (turn.household).all_reductions(&turn.objective(), &standing, &total, &request);
        listed += usize::from(every.is_some());
        for need in [100, 700, 2_000, 5_000].map(Wh) {
            let cover =
                |(energy, cost): (Wh, f64)| cost + MOST_PRICE * (need - energy).max(Wh(0)).kwh();
            let least = all.iter().copied().map(cover).fold(f64::INFINITY, f64::min);
            let excess = |steps: &[Reduction]| {
                let steps = steps.iter().map(|it| cover((it.energy, it.cost.to_f64())));
                steps.fold(cover((Wh(0), 0.0)), f64::min) - least
            };
            assert!(every.iter().all(|it| excess(it).abs() < 1e-5), "{case}");
            request.need = Some(need);
            let excess = excess(&menu(&turn, &standing, &request, &case));
            needs += 1;
            missed += usize::from(excess > 2.0 * TOLERANCE);
            worst = worst.max(excess);
        }
    }
    println!("{missed} of {needs} needs are missed, by at most {worst}; {listed} homes are listed");
    // A home with too many plans for a menu to try them all is searched. The search moves one device
    // at a time, so it misses a cut for which two devices must swap slots.
    assert!(listed > 50 && missed * 40 <= needs);
}

#[test]
fn a_small_cut_is_offered_beside_a_device_whose_plans_cannot_be_listed() {
    let day = examples::day(60);
    let mut car = examples::car(4.0, "18:00", "20:00");
    (car.control, car.power_kw) = (Control::Continuous, 4.0);
    let window = examples::car(1.0, "17:00", "19:00").window;
    let appliance = Appliance {
        power_kw: 0.5,
        minutes: 60.0,
        window,
        timetable: Default::default(),
    };
    let home = examples::home(
        &day,
        vec![
            Device::Ev(car.clone()),
            Device::Appliance(appliance.clone()),
        ],
    );
    let price = |slot| match slot {
        17 => 0.4,
        18 => 0.1,
        _ => 0.2,
    };
    let last = |home, need| {
        let turn = Turn::alone(examples::terms(&day, price), home);
        let mut request = request(17, 18..19);
        request.need = Some(Wh(need));
        let step = menu(&turn, &turn.settle(), &request, "").pop().unwrap();
        (step.energy, step.cost)
    };
    // A continuous car cuts just the need, and the appliance joins it only past its 4 kWh.
    assert_eq!(last(home.clone(), 130), (Wh(130), Money(13_000)));
    assert_eq!(last(home, 4_500), (Wh(4_500), Money(550_000)));
    // An on/off car cuts all or nothing, and a battery that is dear to use only stops the listing.
    car.control = Control::OnOff;
    let mut battery = examples::battery(10.0);
    battery.wear_per_kwh = 1.5;
    let devices = vec![
        Device::Ev(car),
        Device::Appliance(appliance),
        Device::Battery(battery),
    ];
    assert_eq!(
        last(examples::home(&day, devices), 300),
        (Wh(500), Money(150_000))
    );
}

/// A continuous device's past slots were rounded to whole watt-hours, and so may lie a little
/// outside the solver's limits.
#[test]
fn continuous_devices_replan_from_a_rounded_past() {
    let mut bidding = 0;
    for kind in CONTINUOUS {
        for (seed, form) in seeds(24).zip(FORMS.into_iter().cycle()) {
            let case = format!("{kind:?} {form:?} seed {seed}");
            let turn = Turn::drawn(seed, 6, form, &[kind]);
            if turn.falls_short() {
                continue;
            }
            let (standing, request) = (turn.settle(), request(3, 3..5));
            let menu = menu(&turn, &standing, &request, &case);
            let gain = |plan: &Plan| {
                MOST_PRICE * saved(&turn, &standing, plan, &request).kwh() - turn.value(plan)
            };
            let found = gain(menu.last().map_or(&standing, |step| &step.plan));
            for mut plan in rules::plans(&turn.terms.day, &turn.home) {
                plan.devices[0][..3].copy_from_slice(&standing.devices[0][..3]);
                let missed = gain(&plan) - found;
                let allowed =
                    turn.is_feasible(&plan) && may_replace(&turn, &standing, &plan, &request);
                assert!(missed < 0.005 || !allowed, "{case}: {missed}");
            }
            bidding += usize::from(!menu.is_empty());
        }
    }
    assert!(bidding > 30, "{bidding}");
}

#[test]
fn a_whole_home_keeps_its_needs_and_its_connection() {
    let mut steps = 0;
    for (seed, form) in seeds(12).zip(FORMS.into_iter().cycle()) {
        let mut draw = crate::draw::Draw::new(seed, 12);
        let mut home = draw.home(&[Kind::Held, Kind::Ev, Kind::Battery]);
        home.connection_kw = Some(7.0);
        let turn = Turn::among_neighbours(&mut draw, form, home);
        if !turn.falls_short() {
            let standing = turn.household.baseline();
            steps += menu(&turn, &standing, &request(5, 6..9), &format!("{seed}")).len();
        }
    }
    assert!(steps > 40, "{steps}");
}

#[test]
fn a_battery_asks_its_wear_and_its_losses_in_even_steps() {
    let day = examples::day(60);
    let mut battery = examples::battery(10.0);
    battery.wear_per_kwh = 0.05;
    let home = examples::home(&day, vec![Device::Battery(battery)]);
    let turn = Turn::alone(examples::terms(&day, |_| 0.2), home);
    let menu = menu(&turn, &turn.settle(), &request(17, 18..19), "");
    assert_eq!((menu.len(), menu[11].energy), (12, Wh(4_000)));
    for step in menu {
        let cost = step.energy.kwh() * (0.05 + 0.2 / 0.81 - 0.2);
        assert!((step.cost.to_f64() - cost).abs() < 1e-3, "{step:?}");
    }
}

#[test]
fn a_car_offers_only_the_slots_that_it_can_make_up() {
    let day = examples::day(15);
    let car = Device::Ev(examples::car(4.0, "18:00", "19:30"));
    let terms = examples::terms(&day, |slot| if slot < 76 { 0.1 } else { 0.3 });
    let turn = Turn::alone(terms, examples::home(&day, vec![car]));
    let offered = |request: ReductionRequest| -> Vec<_> {
        let menu = menu(&turn, &turn.settle(), &request, "");
        menu.iter().map(|step| (step.energy, step.cost)).collect()
    };
    assert_eq!(
        offered(request(72, 72..76)),
        [(Wh(1_000), Money(200_000)), (Wh(2_000), Money(400_000))]
    );
    let mut narrow = request(72, 72..76);
    narrow.room = [vec![None; 77], vec![Some(Wh(999))]].concat();
    assert_eq!(offered(narrow), [(Wh(1_000), Money(200_000))]);
    assert_eq!(offered(request(72, 72..78)), []);
    assert_eq!(offered(request(73, 72..76)), []);
    assert_eq!(offered(request(72, 72..97)), []);
}
