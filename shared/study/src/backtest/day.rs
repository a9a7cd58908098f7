//! One simulated day of the whole community, slot by slot.

use std::collections::BTreeMap;

use anyhow::Result;
use rayon::prelude::*;
use wattcommons_community::{Community, ListedMember};
use wattcommons_model::sharing::LiveBalance;
use wattcommons_model::{HouseholdId, Terms, TimeOfDay, Wh, add_load, subtract_load};
use wattcommons_planner::{Carry, CommunityView, StoreCourse};

use super::home::LivingHome;
use super::negotiation::AgreedDay;
use super::past::HomePast;

const REPLAN_MINUTES: u32 = 60;

pub(super) struct LivedDay<'a> {
    community: &'a Community,
    terms: Terms,
    next_terms: Option<Terms>,
    ceiling: Wh,
    homes: Vec<LivingHome>,
    /// The first slot that is not over.
    slot: usize,
    /// The sum of the homes' reports after the last step.
    balance: LiveBalance,
    headrooms: Vec<Option<i64>>,
}

/// What each battery has planned for the next day.
pub(super) type DayHandover = BTreeMap<HouseholdId, Vec<StoreCourse>>;

pub(super) struct EndedDay {
    pub terms: Terms,
    pub homes: Vec<LivingHome>,
    pub handover: DayHandover,
    /// The sum over the slots of the error in the forecast of the community's total.
    pub error: Wh,
    pub carries: BTreeMap<HouseholdId, Carry>,
}

impl<'a> LivedDay<'a> {
    pub fn begin(
        community: &'a Community,
        mut agreed: AgreedDay,
        pasts: &[HomePast],
        carries: &BTreeMap<HouseholdId, Carry>,
        before: &DayHandover,
    ) -> Result<Self> {
        let members = pasts
            .iter()
            .filter_map(|it| Some((&it.member, agreed.homes.remove(&it.member.id)?)));
        let home = |(member, declared): (&ListedMember, _)| {
            let carry = carries.get(&member.id).cloned().unwrap_or_default();
            let mut home = LivingHome::new(community, &agreed.terms, member, declared, carry)?;
            (before.get(&member.id).iter()).for_each(|it| home.course.take_over(it));
            Ok(home)
        };
        let homes: Vec<_> = Vec::from_iter(members)
            .into_par_iter()
            .map(home)
            .collect::<Result<_>>()?;
        Ok(Self {
            community,
            next_terms: None,
            ceiling: agreed.peak,
            slot: 0,
            balance: LiveBalance::default(),
            headrooms: vec![None; homes.len()],
            terms: agreed.terms,
            homes,
        })
    }

    /// Goes on to the first slot that starts at or after this time, or else to the day's end.
    pub fn live_until(&mut self, time: Option<TimeOfDay>, delay_minutes: u32) -> Result<()> {
        let day = self.terms.day.clone();
        let every = (REPLAN_MINUTES / day.slot_minutes()).max(1) as usize;
        let steps = (day.slot_minutes() / delay_minutes).max(1);
        while self.slot < day.slots() && time.is_none_or(|it| day.clock(self.slot) < it) {
            if self.slot.is_multiple_of(every) {
                self.replan()?;
            }
            let (slot, homes) = (self.slot, &mut self.homes);
            homes.iter_mut().for_each(|it| it.begin_slot(slot));
            let watts = |per_slot: f64| (per_slot / day.slot_hours()).round() as i64;
            for _ in 0..steps {
                let heard = std::mem::take(&mut self.balance);
                for (home, headroom) in homes.iter_mut().zip(&mut self.headrooms) {
                    home.step(
                        slot,
                        steps.into(),
                        headroom.map(|it| heard.part_w(it) * day.slot_hours()),
                    );
                    *headroom = home
                        .headroom(slot, steps.into(), heard.power_w as f64)
                        .map(watts);
                    self.balance
                        .add(watts(home.reported_power(slot)), *headroom);
                }
            }
            homes.iter_mut().for_each(|it| it.end_slot(&day, slot));
            self.slot += 1;
        }
        Ok(())
    }

    /// Returns the histories with the part of today that is over.
    pub fn pasts_so_far(&self, pasts: &[HomePast]) -> Vec<HomePast> {
        let mut pasts = pasts.to_vec();
        self.add_to(
            &mut pasts,
            |home| if home.has_agent { self.slot } else { 0 },
        );
        pasts
    }

    /// Returns the states in which the homes expect to start tomorrow.
    pub fn carries(&self) -> Result<BTreeMap<HouseholdId, Carry>> {
        let carry = |it: &LivingHome| Ok((it.member.id.clone(), it.next_carry(&self.terms)?));
        self.homes.iter().map(carry).collect()
    }

    pub fn learn_of(&mut self, tomorrow: Option<&AgreedDay>) {
        self.next_terms = tomorrow.map(|it| it.terms.clone());
        for home in &mut self.homes {
            home.next = tomorrow
                .and_then(|it| it.homes.get(&home.member.id))
                .cloned();
        }
    }

    pub fn end(self, pasts: &mut [HomePast]) -> Result<EndedDay> {
        self.add_to(pasts, |_| self.slot);
        let mut errors = vec![Wh(0); self.slot];
        for home in &self.homes {
            let (real, forecast) = (&home.real, &home.declared.forecast);
            ([&real.load, &forecast.generation].into_iter().flatten())
                .for_each(|it| add_load(&mut errors, it));
            ([&forecast.load, &real.generation].into_iter().flatten())
                .for_each(|it| subtract_load(&mut errors, it));
        }
        let stores = self
            .homes
            .iter()
            .map(|it| (it.member.id.clone(), it.course.stores.clone()));
        Ok(EndedDay {
            handover: stores.collect(),
            carries: self.carries()?,
            error: errors.into_iter().map(Wh::abs).sum(),
            terms: self.terms,
            homes: self.homes,
        })
    }

    /// Every home first says what it now expects, and then all plan against the sum.
    fn replan(&mut self) -> Result<()> {
        let terms = (&self.terms, self.next_terms.as_ref());
        self.homes.iter_mut().for_each(|it| it.look_ahead(terms));
        let mut total = vec![Wh(0); self.terms.day.slots_with_next()];
        self.homes
            .iter()
            .for_each(|it| add_load(&mut total, &it.told));
        let count = |is: fn(&LivingHome) -> bool| self.homes.iter().filter(|it| is(it)).count();
        let (storing, planning) = (
            count(|it| !it.batteries.is_empty()),
            count(|it| it.real_planner.is_flexible()),
        );
        let equipped = (self.homes.par_iter_mut()).filter(|it| it.real_planner.is_flexible());
        equipped.try_for_each(|home| {
            let community = CommunityView {
                total: &total,
                told: &[],
                peers: if home.batteries.is_empty() {
                    planning
                } else {
                    storing
                },
                ceiling: self.ceiling,
            };
            home.replan(terms, community)
        })
    }

    fn add_to(&self, pasts: &mut [HomePast], slots: impl Fn(&LivingHome) -> usize) {
        let day = &self.terms.day;
        let outdoor_c = self.community.outdoor_c(day.date()).ok().flatten();
        for home in self
            .homes
            .iter()
            .filter(|it| !it.is_filled && slots(it) > 0)
        {
            if let Ok(at) = pasts.binary_search_by(|it| it.member.id.cmp(&home.member.id)) {
                pasts[at].add(day, &home.real, slots(home), outdoor_c.clone());
            }
        }
    }
}
