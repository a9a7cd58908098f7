//! One day's market, played by the real services on the homes' forecasts.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use household_agent::Homes;
use wattcommons_community::{Community, HomeSeries};
use wattcommons_devices::{Home, Solver};
use wattcommons_feedback::{Progress, ProgressSink, bad_input};
use wattcommons_forecast::HistoryGap;
use wattcommons_host::{Host, HostSetup, Stores};
use wattcommons_keys::Secrets;
use wattcommons_model::{Day, HouseholdId, Terms, Wh};
use wattcommons_planner::{Carry, Plan};

use super::past::HomePast;

/// The homes as they expect to be on a day, each with the state in which it expects to start. Their
/// plans are still empty.
pub(super) struct Declared(BTreeMap<HouseholdId, (AgreedHome, Carry)>);

pub(super) struct AgreedDay {
    pub terms: Terms,
    pub homes: BTreeMap<HouseholdId, AgreedHome>,
    /// The highest total of the plans.
    pub peak: Wh,
}

#[derive(Clone)]
pub(super) struct AgreedHome {
    pub forecast: HomeSeries,
    /// What the home's history lacked for that forecast.
    pub gap: Option<HistoryGap>,
    pub home: Home,
    pub plan: Plan,
}

impl Declared {
    pub fn forecast(
        community: &Community,
        day: &Day,
        pasts: &[HomePast],
        carries: &BTreeMap<HouseholdId, Carry>,
    ) -> Result<Self> {
        let outdoor_c = community.outdoor_c(day.date())?;
        let home = |past: &HomePast| {
            let (forecast, gap) = past.forecast(community, day, outdoor_c.as_deref());
            let home = community.home_with(&past.member, day, forecast.clone())?;
            let carry = carries.get(&home.id).cloned().unwrap_or_default();
            let plan = Plan {
                devices: Vec::new(),
            };
            Ok((
                home.id.clone(),
                (
                    AgreedHome {
                        forecast,
                        gap,
                        home,
                        plan,
                    },
                    carry,
                ),
            ))
        };
        let members = pasts.iter().filter(|it| it.member.belongs_on(day.date()));
        members.map(home).collect::<Result<_>>().map(Self)
    }
}

impl Homes for Declared {
    fn home(&self, id: &HouseholdId, _: &Day) -> Result<Home> {
        Ok(self.0.get(id).context("it is not a member")?.0.home.clone())
    }

    fn start(&self, id: &HouseholdId, _: &Day) -> Option<Carry> {
        Some(self.0.get(id)?.1.clone())
    }
}

/// Hides a market's rounds, which would take the place of the back-test's own progress.
struct Quiet;

impl ProgressSink for Quiet {
    fn status(&self, _: String) {}

    fn note(&self, _: String) {}
}

/// The services are new for each day, so that a long run needs no more memory than a short one.
pub(super) async fn negotiate(
    community: &Community,
    terms: Terms,
    declared: Declared,
    seed: u64,
) -> Result<AgreedDay> {
    let (mut played, ids) = (terms.clone(), Vec::from_iter(declared.0.keys().cloned()));
    // The bound on the planned cost says nothing of the real one.
    played.market.max_probes = 0;
    for (id, listed) in played
        .members_mut()
        .into_iter()
        .flat_map(|it| &mut it.homes)
    {
        let has_devices = declared
            .0
            .get(id)
            .is_some_and(|it| !it.0.home.devices.is_empty());
        if !listed.has_agent && has_devices {
            return Err(bad_input(crate::simulation::unplannable(id)));
        }
        // Such a home declares the forecast that settlement would make for it.
        listed.has_agent = true;
    }
    let declared = Arc::new(declared);
    let mut host = Host::start(HostSetup {
        secrets: Secrets::generate(community.name(), ids.iter().cloned()),
        stores: Stores::memory(),
        nats: None,
        solver: Solver::default(),
        homes: declared.clone(),
    })
    .await?;
    let members = ids
        .iter()
        .map(|id| (id.clone(), vec![id.to_string()]))
        .collect();
    let game = host
        .negotiate(played, members, seed, &Progress::new(Quiet))
        .await;
    let agreed = game.and_then(|game| {
        let homes = game.players().iter().map(|it| {
            let day = host
                .memory
                .day_with(&it.id, game.date(), it.standing.digest())?;
            let day = day.with_context(|| format!("{} made no plan for {}", it.id, game.date()))?;
            Ok((
                it.id.clone(),
                AgreedHome {
                    plan: day.plan,
                    ..declared.0[&it.id].0.clone()
                },
            ))
        });
        Ok(AgreedDay {
            homes: homes.collect::<Result<_>>()?,
            peak: game.total().iter().copied().fold(Wh(0), Wh::max),
            terms,
        })
    });
    host.stop().await;
    agreed
}
