//! Heat pumps whose COP varies, that share a compressor, or that must reach a temperature each week.

use wattcommons_devices::costs::SlotCosts;
use wattcommons_devices::solve::SolveTask;
use wattcommons_devices::{Device, UnmetNeed};
use wattcommons_model::Wh;
use wattcommons_planner::Plan;

use crate::rules;
use crate::written::{HOURLY, Played, THURSDAY, Written, priced};

const HOUSE: &str = "kind = 'thermal', mode = 'heat', power_kw = 3, resistance_c_per_kw = 5, capacity_kwh_per_c = 12,
    initial_c = 21, comfort = [{ from = '00:00', to = '24:00', min_c = 20, max_c = 24 }]";
const TANK: &str = "kind = 'thermal', mode = 'heat', cop = 2.5, resistance_c_per_kw = 400, capacity_kwh_per_c = 0.35,
    initial_c = 48, ambient_c = 18, draw_kw = 0.25, comfort = [{ from = '00:00', to = '24:00', min_c = 45, max_c = 65 }]";
const WEEKLY: &str = "hygiene = { min_c = 60, days = ['fri'] }";
const MILD_AFTERNOON: &str = "outdoor_c = { sum = [-10, [{ from = '12:00', to = '16:00', value = 20 }, { from = '16:00', to = '17:00', value = 10 }]] }";

fn peak_c(day: &Played, device: usize) -> (usize, f64) {
    let states = day.states(device).into_iter().enumerate();
    states.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap()
}

#[test]
fn a_cop_follows_a_curve_or_a_series_and_draws_heating_into_mild_hours() {
    let curve = "cop_curve = [{ outdoor_c = 7, cop = 4.1 }, { outdoor_c = -7, cop = 2.1 }]";
    let series = "cop = { sum = [2.1, [{ from = '12:00', to = '16:00', value = 2 }, { from = '16:00', to = '17:00', value = 1 }]] }";
    for cop in [curve, series] {
        for control in ["on-off", "continuous"] {
            let home = format!("device = [{{ {HOUSE}, control = '{control}', {cop} }}]");
            let day = Written::new(&format!("{HOURLY}\n{MILD_AFTERNOON}"), "price = 0.3", &home)
                .first_day();
            let Device::Thermal(unit) = &day.turn.home.devices[0] else {
                unreachable!()
            };
            let cops = &unit.varying_cop.as_ref().unwrap().by_slot;
            for (slot, wanted) in [(0, 2.1), (12, 4.1), (16, 3.1)] {
                assert!((cops[slot] - wanted).abs() < 1e-9, "{cops:?}");
            }
            assert_eq!(day.plan.devices[0][12..16], [Wh(3_000); 4], "{home}");
            assert!(rules::strayed(&day.turn.terms.day, unit, &day.plan.devices[0]) < 1e-6);
        }
    }
}

#[test]
fn the_weekly_run_falls_in_the_cheap_hours_of_its_day() {
    for control in ["on-off", "continuous"] {
        let home =
            format!("device = [{{ {TANK}, power_kw = 2, control = '{control}', {WEEKLY} }}]");
        let prices = priced(&[("13:00", "15:00", 0.25)]);
        let days = Written::new("", &prices, &home).play(THURSDAY, 3);
        let (slot, degrees) = peak_c(&days[1], 0);
        assert!(
            (52..60).contains(&slot) && degrees >= 60.0,
            "{slot}: {degrees}"
        );
        assert!(peak_c(&days[0], 0).1 < 60.0 && peak_c(&days[2], 0).1 < 60.0);
        assert!(days.iter().all(|day| day.needs().is_empty()));
    }
}

#[test]
fn a_tank_too_weak_for_the_weekly_run_gets_as_hot_as_it_can_and_says_so() {
    let home = format!(
        "device = [{{ {TANK}, power_kw = 0.16, {} }}]",
        WEEKLY.replace("fri", "thu")
    );
    let day = Written::new(HOURLY, "price = 0.3", &home).first_day();
    assert_eq!(day.total(0), 24 * 160);
    let missing_c = 60.0 - day.states(0)[23];
    assert_eq!(day.needs(), [UnmetNeed::Hygiene { missing_c }]);
}

