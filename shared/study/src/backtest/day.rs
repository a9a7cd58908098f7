//! One simulated day of the whole community, a few minutes at a time.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;
use household_agent::AgentStore;
use jiff::{SignedDuration, Timestamp};
use rayon::prelude::*;
use wattcommons_community::Community;
use wattcommons_market::TradingPlan;
use wattcommons_model::{HouseholdId, Terms, TimeOfDay, Wh, add_load, subtract_load};
use wattcommons_protocol::{CommunityOutlook, LiveReport};

use super::devices::Step;
use super::home::LivingHome;
use super::negotiation::AgreedDay;
use super::past::HomePast;

/// The agents decide at least this often. Live ones do so every minute, and so answer sooner.
pub(super) const STEP_MINUTES: u32 = 3;
const MOMENT: SignedDuration = SignedDuration::from_millis(1);

pub(super) struct LivedDay<'a> {
    community: &'a Community,
    pub terms: Terms,
    pub homes: Vec<LivingHome>,
    /// The first slot that is not over.
    slot: usize,
    /// What the operator knows: the plans of today and perhaps tomorrow, and the latest reports.
    plans: Vec<TradingPlan>,
    reports: HashMap<HouseholdId, LiveReport>,
    outlook: Option<CommunityOutlook>,
}

impl<'a> LivedDay<'a> {
    /// `before` is the day that has just ended. `is_last` says that no day follows.
    pub fn begin(
        (community, memory): (&'a Community, &AgentStore),
        mut agreed: AgreedDay,
        pasts: &[HomePast],
        before: Option<Self>,
        is_last: bool,
    ) -> Result<Self> {
        let before = before.into_iter().flat_map(|it| it.homes);
        let mut before: BTreeMap<_, _> = before.map(|it| (it.member.id.clone(), it)).collect();
        let members = pasts.iter().filter_map(|HomePast { member, .. }| {
            let declared = (member, agreed.homes.remove(&member.id)?);
            Some((declared, before.remove(&member.id)))
        });
        let (members, terms) = (Vec::from_iter(members), agreed.terms);
        let home = |(declared, before)| {
            let mut home = LivingHome::new((community, memory), &terms, declared, before, is_last)?;
            home.wake(&terms.day);
            Ok(home)
        };
        Ok(Self {
            homes: members.into_par_iter().map(home).collect::<Result<_>>()?,
            community,
            terms,
            slot: 0,
            plans: vec![agreed.plan],
            reports: HashMap::new(),
            outlook: None,
        })
    }

    /// Goes on to the first slot that starts at or after this time, or else to the day's end.
    pub fn live_until(&mut self, time: Option<TimeOfDay>) -> Result<()> {
        let day = self.terms.day.clone();
        let steps = day.slot_minutes().div_ceil(STEP_MINUTES);
        let length = SignedDuration::from_mins(day.slot_minutes().into()) / steps as i32;
        while self.slot < day.slots() && time.is_none_or(|it| day.clock(self.slot) < it) {
            for number in 0..steps {
                let now = day.slot_start(self.slot) + length * number as i32;
                let step = Step {
                    day: &day,
                    slot: self.slot,
                    passed: f64::from(number + 1) / f64::from(steps),
                    hours: day.slot_hours() / f64::from(steps),
                };
                self.step(step, now, now + length - MOMENT)?;
            }
            self.slot += 1;
        }
        Ok(())
    }

    /// Lets each agent store what its sensors show, as it does every few minutes when it runs live.
    pub fn save(&mut self) -> Result<()> {
        let now = self.terms.day.slot_start(self.slot);
        let mut agents = self.homes.iter_mut().flat_map(|it| &mut it.agent);
        agents.try_for_each(|it| it.save(now))
    }

    pub fn learn_of(&mut self, tomorrow: &AgreedDay) {
        self.plans.push(tomorrow.plan.clone());
    }

    /// Returns the sum over the slots of the error in the forecast of the community's total.
    pub fn forecast_error(&self) -> Wh {
        let mut errors = vec![Wh(0); self.slot];
        for LivingHome { real, forecast, .. } in &self.homes {
            ([&real.load, &forecast.generation].into_iter().flatten())
                .for_each(|it| add_load(&mut errors, it));
            ([&forecast.load, &real.generation].into_iter().flatten())
                .for_each(|it| subtract_load(&mut errors, it));
        }
        errors.into_iter().map(Wh::abs).sum()
    }

    pub fn add_to(&self, pasts: &mut [HomePast]) {
        let day = &self.terms.day;
        let outdoor_c = self.community.outdoor_c(day.date()).ok().flatten();
        for home in self.homes.iter().filter(|it| !it.is_filled) {
            if let Ok(at) = pasts.binary_search_by(|it| it.member.id.cmp(&home.member.id)) {
                pasts[at].add(day, &home.real, outdoor_c.clone());
            }
        }
    }

    /// The agents report the step before, the operator adds the reports up, and those who answer the
    /// balance decide again. Then the devices run until `end`.
    fn step(&mut self, step: Step<'_>, now: Timestamp, end: Timestamp) -> Result<()> {
        let name = self.community.name();
        let decide = |home: &mut LivingHome| {
            let agent = home.agent.as_mut();
            agent.map_or(Ok(None), |it| it.decide(name, self.outlook.as_ref(), now))
        };
        let reports: Result<Vec<_>> = self.homes.par_iter_mut().map(decide).collect();
        let reports = reports?.into_iter().flatten();
        (self.reports).extend(reports.map(|it| (it.household.clone(), it)));
        self.outlook = TradingPlan::outlook(&self.plans, name, &self.reports, now);
        self.homes.par_iter_mut().try_for_each(|home| {
            let report = self.reports.get(&home.member.id);
            let answers = report.is_some_and(|it| it.headroom_w.is_some());
            if let Some(agent) = home.agent.as_mut().filter(|_| answers) {
                agent.decide(name, self.outlook.as_ref(), now + MOMENT)?;
            }
            home.run(step, end);
            Ok(())
        })
    }
}
