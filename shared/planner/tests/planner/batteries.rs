//! A battery from day to day, and the limits that tie it to the rest of its home.

use good_lp::{Expression, ProblemVariables, Solution, SolverModel, variable};
use wattcommons_devices::{Battery, Device, Home, Inverter, Pv};
use wattcommons_model::Wh;
use wattcommons_planner::Carry;

use crate::draw::{Draw, Form, Kind, seeds};
use crate::examples::{battery, day, home, terms};
use crate::sharing::retail;
use crate::turn::Turn;
use crate::written::{HOURLY, THURSDAY, Written, priced};

/// Returns a battery of 10 kWh that loses nothing, and has a floor of 2 kWh.
fn lossless(initial_kwh: f64) -> Battery {
    Battery {
        efficiency: 1.0,
        ..battery(initial_kwh)
    }
}

/// Returns a home with this battery, and this load in its four slots.
fn home_with(battery: Battery, base: [i64; 4]) -> Home {
    Home {
        base: base.map(Wh).into(),
        ..home(&day(360), vec![Device::Battery(battery)])
    }
}

fn holding(home: &Home, stored_kwh: f64) -> Carry {
    let mut carry = Carry::default();
    carry.start_at(0, &home.devices[0], stored_kwh);
    carry
}

#[test]
fn a_battery_that_is_full_at_midnight_works_on_the_next_day() {
    let (day, home) = (day(360), home_with(lossless(3.0), [0; 4]));
    let first = Turn::alone(
        terms(&day, |slot| [0.0, 0.0, 0.0, -0.1][slot]),
        home.clone(),
    );
    let filled = first.settle();
    assert_eq!(
        first.household.states(&filled)[0].as_ref().unwrap()[3],
        10.0
    );
    let prices = terms(&day.next().unwrap(), |slot| [0.3, 0.3, 0.3, 0.4][slot]);
    let second = Turn::after(prices, home, &first.household.carry(&filled));
    assert_eq!(second.settle().devices[0], [0, 0, 0, -7_000].map(Wh));
}

#[test]
fn a_baseline_spends_what_was_carried_in_or_will_be_refilled() {
    for (carried_kwh, base, wanted) in [
        (9.0, [3_000; 4], [-3_000, -1_000, 0, 0]),
        (5.0, [4_000, -2_000, 1_000, 0], [-2_000, 2_000, 0, 0]),
        (
            5.0,
            [4_000, -9_000, 1_000, 9_000],
            [-3_000, 8_000, -1_000, -4_000],
        ),
        (3.0, [1_000; 4], [0, 0, 0, 2_000]),
    ] {
        let home = home_with(lossless(5.0), base);
        let carry = holding(&home, carried_kwh);
        let turn = Turn::after(terms(&day(360), |_| 0.2), home, &carry);
        assert_eq!(turn.household.baseline().devices[0], wanted.map(Wh));
    }
}

#[test]
fn a_baseline_is_valid_whatever_was_carried_in() {
    for seed in seeds(300) {
        let mut draw = Draw::new(seed, [4, 24, 96][seed as usize % 3]);
        let mut home = draw.home(&[Kind::Battery]);
        home.base = draw.load(-1.0, 2.0);
        let carry = holding(&home, draw.between(0.0, 14.0));
        let household = Turn::after(draw.terms(Form::Pts), home, &carry).household;
        assert_eq!(household.check(&household.baseline()), Ok(()), "{seed}");
    }
}

#[test]
fn on_its_own_controls_a_battery_keeps_a_charge_of_its_own_from_day_to_day() {
    let (mut day, mut carry) = (day(360), Carry::default());
    for (base, usual) in [
        ([4_000, 0, -9_000, 1_000], [1_000, 0, -1_000, 0]),
        ([3_000; 4], [0, 0, 2_000, 3_000]),
        ([3_000; 4], [3_000; 4]),
    ] {
        let turn = Turn::after(
            retail(&day, |_| 0.0),
            home_with(lossless(5.0), base),
            &carry,
        );
        assert_eq!(turn.household.usual_load(), usual.map(Wh));
        let stored =
            serde_json::to_string(&turn.household.carry(&turn.household.baseline())).unwrap();
        carry = serde_json::from_str(&stored).unwrap();
        // A sensor corrects the planned charge alone.
        carry.start_at(0, &turn.home.devices[0], 6.0);
        day = day.next().unwrap();
    }
}

