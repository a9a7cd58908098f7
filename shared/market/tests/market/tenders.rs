//! What a tender's record must show, and how each way of failing ends.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use wattcommons_market::{BreachKind, ClosedTrade, tendered};
use wattcommons_model::tender::{Capacity, LimitKind, Supplier, SupplierCosts, TenderDesign};
use wattcommons_model::{Charge, MarketTerms, Money, Rate, SettlementRules, Tariff, Terms, Wh};
use wattcommons_protocol::{
    LeaveReason, MarketEvent, Opening, TenderBid, TenderQuestion, TenderResult, TenderSolution,
    TradeStatus,
};

use super::bench::{Bench, rate};

fn left(traded: &ClosedTrade) -> Vec<(&str, LeaveReason)> {
    let left = traded.tender().unwrap().left.iter();
    left.map(|(id, why)| (id.as_str(), *why)).collect()
}

/// Returns a bench whose cheapest supplier is limited to 5.2 kWh, which is less than it would
/// otherwise sell.
fn limited(design: TenderDesign) -> Bench {
    let mut bench = Bench::new(design);
    bench.suppliers[2].capacity.max = Some(vec![Wh(5_200); 24]);
    bench
}

#[test]
fn the_suppliers_own_quotes_confirm_the_worked_prices() {
    let rows = [
        (TenderDesign::Nash, [8.82452, 9.27785, 8.59093], 3),
        (TenderDesign::Leader, [8.64631, 9.21033, 8.52752], 1),
        // These prices have the optimum's differences, centred on the mean of the Nash prices.
        (TenderDesign::Ameliorated, [8.76781, 9.71495, 8.21054], 1),
    ];
    for (design, expected, rounds) in rows {
        let mut bench = Bench::new(design);
        let traded = bench.play().unwrap();
        let figures = traded.tender().unwrap();
        assert_eq!(
            (traded.closing.status, figures.rounds),
            (TradeStatus::Cleared, rounds)
        );
        for (found, expected) in bench.prices().iter().zip(expected) {
            assert!(
                (found - expected).abs() < 1e-5,
                "{design}: {found}, not {expected}"
            );
        }
        let awards = figures.awards().unwrap();
        let revenue: Money = awards.suppliers.values().map(|it| it.revenue).sum();
        let tariff = awards.price[0].unwrap().to_f64() * 15.0 * 24.0;
        assert!((revenue.to_f64() - tariff).abs() < 3e-6);
        assert_eq!(bench.journal.contains("quadratic"), design.has_leader());
        assert!(!bench.journal.contains("fixed"));
    }
}

/// Tries each supplier's prices on a grid, with its true costs, which a Nash tender never learns.
#[test]
fn the_gain_from_leaving_limited_prices_is_that_of_a_grid_search() {
    for design in [TenderDesign::Nash, TenderDesign::Leader] {
        let mut bench = limited(design);
        let traded = bench.play().unwrap();
        let prices = bench.prices();
        for (at, supplier) in bench.suppliers.iter().enumerate() {
            let (a, b) = (
                supplier.costs.quadratic.to_f64(),
                supplier.costs.linear[0].to_f64(),
            );
            let rivals = prices.iter().sum::<f64>() - prices[at];
            let sales = |price: f64| 5.0 + (rivals + price) / 3.0 - price;
            let profit = |price: f64| 24.0 * (price - a * sales(price) - b) * sales(price);
            let most = supplier
                .capacity
                .max
                .as_ref()
                .map_or(15.0, |it| it[0].kwh());
            let grid = (0..200_000).map(|step| f64::from(step) / 1e4);
            let best = grid
                .filter(|price| sales(*price) <= most)
                .map(profit)
                .fold(0.0, f64::max);
            let (due, found) = (
                (best - profit(prices[at])).max(0.0),
                traded.gains_by_moving.get(&supplier.id),
            );
            if bench.terms.leader.as_ref() == Some(&supplier.id) {
                assert_eq!(found, None);
                continue;
            }
            assert!(
                (found.unwrap().to_f64() - due).abs() < 1e-4,
                "{design} {at}: {found:?}, not {due}"
            );
            // The supplier at its limit would like to sell more, and cannot.
            assert_eq!(due > 0.01, at != 2, "{design} {at}: {due}");
        }
        let remark = traded.remark_on_limits().unwrap();
        assert!(
            remark.contains("no equilibrium") && remark.contains("g2 ") && !remark.contains("g3"),
            "{remark}"
        );
    }
    let free = Bench::new(TenderDesign::Nash).play().unwrap();
    assert!(free.gains_by_moving.is_empty() && free.remark_on_limits().is_none());
}

