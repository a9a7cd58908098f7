//! The least cost that the batteries could have reached had they known everything, beside the other
//! devices as they ran. One linear program covers a few days, and the last of them is planned again
//! with the next.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use good_lp::{Expression, ProblemVariables, Solution, SolverModel, Variable, variable};
use wattcommons_devices::Battery;
use wattcommons_model::{HouseholdId, Money, Terms, Wh, subtract_load};

use super::day::LivedDay;

const DAYS_AT_ONCE: usize = 3;

#[derive(Default)]
pub(super) struct Foresight {
    days: Vec<KnownDay>,
    /// The charge in kWh with which each battery starts the first of `days`.
    stored: BTreeMap<(HouseholdId, usize), f64>,
    cost: Money,
}

struct KnownDay {
    terms: Terms,
    homes: Vec<KnownHome>,
}

struct KnownHome {
    id: HouseholdId,
    /// The real load without the batteries.
    rest: Vec<Wh>,
    batteries: Vec<KnownBattery>,
}

/// A battery's position, its settings, and its least and most energy in each slot.
type KnownBattery = (usize, Battery, Vec<(i64, i64)>);

impl Foresight {
    pub fn add(&mut self, day: &LivedDay<'_>) -> Result<()> {
        if self.days.len() == DAYS_AT_ONCE {
            self.settle(DAYS_AT_ONCE - 1)?;
        }
        let homes = day.homes.iter().map(|home| {
            let (planner, plan) = (&home.real_planner, &home.taken);
            let mut rest = planner.load(plan);
            (home.batteries()).for_each(|(at, _)| subtract_load(&mut rest, &plan.devices[at]));
            let batteries = home.batteries().map(|(at, unit)| {
                let room = planner.room(plan, at, &rest).into_iter();
                (
                    at,
                    unit.clone(),
                    room.map(|(low, high)| (low.min(0), high.max(0))).collect(),
                )
            });
            KnownHome {
                id: home.member.id.clone(),
                batteries: batteries.collect(),
                rest,
            }
        });
        self.days.push(KnownDay {
            terms: day.terms.clone(),
            homes: homes.collect(),
        });
        Ok(())
    }

    pub fn finish(mut self) -> Result<Money> {
        self.settle(self.days.len())?;
        Ok(self.cost)
    }

    /// Plans all days that are waiting, and bills the first `count`.
    fn settle(&mut self, count: usize) -> Result<()> {
        let (mut variables, mut rows, mut cost) =
            (ProblemVariables::new(), Vec::new(), Expression::from(0));
        let mut levels: BTreeMap<_, Expression> = (self.stored.iter())
            .map(|(key, kwh)| (key.clone(), (*kwh).into()))
            .collect();
        let (mut all_loads, mut kept) = (Vec::new(), BTreeMap::new());
        let positive =
            |variables: &mut ProblemVariables, rows: &mut Vec<_>, of: &Expression| -> Variable {
                let part = variables.add(variable().min(0));
                rows.push(of.clone().leq(part));
                part
            };
        for (number, day) in self.days.iter().enumerate() {
            let sharing = day.terms.sharing().context("the day has no sharing")?;
            let mut loads: Vec<Vec<Expression>> = vec![Vec::new(); day.homes.len()];
            for slot in 0..day.terms.day.slots() {
                let (mut total, gain) = (Expression::from(0), sharing.gain(slot).to_f64().max(0.0));
                for (home, loads) in day.homes.iter().zip(&mut loads) {
                    let mut load = Expression::from(home.rest[slot].kwh());
                    for (device, unit, ranges) in &home.batteries {
                        let (low, high) = ranges[slot];
                        let clipped = unit.clipped(&day.terms.day, slot);
                        let [out, into, free] = [Wh(-low), Wh(high), clipped]
                            .map(|it| variables.add(variable().min(0).max(it.kwh())));
                        let level = levels
                            .entry((home.id.clone(), *device))
                            .or_insert_with(|| unit.initial_kwh.into());
                        let after = variables.add(
                            variable()
                                .min(unit.min_kwh.min(unit.initial_kwh))
                                .max(unit.capacity_kwh),
                        );
                        rows.push(
                            (level.clone() + unit.efficiency * (into + free)
                                - out / unit.efficiency)
                                .eq(after),
                        );
                        (*level, load) = (after.into(), load + into - out);
                    }
                    if !home.batteries.is_empty() {
                        let contract = sharing.contract(&home.id);
                        let [buy, sell] =
                            [contract.price, contract.export_price].map(|it| it[slot].to_f64());
                        cost += sell * load.clone();
                        if buy - gain - sell > 1e-9 {
                            cost +=
                                (buy - gain - sell) * positive(&mut variables, &mut rows, &load);
                        }
                    }
                    total += &load;
                    loads.push(load);
                }
                cost += gain * positive(&mut variables, &mut rows, &total);
            }
            all_loads.push(loads);
            if number + 1 == count {
                kept = levels.clone();
            }
        }
        let model = variables
            .minimise(cost)
            .using(good_lp::highs)
            .set_threads(1);
        let solution = model
            .with_all(rows)
            .solve()
            .context("HiGHS found no plan with foresight")?;
        self.stored = (kept.into_iter())
            .map(|(key, level)| (key, solution.eval(level)))
            .collect();
        for (day, loads) in self.days.drain(..count).zip(all_loads) {
            let solved = |load: Vec<Expression>| {
                Vec::from_iter(
                    load.into_iter()
                        .map(|it| Wh((solution.eval(it) * 1e3).round() as i64)),
                )
            };
            let loads: Vec<_> = loads.into_iter().map(solved).collect();
            let ids: Vec<_> = day.homes.iter().map(|it| &it.id).collect();
            let sharing = day.terms.sharing().context("the day has no sharing")?;
            let bills =
                sharing.planned_bills(&ids, &Vec::from_iter(loads.iter().map(Vec::as_slice)))?;
            self.cost += bills.iter().map(|it| it.total()).sum();
        }
        Ok(())
    }
}
