//! Where a home stands in the day-ahead market: which day is in play, and which of its plans holds.

use anyhow::{Context, Result, bail, ensure};
use jiff::civil::Date;
use tracing::info;
use wattcommons_devices::Home;
use wattcommons_journal::Write;
use wattcommons_model::HouseholdId;
use wattcommons_model::sharing::{MemberList, OwnContract, peak_w};
use wattcommons_planner::Plan;
use wattcommons_protocol::{Hash, MarketEvent, MarketRecord, Notice, Opening};

use super::day::DayInPlay;
use crate::AgentConfig;
use crate::memory::{
    AgentStore, AnnouncedWeather, DeclaredDay, MarketHours, PlannedDay, StandingPlan,
};

pub struct DayAheadPlayer {
    pub id: HouseholdId,
    pub day: Option<DayInPlay>,
    /// The standing of the day that the home heard of last.
    latest: Option<StandingPlan>,
}

impl DayAheadPlayer {
    pub fn load(id: HouseholdId, memory: &AgentStore) -> Result<Self> {
        Ok(Self {
            latest: memory.latest(&id)?,
            day: None,
            id,
        })
    }

    /// The day that the home has declared for, if it has not heard how it ended.
    pub fn unfinished(&self) -> Option<Date> {
        self.latest
            .filter(|standing| !standing.closed)
            .map(|standing| standing.date)
    }

    /// Loads the notice's day as the day in play, and returns whether the home has declared for it.
    pub fn recall(&mut self, notice: &Notice, memory: &AgentStore) -> Result<bool> {
        if self
            .day
            .as_ref()
            .is_some_and(|day| day.opening == notice.opening)
        {
            return Ok(true);
        }
        let setup = memory
            .setup(&self.id, notice.date)?
            .filter(|setup| setup.opening == notice.opening);
        let Some(setup) = setup else { return Ok(false) };
        self.day = Some(DayInPlay::new(setup)?);
        Ok(true)
    }

    pub fn begin(
        &mut self,
        notice: &Notice,
        (opened, contract): (&MarketRecord, Option<&OwnContract>),
        yesterday: Option<Hash>,
        config: &AgentConfig,
        memory: &AgentStore,
        writes: &mut Vec<Write>,
    ) -> Result<()> {
        let MarketEvent::Opened(opening) = &opened.event else {
            bail!("the notice holds no terms")
        };
        ensure!(
            opened.hash() == notice.opening && opening.terms.day.date() == notice.date,
            "the terms are for another day"
        );
        let mut terms = opening.terms.clone();
        if let Some((members, contract)) = terms.members_mut().zip(contract) {
            *members = MemberList::of_one(&self.id, contract.clone());
        }
        terms.check().context("the operator's terms")?;
        let home = describe(&self.id, opening, config, writes)?;
        let home = memory.as_changed(home, &opening.terms.day, writes)?;
        let home = memory.as_learnt(home, &opening.terms.day)?;
        let eve = notice.date.yesterday()?;
        // The devices follow the plan that the home holds, even if a new journal knows nothing of it.
        let (held, is_final) = memory.standing_plan(&self.id, eve)?;
        let yesterday = yesterday.or(held.filter(|_| is_final));
        let before = self.planned_day(eve, yesterday, memory, writes)?;
        let carry = before
            .as_ref()
            .map(|it| crate::departures::carry_into(&home, it));
        let mut carry = carry.unwrap_or_default();
        let month_peak_w = before
            .filter(|_| notice.date.day() > 1)
            .map(|it| peak_w(&it.terms.day, &it.household.load(&it.plan)).max(it.month_peak_w));
        memory.kept(&self.id)?.correct(&mut carry, eve, &home);
        let setup = DeclaredDay {
            opening: notice.opening,
            terms,
            home,
            carry,
            month_peak_w: month_peak_w.unwrap_or(0),
        };
        let setup_writes = setup.writes();
        self.day = Some(DayInPlay::new(setup)?);
        let standing = StandingPlan {
            date: notice.date,
            plan: None,
            as_of: notice.head.number,
            closed: false,
        };
        writes.extend(setup_writes.into_iter().chain([standing.write(&self.id)]));
        // Only a live operator sets a deadline, and only its clock is worth comparing with.
        let hours = opening.deadline.map(|deadline| MarketHours {
            date: notice.date,
            opened: opened.at,
            deadline: deadline.max(opened.at),
        });
        writes.extend(hours.map(|it| it.write(&self.id)));
        self.latest = Some(standing);
        Ok(())
    }