#[test]
fn the_rules_accept_what_the_solver_finds_at_any_scale() {
    let (mut projected, mut unmet) = (0, 0);
    for seed in 0..90 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut bench = Bench::new(TenderDesign::ALL[seed as usize % 3]);
        let homes = 10_f64.powf(rng.random_range(0.0..4.3));
        let (count, money) = (rng.random_range(2..6), [1.0, 150.0][seed as usize % 2]);
        let share = homes / f64::from(count);
        let energy = |kwh: f64| Wh::from_kwh(kwh).unwrap();
        let supplier = |k| Supplier {
            id: format!("g{k}").parse().unwrap(),
            costs: SupplierCosts {
                quadratic: rate(money * rng.random_range(0.0..0.1) / share),
                linear: (0..24)
                    .map(|_| rate(money * rng.random_range(-0.02..0.2)))
                    .collect(),
            },
            // A hugely negative fixed cost ensures that no supplier withdraws.
            fixed_cost: Money(-10_i64.pow(15)),
            capacity: Capacity {
                min: rng.random_bool(0.2).then(|| vec![energy(share * 0.1); 24]),
                max: rng
                    .random_bool(0.8)
                    .then(|| vec![energy(share * rng.random_range(0.9..2.0)); 24]),
                ramp_up: rng
                    .random_bool(0.7)
                    .then(|| energy(share * rng.random_range(0.1..0.8))),
                ramp_down: rng
                    .random_bool(0.7)
                    .then(|| energy(share * rng.random_range(0.1..0.8))),
                initial: rng.random_bool(0.5).then(|| energy(share * 0.6)),
            },
            discloses_costs: true,
        };
        bench.suppliers = (1..=count).map(supplier).collect();
        let hour = |hour: i32| energy(homes * (0.6 + 0.7 * (f64::from(hour) / 3.0).sin()).max(0.0));
        bench.terms.demand = (0..24).map(hour).collect();
        bench.terms.homes = homes as u32;
        bench.terms.beta = rate(money * 10_f64.powf(rng.random_range(-2.5..0.5)));
        bench.terms.max_price = vec![rate(money * 10.0); 24];
        let traded = bench.play().unwrap();
        assert_eq!(left(&traded), [], "seed {seed}");
        match &traded.tender().unwrap().result {
            TenderResult::Awarded(awards) => projected += usize::from(awards.projected),
            TenderResult::Unmet(named) => unmet += usize::from(!named.is_empty()),
            other => panic!("seed {seed}: {other:?}"),
        }
    }
    assert!(
        projected >= 20 && unmet >= 20 && projected + unmet == 90,
        "{projected} {unmet}"
    );
}

#[test]
fn an_operator_cannot_favour_a_supplier_or_raise_every_price() {
    let nudges: [[f64; 3]; 3] = [[0.02, 0.02, 0.02], [-0.02, 0.02, 0.0], [0.0, 0.02, -0.02]];
    for (design, nudge) in TenderDesign::ALL
        .into_iter()
        .flat_map(|design| nudges.map(|it| (design, it)))
    {
        for projecting in [false, true]
            .into_iter()
            .filter(|it| *it || design.has_leader())
        {
            let mut bench = limited(design);
            bench.tamper = Box::new(move |solution| match (solution, projecting) {
                (TenderSolution::Posted { prices }, false)
                | (TenderSolution::Projected { prices, .. }, true) => {
                    prices[7]
                        .iter_mut()
                        .zip(nudge)
                        .for_each(|(price, by)| price.0 += rate(by).0);
                }
                _ => {}
            });
            assert_eq!(
                bench.play().unwrap_err().rule,
                BreachKind::WrongResult,
                "{design} {nudge:?}"
            );
        }
    }
}

