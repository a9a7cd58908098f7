//! Plans the rest of a day of sharing against the community's expected load. All homes do so at once,
//! so each counts only its share of that load as its own to answer.

use std::ops::Range;

use wattcommons_devices::control::Following;
use wattcommons_devices::costs::Curves;
use wattcommons_devices::solve::{Purpose, SolveTask};
use wattcommons_devices::{Choice, DeviceModel, Solver};
use wattcommons_model::{Invalid, Terms, Wh, add_load, subtract_load};

use super::prices::{ExpectedSlot, Payer, curves, marginal_prices};
use super::{DayInProgress, Replanned, StoreCourse};
use crate::joint::Store;
use crate::replan::starts;
use crate::response::tolerance;
use crate::{HomePlanner, Plan};

/// The total of a distant slot may be off by this share of its mean size.
const DOUBT_SHARE: f64 = 0.4;
/// The doubt about a slot grows with its distance, and is whole from this many hours on.
const DOUBT_HOURS: f64 = 3.0;
/// Prices fall by this part for each hour ahead, so that of two equal gains the sooner is taken.
const DISCOUNT_PER_HOUR: f64 = 2e-4;
/// A device other than a battery changes its plan only for this gain, in currency.
const LEAST_GAIN: f64 = 0.01;
/// One more start of such a device must earn this much, and one fewer may cost as much.
const START_COST: f64 = 0.02;
/// Such a device may take at least this share of the room under the ceiling, since it cannot be split.
const LEAST_ROOM_SHARE: f64 = 0.25;

/// No price for a watt-hour reaches this.
const NEVER_PER_WH: f64 = 1e3;

/// What a home has heard of its community. Each list runs over the slots of today and tomorrow.
#[derive(Clone, Copy)]
pub struct CommunityView<'a> {
    pub total: &'a [Wh],
    /// The home's own part of `total`.
    pub told: &'a [Wh],
    /// The number of homes that plan against `total` as this one does.
    pub peers: usize,
    /// The total that no change of plan may pass, such as the peak of the day-ahead plan.
    pub ceiling: Wh,
}

/// What the rest of a day of sharing is planned against.
pub struct Outlook<'a> {
    pub(super) community: CommunityView<'a>,
    /// Tomorrow's terms. Until they are known, today's prices stand in.
    pub(super) next_terms: Option<&'a Terms>,
    /// The home's load in each of tomorrow's slots, without its batteries.
    pub(super) next_load: &'a [Wh],
}

/// A home's standing load over both days, and what the community expects with it.
struct Horizon<'a> {
    outlook: &'a Outlook<'a>,
    day: &'a DayInProgress<'a>,
    from: usize,
    load: Vec<Wh>,
    total: Vec<Wh>,
    /// The share of the community's balance that this home answers.
    share: f64,
    /// How far the total of a distant slot may be off.
    doubt: f64,
}