#[test]
fn a_stored_state_with_one_charge_starts_the_own_controls_from_it() {
    let stored = r#"{"devices":[{"kind":"battery","stored_kwh":7.0}]}"#;
    let turn = Turn::after(
        terms(&day(360), |_| 0.2),
        home_with(lossless(5.0), [3_000; 4]),
        &serde_json::from_str(stored).unwrap(),
    );
    assert_eq!(
        turn.household.usual_load(),
        [0, 1_000, 3_000, 3_000].map(Wh)
    );
}

const BATTERY: &str = "kind = 'battery', capacity_kwh = 10, efficiency = 1, initial_kwh = 0";

#[test]
fn a_battery_charges_and_delivers_at_its_own_two_powers() {
    let prices = priced(&[
        ("02:00", "04:00", 0.1),
        ("18:00", "19:00", 0.5),
        ("19:00", "20:00", 0.31),
    ]);
    let home =
        format!("device = [{{ {BATTERY}, power_kw = 3, discharge_kw = 5, wear_per_kwh = 0.02 }}]");
    let day = Written::new(HOURLY, &prices, &home).first_day();
    assert_eq!(
        day.active(0),
        [(2, 3_000), (3, 3_000), (18, -5_000), (19, -1_000)]
    );
}

#[test]
fn a_home_imports_and_exports_up_to_its_own_two_limits() {
    let devices = "device = [{ kind = 'pv', curtailable = true, generation_kw = [{ from = '12:00', to = '13:00', value = 9 }] },
        { kind = 'ev', control = 'continuous', power_kw = 22, energy_kwh = 20, from = '01:00', to = '03:00' }]";
    let prices = priced(&[("02:00", "03:00", 0.1)]);
    for (limits, wanted) in [
        ("connection_kw = 17\nexport_kw = 4", [3_000, 17_000, -4_000]),
        ("connection_kw = 17.001\nexport_kw = 0", [2_999, 17_001, 0]),
        ("export_kw = 4", [0, 20_000, -4_000]),
        ("connection_kw = 17", [3_000, 17_000, -9_000]),
    ] {
        let day = Written::new(HOURLY, &prices, &format!("{limits}\n{devices}")).first_day();
        let load = day.turn.household.load(&day.plan);
        assert_eq!(
            ([1, 2, 12].map(|slot| load[slot].0), day.needs()),
            (wanted, vec![]),
            "{limits}"
        );
    }
}

#[test]
fn a_battery_that_may_not_export_covers_the_home_and_does_not_cycle_to_the_grid() {
    let tariff = priced(&[("02:00", "04:00", 0.1)]) + "\nexport_price = 0.4";
    let [free, bound] = [false, true].map(|home_only| {
        let home = format!(
            "device = [{{ {BATTERY}, power_kw = 5, home_only = {home_only} }},
            {{ kind = 'appliance', power_kw = 2, minutes = 120, from = '18:00', to = '20:00' }}]"
        );
        Written::new(HOURLY, &tariff, &home).first_day()
    });
    let refusal = bound.turn.household.check(&free.plan).unwrap_err();
    assert!(
        refusal.to_string().contains("exports stored energy"),
        "{refusal}"
    );
    assert_eq!(bound.active(0), [(3, 4_000), (18, -2_000), (19, -2_000)]);
    // With the appliance lifted out, the battery has nothing to cover.
    let mut lifted = bound.plan.clone();
    lifted.devices[1].fill(Wh(0));
    assert_eq!(
        bound.turn.household.room(&lifted, 0, &[Wh(0); 24]),
        [(0, 5_000); 24]
    );
}

#[test]
fn behind_one_inverter_the_battery_takes_what_would_be_clipped() {
    let home = format!("device = [{{ {BATTERY}, power_kw = 4, inverter_kw = 5, wear_per_kwh = 0.01 }},
        {{ kind = 'pv', generation_kw = [{{ from = '09:00', to = '16:00', value = 4 }}, {{ from = '11:00', to = '15:00', value = 3 }}] }}]");
    let prices = priced(&[("15:00", "16:00", 0.305), ("19:00", "21:00", 0.304)]);
    let day = Written::new(HOURLY, &prices, &home).first_day();
    // Each of four hours has 2 kWh too much. At 15:00 the panels leave 1 kW of the inverter.
    assert_eq!(day.states(0)[10..15], [0.0, 2.0, 4.0, 6.0, 8.0]);
    assert_eq!(day.active(0), [(15, -1_000), (19, -3_000), (20, -4_000)]);
    let load = day.turn.household.load(&day.plan);
    assert_eq!(load[11..16], [Wh(-5_000); 5]);
}