#[test]
fn nash_prices_that_the_suppliers_do_not_quote_are_never_awarded() {
    let mut bench = Bench::new(TenderDesign::Nash);
    bench.tamper = Box::new(|solution| {
        if let TenderSolution::Posted { prices } = solution {
            prices[7].fill(rate(9.0));
        }
    });
    assert_eq!(
        bench.play().unwrap().closing.status,
        TradeStatus::TooFewBidders
    );
}

#[test]
fn limits_that_cannot_be_met_are_named_and_must_be_proven() {
    let mut bench = Bench::new(TenderDesign::Nash);
    bench.terms.demand[18] = Wh(19_000);
    for supplier in &mut bench.suppliers {
        supplier.capacity.max = Some(vec![Wh(6_000); 24]);
    }
    let traded = bench.play().unwrap();
    assert_eq!(traded.closing.status, TradeStatus::Infeasible);
    let TenderResult::Unmet(unmet) = &traded.tender().unwrap().result else {
        panic!("{traded:?}");
    };
    assert!(
        unmet
            .iter()
            .all(|it| it.limit == LimitKind::MaxGeneration && it.worst.to_string() == "18:00")
    );
    assert_eq!(unmet.iter().map(|it| it.excess).sum::<Wh>(), Wh(1_000));

    let mut bench = limited(TenderDesign::Nash);
    bench.tamper = Box::new(|solution| {
        if let TenderSolution::Projected { multipliers, .. } = solution {
            let (nearest, multipliers) = (
                vec![vec![Wh(0), Wh(0), Wh(15_000)]; 24],
                multipliers.clone(),
            );
            *solution = TenderSolution::Impossible {
                nearest,
                multipliers,
            };
        }
    });
    assert!(
        bench
            .play()
            .unwrap_err()
            .problem
            .contains("does not prove it")
    );
}

#[test]
fn the_others_go_on_as_if_a_supplier_that_leaves_had_never_come() {
    type Fault = fn(&TenderQuestion, TenderBid) -> Option<TenderBid>;
    let faults: [(Fault, LeaveReason); 6] = [
        (|_, _| None, LeaveReason::Silent),
        (
            |_, bid| (!matches!(bid, TenderBid::Quote(_))).then_some(bid),
            LeaveReason::Silent,
        ),
        (
            |_, bid| (bid != TenderBid::Accept).then_some(bid),
            LeaveReason::Silent,
        ),
        (
            |_, bid| {
                Some(if let TenderBid::Quote(_) = bid {
                    TenderBid::Quote(vec![Rate(i64::MIN); 24])
                } else {
                    bid
                })
            },
            LeaveReason::Silent,
        ),
        (
            |_, bid| {
                Some(if bid == TenderBid::Accept {
                    TenderBid::Withdraw
                } else {
                    bid
                })
            },
            LeaveReason::Withdrew,
        ),
        (
            |question, bid| match question {
                // This supplier quotes prices that jump about.
                TenderQuestion::Quote { rivals, .. } => {
                    let jump = |it: &Rate| Rate(it.0.rem_euclid(99_991) * 100_000_000);
                    Some(TenderBid::Quote(
                        (1..)
                            .zip(rivals)
                            .map(|(by, it)| jump(&Rate(it.0 * by)))
                            .collect(),
                    ))
                }
                _ => Some(bid),
            },
            LeaveReason::Unsettled,
        ),
    ];
    for design in TenderDesign::ALL {
        let mut without = Bench::new(design);
        without.suppliers.remove(1);
        without.play().unwrap();
        for (fault, why) in faults {
            let mut bench = Bench::new(design);
            bench.answer = Box::new(move |id, question, bid| {
                if id == "g2" {
                    fault(question, bid)
                } else {
                    Some(bid)
                }
            });
            let traded = bench.play().unwrap();
            assert_eq!(left(&traded), [("g2", why)], "{design}");
            assert_eq!(
                (traded.closing.status, bench.prices()),
                (TradeStatus::Cleared, without.prices())
            );
        }
    }
}