impl Outlook<'_> {
    /// The other devices move first, and each battery then plans until tomorrow's end. `household`
    /// holds the devices as resumed at the slot `from`.
    pub(super) fn replan(
        &self,
        day: &DayInProgress<'_>,
        mut household: HomePlanner,
        from: usize,
    ) -> Result<Replanned, Invalid> {
        let (slots, standing) = (day.terms.day.slots(), &day.followed.plan);
        let CommunityView {
            total, told, peers, ..
        } = self.community;
        let both = slots + self.next_load.len();
        let fits = day.terms.sharing().is_some() && total.len() == both && told.len() == both;
        Invalid::unless(fits, "outlook", || "does not fit a day of sharing".into())?;

        let mut stores = Vec::new();
        let mut load = [&household.load(standing), self.next_load].concat();
        for (index, described) in day.home.devices.iter().enumerate() {
            let energy = &standing.devices[index];
            let long = (household.devices[index].state()).and_then(|stored| {
                let model =
                    described
                        .planning()
                        .until_tomorrow(&day.terms.day, from..both, stored)?;
                Some((stored, model))
            });
            if let Some((stored, model)) = long {
                let kept = Box::new(Choice {
                    options: vec![energy.clone()],
                });
                let today = std::mem::replace(&mut household.devices[index], kept);
                let mut tomorrow = day
                    .followed
                    .store(index)
                    .map_or(Vec::new(), |it| it.tomorrow.clone());
                tomorrow.resize(both - slots, Wh(0));
                add_load(&mut load[slots..], &tomorrow);
                stores.push((index, stored, model, today, tomorrow));
            }
        }
        let mut total = total.to_vec();
        subtract_load(&mut total, told);
        add_load(&mut total, &load);
        let size = total.iter().map(|it| it.0.abs() as f64).sum::<f64>() / both as f64;
        let horizon = Horizon {
            outlook: self,
            day,
            from,
            load,
            total,
            share: 1.0 / peers.max(1) as f64,
            doubt: DOUBT_SHARE * size,
        };

        let plan = horizon.move_devices(&household, standing);
        let mut course = Replanned::new(&household, plan);
        let mut load = [&household.load(&course.plan), &horizon.load[slots..]].concat();
        for (device, stored, model, today, tomorrow) in stores {
            household.devices[device] = today;
            let old = [&course.plan.devices[device][..], &tomorrow].concat();
            subtract_load(&mut load, &old);
            let mut room = household.room(&course.plan, device, &load[..slots]);
            room.extend(household.fixed_room(&course.plan, device, &load[slots..]));
            let (energy, following) = horizon.plan_store(&*model, &old, &load, &room);
            add_load(&mut load, &energy);
            let states = model.states(&energy[from..slots]).unwrap_or_default();
            course.states[device] = Some([vec![stored; from], states].concat());
            course.plan.devices[device] = energy[..slots].to_vec();
            course.stores.push(StoreCourse {
                device,
                following,
                tomorrow: energy[slots..].to_vec(),
            });
        }
        for (device, described) in day.home.devices.iter().enumerate() {
            let stays = described.planning().adjustable_stays(&day.terms.day);
            let (model, energy) = (&*household.devices[device], &course.plan.devices[device]);
            if !stays.is_empty() {
                let guide = |stay| horizon.guide_charger(model, energy, &load, stay);
                course.stores.push(StoreCourse {
                    device,
                    following: stays.into_iter().flat_map(guide).collect(),
                    tomorrow: Vec::new(),
                });
            }
        }
        Ok(course)
    }
}

