//! A home's course through a day of sharing: what it has measured, what it expects, and what it has told
//! the operator.

use std::collections::BTreeMap;

use anyhow::Result;
use jiff::Timestamp;
use wattcommons_devices::Device;
use wattcommons_model::{Wh, limits};
use wattcommons_planner::{CommunityView, Expectation, HomeObservation, NextDay, Plan, SharingDay};

use super::Mean;
use super::balancing::{Balancing, Follower};
use crate::AgentStore;
use crate::live::{HomeNews, LiveEnd, MinuteNews};
use crate::memory::{DeclaredDay, FollowedPlan};

/// A new plan is sent for the journal once it has moved this much energy since the last that was.
const MATERIAL: Wh = Wh(500);
/// The home plans again at least this often, since the neighbours' forecasts change too.
const REPLAN_HOURS: f64 = 1.0;
/// A slot is news if its base load, or a device other than a battery, was off by this much.
const SURPRISE_KW: f64 = 1.0;

#[derive(Default)]
pub(super) struct SharingCourse {
    pub balancing: Balancing,
    next: Option<(DeclaredDay, Plan)>,
    /// For each slot that has not been closed, each device's mean power in kW.
    powers: BTreeMap<usize, Vec<Mean>>,
    /// The load that the home expects today and tomorrow, and the one that it last reported.
    expected: Vec<Wh>,
    told: Vec<Wh>,
    /// The shift in the last plan that was sent for the journal.
    sent: Option<Vec<Wh>>,
    /// What the present plan rests on. There is none after a start or a member's change.
    basis: Option<PlanBasis>,
}

struct PlanBasis {
    slot: usize,
    base: Vec<Wh>,
    knew_tomorrow: bool,
    had_outlook: bool,
}

impl SharingCourse {
    pub fn note(&mut self, slot: usize, powers: &[f64]) {
        let means = self
            .powers
            .entry(slot)
            .or_insert_with(|| vec![Mean::default(); powers.len()]);
        means
            .iter_mut()
            .zip(powers)
            .for_each(|(mean, kw)| mean.add(*kw));
    }

    /// Adds the slots before `slot` to what has been measured. Where the agent saw nothing, the forecast
    /// and the plan stand in.
    pub fn close_slots(
        &mut self,
        setup: &DeclaredDay,
        followed: &mut FollowedPlan,
        slot: usize,
        base: impl Fn(usize) -> Option<Wh>,
    ) {
        let FollowedPlan {
            course,
            measured,
            taken,
            ..
        } = followed;
        taken.resize(course.plan.devices.len(), Vec::new());
        for past in measured.len()..slot {
            measured.push(base(past).unwrap_or(setup.home.base[past]));
            let means = self.powers.remove(&past).unwrap_or_default();
            for (index, (taken, planned)) in taken.iter_mut().zip(&course.plan.devices).enumerate()
            {
                let kw = means.get(index).and_then(|it| it.value());
                let energy = kw.and_then(|kw| Wh::from_kwh(kw * setup.terms.day.slot_hours()));
                taken.push(energy.unwrap_or(planned[past]));
            }
        }
    }

    pub fn learn_of_tomorrow(&mut self, setup: &DeclaredDay, memory: &AgentStore) -> Result<()> {
        let (id, date) = (&setup.home.id, setup.terms.day.date().tomorrow()?);
        if self.next.is_none()
            && let (Some(digest), true) = memory.standing_plan(id, date)?
        {
            let fits = |it: &DeclaredDay| {
                it.terms.sharing().is_some()
                    && setup.terms.day.next().is_ok_and(|day| day == it.terms.day)
            };
            self.next = (memory.setup(id, date)?.filter(fits)).zip(memory.plan(id, date, digest)?);
        }
        Ok(())
    }

    /// Whether anything has happened since the last plan that calls for another.
    pub fn has_news(
        &self,
        setup: &DeclaredDay,
        followed: &FollowedPlan,
        now: Timestamp,
        live: &LiveEnd,
    ) -> bool {
        let (day, slot) = (&setup.terms.day, followed.measured.len());
        let Some((basis, last)) = self.basis.as_ref().zip(slot.checked_sub(1)) else {
            return true;
        };
        let is_off = |real: &[Wh], expected: &[Wh]| {
            day.kw((real[last] - expected[last]).abs()) >= SURPRISE_KW
        };
        let mut devices = (setup.home.devices.iter())
            .zip(followed.taken.iter().zip(&followed.course.plan.devices))
            .filter(|(device, _)| !matches!(device, Device::Battery(_)));
        let has_outlook = live.outlook(day.date(), self.told.len(), now).is_some();
        slot.saturating_sub(basis.slot) as f64 * day.slot_hours() >= REPLAN_HOURS
            || (basis.knew_tomorrow, basis.had_outlook) != (self.next.is_some(), has_outlook)
            || is_off(&followed.measured, &basis.base)
            || devices.any(|(_, (taken, planned))| is_off(taken, planned))
    }