#[test]
fn one_compressor_never_serves_the_house_and_the_tank_at_once() {
    for control in [
        "control = 'on-off', min_on_minutes = 45",
        "control = 'continuous'",
    ] {
        let home = |shares: bool| {
            let keys = format!("{control}, shares_compressor = {shares}");
            let home = format!(
                "device = [{{ {HOUSE}, cop = 3, {keys} }}, {{ {TANK}, power_kw = 2, {WEEKLY}, {keys} }}]"
            );
            Written::new("outdoor_c = 0", &priced(&[("02:00", "05:00", 0.1)]), &home)
                .play(THURSDAY, 3)
        };
        let clashes =
            |plan: &Plan| (0..96).any(|slot| plan.devices.iter().all(|it| it[slot].0 > 0));
        let (apart, shared) = (home(false), home(true));
        assert!(clashes(&apart[0].plan));
        let costs =
            SlotCosts::linear((0..96).map(|slot| if (8..20).contains(&slot) { 0.1 } else { 0.3 }));
        let household = &shared[0].turn.household;
        let each_alone = household
            .devices
            .iter()
            .map(|it| it.solve(&SolveTask::unpriced(&costs, 1.0)).plan.unwrap());
        let refusal = household
            .check(&Plan {
                devices: each_alone.collect(),
            })
            .unwrap_err();
        assert!(refusal.to_string().contains("one compressor"), "{refusal}");
        for day in &shared {
            assert!(!clashes(&day.plan) && !clashes(&day.turn.household.baseline()));
            assert_eq!(day.needs(), [], "{control}");
        }
        assert!(peak_c(&shared[1], 1).1 >= 60.0);
    }
}

#[test]
fn a_compressor_too_small_for_both_reports_the_cold_house() {
    let home = format!(
        "device = [{{ {HOUSE}, cop = 2, shares_compressor = true }}, {{ {TANK}, power_kw = 0.5, shares_compressor = true }}]"
    );
    let day = Written::new("outdoor_c = -10", "price = 0.3", &home).first_day();
    assert!(
        matches!(day.needs()[..], [UnmetNeed::Comfort { .. }]),
        "{:?}",
        day.needs()
    );
    assert!(day.states(1).iter().all(|it| *it >= 45.0));
}

#[test]
fn a_heat_pumps_keys_that_cannot_hold_are_refused() {
    let curve = |points: &str| format!("cop_curve = [{{ outdoor_c = 7, cop = 4 }}{points}]");
    for (keys, words) in [
        (curve(""), "must be a list of 2 to 32 points"),
        (
            curve(", { outdoor_c = 7, cop = 3 }"),
            "has two points at 7 °C",
        ),
        (
            curve(", { outdoor_c = 2, cop = 3 }"),
            "needs the community file's `outdoor_c`",
        ),
        (curve("") + ", cop = 3", "remove one of the two"),
        ("cop = '3,5'".into(), "must be a number with no quotes"),
        (
            "cop = [{ from = '06:00', to = '18:00', value = 3 }]".into(),
            "`cop` is 0, but must be from 0.01",
        ),
        ("cop = 3, shares_compressor = true".into(), "set it on both"),
        (
            format!("cop = 3, {WEEKLY}"),
            "raise each `max_c` to at least 61 °C",
        ),
        (
            "cop = 3, hygiene = { min_c = 22 }".into(),
            "`days` is missing",
        ),
        (
            "cop = 3, hygiene = { min_c = 22, days = ['holiday'] }".into(),
            "goes by the weekday alone",
        ),
    ] {
        let home = format!("device = [{{ {HOUSE}, ambient_c = 5, {keys} }}]");
        let message = Written::refusal("", &home, THURSDAY);
        assert!(message.contains(words), "{message}");
    }
}