#[test]
fn a_tender_fails_with_too_few_suppliers_no_leader_or_too_high_a_price() {
    let ends = |design, change: fn(&mut Bench)| {
        let mut bench = Bench::new(design);
        change(&mut bench);
        let traded = bench.play().unwrap();
        (
            traded.closing.status,
            traded.tender().unwrap().result.clone(),
        )
    };
    let too_few = (TradeStatus::TooFewBidders, TenderResult::TooFewSuppliers);
    assert_eq!(ends(TenderDesign::Nash, |it| it.suppliers.clear()), too_few);
    assert_eq!(
        ends(TenderDesign::Nash, |it| it.suppliers.truncate(1)),
        too_few
    );
    // No award covers such fixed costs.
    assert_eq!(
        ends(TenderDesign::Nash, |it| it.suppliers[1..]
            .iter_mut()
            .for_each(|it| it.fixed_cost = Money(10_i64.pow(9)))),
        too_few
    );
    assert_eq!(
        ends(TenderDesign::Leader, |it| it.suppliers[0].discloses_costs =
            false),
        (TradeStatus::TooFewBidders, TenderResult::NoLeader)
    );
    let (status, result) = ends(TenderDesign::Nash, |it| it.terms.max_price.fill(rate(8.8)));
    assert_eq!(status, TradeStatus::NoDeal);
    assert!(matches!(
        result,
        TenderResult::TooDear {
            max_cost: Money(3_168_000_000),
            ..
        }
    ));
}

#[test]
fn a_slot_with_next_to_no_forecast_cannot_hide_an_absurd_price() {
    // The prices are about 9, and the first supplier's cost at 03:00 moves that slot's by a third.
    let ends = |cost: f64, max_price: f64| {
        let mut bench = Bench::new(TenderDesign::Nash);
        (bench.terms.demand[3], bench.terms.max_price[3]) = (Wh(4), rate(max_price));
        bench.suppliers[0].costs.linear[3] = rate(cost);
        bench.play().unwrap().tender().unwrap().result.clone()
    };
    for cost in [900.0, -900.0] {
        let result = ends(cost, 30.0);
        let TenderResult::OutOfBounds { price, most, .. } = result else {
            panic!("{result:?}");
        };
        assert_eq!(
            (most.to_f64(), price.to_f64().signum()),
            (150.0, f64::signum(cost))
        );
    }
    for (cost, max_price) in [(300.0, 30.0), (900.0, 100.0), (0.2, 0.0), (0.2, -0.01)] {
        let result = ends(cost, max_price);
        assert!(matches!(result, TenderResult::Awarded(_)), "{result:?}");
    }
}

#[test]
fn a_day_opens_only_at_the_prices_that_its_tender_awarded() {
    for (sets_tariff, applied, allowed) in [
        (true, true, true),
        (true, false, false),
        (false, false, true),
    ] {
        let mut bench = Bench::new(TenderDesign::Nash);
        (bench.terms.sets_tariff, bench.terms.demand[3]) = (sets_tariff, Wh(0));
        let traded = bench.play().unwrap();
        let own = Terms {
            day: bench.terms.day.clone(),
            currency: "EUR".into(),
            tariff: Tariff {
                price: vec![rate(12.0); 24],
                export_price: None,
                charge: Charge::Quadratic {
                    slope: vec![rate(0.1); 24],
                },
            },
            market: MarketTerms::default(),
            settlement: SettlementRules::default(),
        };
        let terms = if applied {
            tendered(own, &[traded]).unwrap()
        } else {
            own
        };
        assert_eq!(terms.tariff.price[3], rate(12.0));
        assert_eq!(terms.tariff.price[4] < rate(9.0), applied);
        let opening = Opening {
            terms,
            seed: 0,
            deadline: None,
            weather: None,
            irradiance: None,
            month_peak_w: None,
        };
        let opened = bench.record(MarketEvent::Opened(Box::new(opening)));
        assert_eq!(
            opened.map_err(|it| it.rule),
            if allowed {
                Ok(())
            } else {
                Err(BreachKind::WrongResult)
            }
        );
    }
}