/// Returns the least cost of a home with panels and a battery on the inverter's direct-current side.
fn least_by_highs(
    unit: &Battery,
    limit: f64,
    solar: &[Wh],
    base: &[Wh],
    prices: &[[f64; 2]],
) -> f64 {
    let (mut variables, mut rows) = (ProblemVariables::new(), Vec::new());
    let (mut stored, mut cost) = (Expression::from(unit.initial_kwh), Expression::from(0));
    for ((solar, base), [buy, sell]) in solar.iter().zip(base).zip(prices) {
        let (solar, most) = (
            solar.kwh(),
            Wh(wattcommons_devices::whole_wh(unit.power_kw)).kwh(),
        );
        let [charge, discharge] = [(); 2].map(|()| variables.add(variable().min(0).max(most)));
        let used = variables.add(variable().min(solar.min(limit)).max(solar));
        let (bought, charging) = (
            variables.add(variable().min(0)),
            variables.add(variable().binary()),
        );
        let delivered = used + discharge - charge;
        stored += charge * unit.efficiency - discharge * unit.efficiency.recip();
        let load = Expression::from(base.kwh()) - delivered.clone();
        cost += load.clone() * *sell + bought * (buy - sell) + discharge * unit.wear_per_kwh;
        rows.extend([
            (charging * most).geq(charge),
            (charging * most + discharge).leq(most),
            delivered.leq(limit),
            load.leq(bought),
            stored.clone().geq(unit.min_kwh),
            stored.clone().leq(unit.capacity_kwh),
        ]);
    }
    rows.push(stored.geq(unit.initial_kwh));
    let program = variables.minimise(cost.clone()).using(good_lp::highs);
    let solved = program
        .set_option("mip_rel_gap", 0.0)
        .with_all(rows)
        .solve()
        .unwrap();
    solved.eval(cost)
}

#[test]
fn a_battery_behind_an_inverter_does_as_well_as_highs() {
    for seed in seeds(30) {
        let mut draw = Draw::new(seed, 24);
        let mut home = draw.home(&[Kind::Battery]);
        let solar = draw.load(-4.0, 7.0).into_iter().map(|it| it.max(Wh(0)));
        let generation: Vec<Wh> = solar.collect();
        let Device::Battery(unit) = &mut home.devices[0] else {
            unreachable!()
        };
        unit.inverter = Some(Inverter {
            power_kw: 4.0,
            solar: Vec::new(),
        });
        let (unit, mut terms) = (unit.clone(), draw.terms(Form::PtcExport));
        terms.tariff.charge = crate::examples::terms(&draw.day, |_| 0.0).tariff.charge;
        let prices = |slot| [0, -1].map(|total| terms.tariff.price_at(slot, Wh(total)).to_f64());
        let least = least_by_highs(
            &unit,
            4.0,
            &generation,
            &home.base,
            &(0..24).map(prices).collect::<Vec<_>>(),
        );
        home.devices.push(Device::Pv(Pv {
            generation,
            curtailable: false,
        }));
        home.share_inverters(&draw.day);
        let turn = Turn::alone(terms, home);
        let (baseline, plan) = (turn.household.baseline(), turn.settle());
        assert_eq!(turn.household.check(&baseline), Ok(()), "seed {seed}");
        assert!(
            (turn.value(&plan) - least).abs() < 4e-3,
            "seed {seed}: {} for {least}",
            turn.value(&plan)
        );
        let most_gain = turn.max_gain(&baseline).unwrap().to_f64();
        assert!(
            turn.value(&baseline) - most_gain <= least + 1e-6,
            "seed {seed}"
        );
    }
}

#[test]
fn a_batterys_keys_that_cannot_hold_are_refused() {
    for (limit, keys, words) in [
        (
            "",
            "discharge_kw = 0",
            "`discharge_kw` is 0, but must be from",
        ),
        ("", "inverter_kw = 5", "add a device with `kind = \"pv\"`"),
        (
            "",
            "home_only = true, sell_kwh = 2",
            "remove one of the two",
        ),
        (
            "export_kw = -4",
            "min_kwh = 0",
            "`export_kw` must be from 0",
        ),
    ] {
        let home = format!("{limit}\ndevice = [{{ {BATTERY}, power_kw = 3, {keys} }}]");
        let message = Written::refusal("", &home, THURSDAY);
        assert!(message.contains(words), "{message}");
    }
}