    /// With no outlook, the home plans for its own meter, as if it were the whole community.
    pub fn replan(
        &mut self,
        setup: &DeclaredDay,
        followed: &mut FollowedPlan,
        (seen, now): (&HomeObservation, Timestamp),
        live: &LiveEnd,
    ) -> Result<()> {
        let day = self.day(setup);
        let expectation = day.expect(&followed.course, &followed.measured);
        let own = expectation.load(&followed.course);
        let outlook = live.outlook(setup.terms.day.date(), own.len(), now);
        let outlook = outlook.filter(|_| self.told.len() == own.len());
        let community = match &outlook {
            Some(it) => CommunityView {
                total: &it.total,
                told: &self.told,
                peers: if self.balancing.is_answering() {
                    it.balance.answering
                } else {
                    it.planning
                } as usize,
                ceiling: it.ceiling,
            },
            None => CommunityView {
                total: &own,
                told: &own,
                peers: 1,
                ceiling: own.iter().copied().fold(Wh(0), Wh::max),
            },
        };
        followed.course = day.replan(&expectation, &followed.course, community, seen)?;
        let (expected, shift) = (
            expectation.load(&followed.course),
            self.shift(setup, &expectation, followed)?,
        );
        let moved = |sent: &Vec<Wh>| {
            sent.iter()
                .zip(&shift)
                .map(|(a, b)| (*a - *b).abs())
                .sum::<Wh>()
        };
        if !followed.taken.is_empty()
            && self
                .sent
                .as_ref()
                .is_none_or(|sent| moved(sent) >= MATERIAL)
        {
            live.send(HomeNews::Replanned {
                date: setup.terms.day.date(),
                slot: seen.slot,
                load: expected[seen.slot..shift.len()].to_vec(),
                shift: shift.clone(),
            });
            self.sent = Some(shift);
        }
        self.expected = expected;
        self.basis = Some(PlanBasis {
            slot: seen.slot,
            base: expectation.home().base.clone(),
            knew_tomorrow: self.next.is_some(),
            had_outlook: outlook.is_some(),
        });
        Ok(())
    }

    /// Reports once a minute. Returns the power in kW that each follower should have now, by its position.
    /// With no meter there is none, and they keep to their plans.
    pub fn balance(
        &mut self,
        setup: &DeclaredDay,
        followers: &[Follower],
        now: Timestamp,
        live: &LiveEnd,
    ) -> BTreeMap<usize, f64> {
        let date = setup.terms.day.date();
        let outlook = live.outlook(date, self.expected.len(), now);
        self.balancing.hear_outlook(outlook.as_ref());
        if !self.expected.is_empty() && self.balancing.is_report_due(now) {
            let (power_w, headroom_w) = self.balancing.report(followers, live.sends_power, now);
            self.told.clone_from(&self.expected);
            live.send(HomeNews::Minute(MinuteNews {
                at: now,
                date,
                expected: self.told.clone(),
                power_w,
                headroom_w,
            }));
        }
        self.balancing.wanted(followers, now)
    }

    pub fn finish(
        &self,
        setup: &DeclaredDay,
        followed: &FollowedPlan,
        live: &LiveEnd,
    ) -> Result<()> {
        if followed.taken.is_empty() {
            return Ok(());
        }
        let expectation = self.day(setup).expect(&followed.course, &followed.measured);
        live.send(HomeNews::Replanned {
            date: setup.terms.day.date(),
            slot: setup.terms.day.slots(),
            load: Vec::new(),
            shift: self.shift(setup, &expectation, followed)?,
        });
        Ok(())
    }

    /// Returns the shift of the whole day: as the devices ran in the slots that are over, and as they are
    /// planned in the others.
    fn shift(
        &self,
        setup: &DeclaredDay,
        expectation: &Expectation,
        followed: &FollowedPlan,
    ) -> Result<Vec<Wh>> {
        let mut plan = followed.course.plan.clone();
        for (energy, taken) in plan.devices.iter_mut().zip(&followed.taken) {
            energy[..taken.len()].copy_from_slice(taken);
        }
        let shift = self.day(setup).shift(expectation, &plan)?.into_iter();
        Ok(shift
            .map(|it| it.clamp(-limits::SLOT_ENERGY, limits::SLOT_ENERGY))
            .collect())
    }

    fn day<'a>(&'a self, setup: &'a DeclaredDay) -> SharingDay<'a> {
        SharingDay {
            terms: &setup.terms,
            home: &setup.home,
            carry: &setup.carry,
            next: self.next.as_ref().map(|(setup, plan)| NextDay {
                terms: &setup.terms,
                home: &setup.home,
                plan,
            }),
        }
    }
}
