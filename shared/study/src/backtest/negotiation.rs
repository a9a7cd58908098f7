//! One day's market, played by the real services on the homes' forecasts.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use household_agent::Homes;
use jiff::civil::Date;
use wattcommons_community::{Community, HomeSeries};
use wattcommons_devices::{Home, Solver};
use wattcommons_feedback::{Progress, bad_input};
use wattcommons_forecast::HistoryGap;
use wattcommons_host::{Host, HostSetup, Stores};
use wattcommons_journal::Store;
use wattcommons_keys::Secrets;
use wattcommons_market::TradingPlan;
use wattcommons_model::{Day, HouseholdId, Terms};
use wattcommons_runtime::blocking;

use super::past::HomePast;

/// The homes as they expect to be on a day.
struct Declared(BTreeMap<HouseholdId, (AgreedHome, Home)>);

pub(super) struct AgreedDay {
    pub terms: Terms,
    pub homes: BTreeMap<HouseholdId, AgreedHome>,
    /// The day as the operator knows it. The agents keep their own plans.
    pub plan: TradingPlan,
}

#[derive(Clone)]
pub(super) struct AgreedHome {
    pub forecast: HomeSeries,
    /// What the home's history lacked for that forecast.
    pub gap: Option<HistoryGap>,
}

impl Declared {
    fn forecast(community: &Community, day: &Day, pasts: &[HomePast]) -> Result<Self> {
        let outdoor_c = community.outdoor_c(day.date())?;
        let home = |past: &HomePast| {
            let (forecast, gap) = past.forecast(community, day, outdoor_c.as_deref());
            let home = community.home_with(&past.member, day, forecast.clone())?;
            Ok((home.id.clone(), (AgreedHome { forecast, gap }, home)))
        };
        let members = pasts.iter().filter(|it| it.member.belongs_on(day.date()));
        members.map(home).collect::<Result<_>>().map(Self)
    }
}

impl Homes for Declared {
    fn home(&self, id: &HouseholdId, _: &Day) -> Result<Home> {
        Ok(self.0.get(id).context("it is not a member")?.1.clone())
    }
}

/// The journals are new for each day, so that a long run needs no more memory than a short one. The
/// agents keep their store.
pub(super) async fn negotiate(
    community: &Community,
    (date, pasts): (Date, &[HomePast]),
    agents: &Store,
    seed: u64,
) -> Result<AgreedDay> {
    let terms = community.terms(date)?;
    let declared = blocking(|| Declared::forecast(community, &terms.day, pasts))?;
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
            .is_some_and(|it| !it.1.devices.is_empty());
        if !listed.has_agent && has_devices {
            return Err(bad_input(crate::simulation::unplannable(id)));
        }
        // Such a home declares the forecast that settlement would make for it.
        listed.has_agent = true;
    }
    let declared = Arc::new(declared);
    let mut host = Host::start(HostSetup {
        secrets: Secrets::generate(community.name(), ids.iter().cloned()),
        stores: Stores::memory_beside(agents.clone()),
        nats: None,
        solver: Solver::default(),
        homes: declared.clone(),
    })
    .await?;
    let members = ids
        .iter()
        .map(|id| (id.clone(), vec![id.to_string()]))
        .collect();
    let negotiated = host
        .negotiate(played, members, seed, &Progress::silent())
        .await;
    let plan = negotiated.and_then(|()| Ok(TradingPlan::of(&*host.day(terms.day.date())?)));
    host.stop().await;
    let homes = declared.0.iter().map(|(id, it)| (id.clone(), it.0.clone()));
    Ok(AgreedDay {
        plan: plan?,
        homes: homes.collect(),
        terms,
    })
}
