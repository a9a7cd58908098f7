//! What batteries can sell on top of their plan, against their own rules.

use std::collections::BTreeMap;

use wattcommons_devices::{Battery, Device};
use wattcommons_model::Wh;
use wattcommons_planner::{Plan, ReductionRequest, SaleOpportunity, SpareCharge};

use crate::draw::{Draw, Form, Kind, seeds};
use crate::examples::{battery, day, home, rate, terms};
use crate::rules;
use crate::turn::Turn;

static NO_SENSORS: BTreeMap<usize, f64> = BTreeMap::new();

/// An idle battery with 6 kWh, 4 of them above its floor, in hourly slots.
fn idle() -> (Turn, Plan) {
    let selling = Battery {
        sell_kwh: 3.0,
        wear_per_kwh: 0.05,
        ..battery(6.0)
    };
    let day = day(60);
    let turn = Turn::alone(
        terms(&day, |_| 0.2),
        home(&day, vec![Device::Battery(selling)]),
    );
    let plan = turn.household.baseline();
    (turn, plan)
}

/// Passes to `read` what the home can sell at noon. Charging again is allowed from 22:00, and is
/// cheaper at 23:00.
fn at_noon<T>(
    turn: &Turn,
    plan: &Plan,
    room: i64,
    closings: &[(usize, f64)],
    read: impl Fn(SpareCharge) -> T,
) -> T {
    let (mut refill_room, mut prices) = ([Wh(0); 24], [0.3; 24]);
    refill_room[22..].fill(Wh(room));
    prices[23] = 0.162;
    let chance = SaleOpportunity {
        slot: 12,
        refill_room: &refill_room,
        prices: &prices,
        closings: &closings.iter().copied().collect(),
    };
    read(SpareCharge::new(&turn.home, &turn.household, plan, chance))
}

#[test]
fn the_floor_the_refill_and_the_sensor_each_limit_the_stock() {
    let (turn, plan) = idle();
    let stock = |room, closings: &[_]| at_noon(&turn, &plan, room, closings, |it| it.stock());
    assert_eq!(stock(9_000, &[]), Wh(3_600));
    assert_eq!(stock(500, &[]), Wh(810));
    assert_eq!(stock(0, &[]), Wh(0));
    assert_eq!(stock(9_000, &[(0, 3.0)]), Wh(900));
    assert_eq!(stock(9_000, &[(0, 9.0)]), Wh(3_600));
}

#[test]
fn a_sale_is_charged_again_in_the_cheapest_slots() {
    let (turn, plan) = idle();
    let sold = at_noon(&turn, &plan, 1_500, &[], |spare| {
        assert_eq!((spare.allowance(), spare.most(12)), (Wh(3_000), Wh(4_000)));
        assert!((spare.cost_per_kwh() - 0.05 - 0.3 / 0.81).abs() < 1e-9);
        spare.sell(Wh(1_621))
    });
    let mut expected = vec![Wh(0); 24];
    (expected[12], expected[22], expected[23]) = (Wh(-1_621), Wh(502), Wh(1_500));
    assert_eq!(sold.devices, [expected]);
}

#[test]
fn a_battery_that_has_sold_its_stock_can_still_answer_a_call() {
    let (mut turn, plan) = idle();
    let sold = at_noon(&turn, &plan, 9_000, &[], |spare| spare.sell(Wh(3_000)));
    turn.rest = vec![Wh(9_000); 24];
    let request = ReductionRequest {
        from: 14,
        window: 23..24,
        room: Vec::new(),
        prices: None,
        most_price: rate(2.0),
        most_steps: 4,
        need: None,
        most_rebound: None,
    };
    let menu = (turn.household).reductions(&turn.objective(), &sold, &turn.total(&sold), &request);
    assert!(menu.last().unwrap().energy >= sold.devices[0][23]);
}

#[test]
fn any_run_of_sales_keeps_every_limit_and_ends_the_day_as_planned() {
    let (mut asked, mut made) = (0, 0);
    for seed in seeds(60) {
        let mut draw = Draw::new(seed, 48);
        let mut home =
            draw.home(&[Kind::Battery, Kind::Battery, Kind::Charger][..1 + seed as usize % 3]);
        home.connection_kw = draw.pick(&[None, Some(6.0)]);
        let mut batteries = Vec::new();
        for device in &mut home.devices {
            if let Device::Battery(it) = device {
                it.sell_kwh =
                    (it.capacity_kwh - it.min_kwh) * it.efficiency * draw.between(0.1, 0.9);
                batteries.push(it.clone());
            }
        }
        let turn = Turn::among_neighbours(&mut draw, Form::Pts, home);
        let first = turn.moves(Default::default()).0.pop().unwrap();
        let (prices, mut plan) = (draw.series(0.1, 0.4), first.clone());
        let room = |slot: i64| Wh(if slot < 42 { 0 } else { 300 + 100 * slot });
        let refill_room: Vec<_> = (0..48).map(room).collect();
        for slot in 14..42 {
            let chance = SaleOpportunity {
                slot,
                refill_room: &refill_room,
                prices: &prices,
                closings: &NO_SENSORS,
            };
            let spare = SpareCharge::new(&turn.home, &turn.household, &plan, chance);
            let wanted = Wh(draw.between(1.0, 400.0) as i64)
                .min(spare.stock())
                .min(spare.most(slot));
            let next = spare.sell(wanted);
            turn.household.check(&next).unwrap();
            let [old, new] = [&plan, &next].map(|plan| rules::load(&turn.home, plan));
            assert!(
                (Wh(0)..=wanted).contains(&(old[slot] - new[slot])),
                "{seed}"
            );
            for other in (0..48).filter(|other| *other != slot) {
                assert!(
                    (Wh(0)..=refill_room[other]).contains(&(new[other] - old[other])),
                    "{seed}"
                );
            }
            (asked, made) = (asked + wanted.0, made + (old[slot] - new[slot]).0);
            plan = next;
        }
        for (position, battery) in batteries.iter().enumerate() {
            let [before, after] =
                [&first, &plan].map(|it| rules::stored_kwh(battery, &it.devices[position]));
            let floor =
                |(before, after): (&f64, &f64)| *after > battery.min_kwh.min(*before) - 0.002;
            assert!(before.iter().zip(&after).all(floor), "{seed}");
            assert!((-0.002..0.04).contains(&(after[47] - before[47])), "{seed}");
        }
    }
    // Batteries that share the room for charging may sell less than the sum of their stocks, so 3%
    // may be missing.
    assert!(
        asked > 100_000 && made * 100 > asked * 97,
        "{made} of {asked}"
    );
}