impl Horizon<'_> {
    /// Mends the plans that no longer meet their needs. Then the devices move for the community's cost,
    /// unless that raises the home's own bill.
    fn move_devices(&self, household: &HomePlanner, standing: &Plan) -> Plan {
        if !household.is_flexible() {
            return household.repaired(standing, self.from, None);
        }
        let (reach, slots) = (household.load_range(), 0..self.day.terms.day.slots());
        let priced = |payer, reach: &dyn Fn(usize) -> (i64, i64)| {
            curves(&Vec::from_iter(
                slots.clone().map(|it| self.expected(it, payer, reach(it))),
            ))
        };
        let [shared, own] =
            [Payer::Community, Payer::Home].map(|it| priced(it, &|slot| reach[slot]));
        let start = household.repaired(standing, self.from, Some(&shared));
        let (load, share) = (household.load(&start), self.share.max(LEAST_ROOM_SHARE));
        let capped = priced(Payer::Community, &|slot| {
            let (down, up) = self.room(slot, share);
            (
                reach[slot].0.max(load[slot].0 - down),
                reach[slot].1.min(load[slot].0 + up),
            )
        });
        let moved = household.replan(&start, self.from, None, |own| capped.of(own));
        let calmer = household.with_fewer_starts(&moved, self.from, &capped);
        let cost = |curves: &Curves, plan: &Plan| {
            let started: usize = plan.devices.iter().map(|it| starts(it, self.from)).sum();
            let money = curves.cost(&household.load(plan)) + household.own_cost(plan).to_f64();
            money + START_COST * started as f64
        };
        let gain = |curves, plan: &Plan| cost(curves, &start) - cost(curves, plan);
        let best = [moved, calmer]
            .into_iter()
            .filter(|it| gain(&shared, it) >= LEAST_GAIN && gain(&own, it) >= 0.0)
            .max_by(|a, b| gain(&shared, a).total_cmp(&gain(&shared, b)));
        best.unwrap_or(start)
    }

    /// Plans a battery for the home's own bill, so that answering the neighbours does not cost its owner.
    /// Returns its energy on both days, and its guidance for
    /// today. `others` is the home's load without it.
    fn plan_store(
        &self,
        model: &dyn DeviceModel,
        old: &[Wh],
        others: &[Wh],
        room: &[(i64, i64)],
    ) -> (Vec<Wh>, Vec<Following>) {
        let from = self.from;
        let expected = |slot: usize| {
            let (low, high) = model.range(slot - from);
            self.expected(
                slot,
                Payer::Home,
                (others[slot].0 + low, others[slot].0 + high),
            )
        };
        let expected: Vec<_> = (from..old.len()).map(expected).collect();
        let (curves, others) = (curves(&expected), &others[from..]);
        let solve = |is_capped: bool| {
            let costs = curves.of(others).within(|ahead| {
                let slot = from + ahead;
                let (down, up) = self.room(slot, self.share);
                match is_capped {
                    true => (
                        room[slot].0.max((old[slot].0 - down).min(0)),
                        room[slot].1.min((old[slot].0 + up).max(0)),
                    ),
                    false => model.range(ahead),
                }
            });
            let task = SolveTask {
                costs: &costs,
                own_costs: true,
                purpose: Purpose::Move(Solver::Steps),
                ceiling: f64::INFINITY,
                tolerance: tolerance(self.day.terms.market.epsilon),
            };
            model.solve(&task).plan.filter(|it| model.check(it).is_ok())
        };
        // A battery under its floor must charge, whatever the ceiling.
        let ahead =
            (solve(true).or_else(|| solve(false))).unwrap_or_else(|| model.baseline(others));
        let mut load = others.to_vec();
        add_load(&mut load, &ahead);
        let rates = Store::of(model, 0, ahead.len(), true)
            .map(|it| it.rates(&it.worth(&curves, &ahead, &load)));
        let following = rates.iter().flat_map(|rates| {
            (0..self.day.terms.day.slots()).map(|slot| {
                let at = slot.saturating_sub(from);
                Following {
                    buys_at: rates[at].buys_at,
                    sells_at: rates[at].sells_at,
                    prices: expected[at].prices,
                }
            })
        });
        ([&old[..from], &ahead].concat(), following.collect())
    }

    /// Returns a charger's guidance in each slot of one stay. A watt-hour more now saves the dearest that
    /// is planned later, and one less now costs the cheapest for which a later run has room.
    fn guide_charger(
        &self,
        model: &dyn DeviceModel,
        energy: &[Wh],
        load: &[Wh],
        stay: Range<usize>,
    ) -> Vec<Following> {
        let (mut buys_at, mut sells_at) = (-NEVER_PER_WH, NEVER_PER_WH);
        let guide = |slot: usize| {
            let expected = self.expected(slot, Payer::Home, (0, 0));
            let following = Following {
                buys_at,
                sells_at: sells_at.max(buys_at),
                prices: expected.prices,
            };
            if energy[slot].0 > 0 {
                buys_at = buys_at.max(expected.marginal(load[slot].0 as f64 - 0.5));
                if energy[slot].0 < model.range(slot).1 {
                    sells_at = sells_at.min(expected.marginal(load[slot].0 as f64 + 0.5));
                }
            }
            following
        };
        let mut following: Vec<_> = stay.rev().map(guide).collect();
        following.reverse();
        following
    }

    fn expected(&self, slot: usize, payer: Payer, reach: (i64, i64)) -> ExpectedSlot {
        let (today, outlook) = (self.day.terms, self.outlook);
        let (terms, at) = match slot.checked_sub(today.day.slots()) {
            Some(at) => (outlook.next_terms.unwrap_or(today), at),
            None => (today, slot),
        };
        let hours = slot.saturating_sub(self.from) as f64 * today.day.slot_hours();
        let prices = (terms.sharing()).map_or([[0.0; 2]; 2], |it| {
            marginal_prices(it, &self.day.home.id, payer, at.min(terms.day.slots() - 1))
        });
        let doubt = self.doubt * ((hours + 1.0) / (DOUBT_HOURS + 1.0)).min(1.0);
        ExpectedSlot {
            prices: prices.map(|it| it.map(|it| it * (1.0 - DISCOUNT_PER_HOUR * hours))),
            balance: self.load[slot].0 as f64 - self.share * self.total[slot].0 as f64,
            doubt: self.share * doubt,
            reach,
        }
    }

    /// Returns by how much the home may lower and raise its load, within this `share` of what the
    /// ceiling and the feeder leave.
    fn room(&self, slot: usize, share: f64) -> (i64, i64) {
        let feeder = self
            .day
            .terms
            .feeder()
            .map_or(f64::INFINITY, |it| it.0 as f64);
        let (total, ceiling) = (
            self.total[slot].0 as f64,
            self.outlook.community.ceiling.0 as f64,
        );
        let part = |room: f64| (share * room).clamp(0.0, 1e15) as i64;
        (part(feeder + total), part(ceiling.min(feeder) - total))
    }
}