    /// Returns the day from which the next one starts. `plan` is the plan that stood according to
    /// the operator, in case the home never heard the outcome.
    fn planned_day(
        &self,
        date: Date,
        plan: Option<Hash>,
        memory: &AgentStore,
        writes: &mut Vec<Write>,
    ) -> Result<Option<PlannedDay>> {
        let Some(day) = plan
            .map(|digest| memory.day_with(&self.id, date, digest))
            .transpose()?
            .flatten()
        else {
            return Ok(None);
        };
        if let Some(standing) = self
            .latest
            .filter(|standing| standing.date == date && !standing.closed)
        {
            writes.push(
                StandingPlan {
                    plan,
                    closed: true,
                    ..standing
                }
                .write(&self.id),
            );
        }
        Ok(Some(day))
    }

    pub fn load_standing_plan(
        &mut self,
        digest: Hash,
        notice: &Notice,
        memory: &AgentStore,
    ) -> Result<Plan> {
        ensure!(
            self.recall(notice, memory)?,
            "this agent's data folder holds no declaration for the day"
        );
        let day = self.day.as_mut().context("no day is in play")?;
        let plan = match day.plans.iter().find(|(known, _)| *known == digest) {
            Some((_, plan)) => plan.clone(),
            None => memory
                .plan(&self.id, notice.date, digest)?
                .context("the operator names a plan that this home never offered")?,
        };
        // The latest offer stays in memory, because it may not be on disk yet when a delayed
        // question arrives in the same batch.
        let offer = day.plans.pop().filter(|(known, _)| *known != digest);
        day.plans = [(digest, plan.clone())].into_iter().chain(offer).collect();
        Ok(plan)
    }

    /// Records which plan stands, unless the notice is older than what the home knows.
    pub fn note(
        &mut self,
        notice: &Notice,
        plan: Option<Hash>,
        closed: bool,
        memory: &AgentStore,
        writes: &mut Vec<Write>,
    ) -> Result<bool> {
        let is_latest = self.latest.is_some_and(|latest| latest.date == notice.date);
        let known = if is_latest {
            self.latest
        } else {
            memory.standing(&self.id, notice.date)?
        };
        let standing = StandingPlan {
            date: notice.date,
            plan,
            as_of: notice.head.number,
            closed,
        };
        if known.is_some_and(|known| {
            known == standing || (!closed && (known.closed || known.as_of > standing.as_of))
        }) {
            return Ok(false);
        }
        writes.push(standing.write(&self.id));
        if is_latest {
            self.latest = Some(standing);
        }
        Ok(true)
    }

    pub fn report_outcome(
        &mut self,
        standing: Option<Hash>,
        notice: &Notice,
        config: &AgentConfig,
        memory: &AgentStore,
    ) -> Result<()> {
        let digest = standing.context("the market closed without this home's declaration")?;
        let plan = self.load_standing_plan(digest, notice, memory)?;
        info!(household = %self.id, date = %notice.date, "the plan is final");
        for shortfall in self
            .day
            .iter()
            .flat_map(|day| day.household.shortfalls(&plan))
        {
            config.metrics.shortfalls.inc();
            info!(household = %self.id, date = %notice.date, "shortfall: {shortfall}");
        }
        Ok(())
    }
}

/// Returns the home in the announced weather, which is kept for later forecasts to learn from.
fn describe(
    id: &HouseholdId,
    opening: &Opening,
    config: &AgentConfig,
    writes: &mut Vec<Write>,
) -> Result<Home> {
    let (homes, day) = (&config.homes, &opening.terms.day);
    let weather = AnnouncedWeather::of(opening);
    if weather == AnnouncedWeather::default() {
        return homes.home(id, day);
    }
    let home = homes.home_in_weather(id, day, &weather)?;
    writes.push(weather.write(id, day.date()));
    Ok(home)
}
