//! The at-home page and its API. Their data stays on the agent, and is never sent to the operator.

mod change;
mod departure;
mod form;
mod plan;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use anyhow::Result;
use axum::Router;
use wattcommons_language::phrase;
use wattcommons_model::HouseholdId;
use wattcommons_runtime::http::Token;
use wattcommons_runtime::openapi::Operation;
use wattcommons_web::{Identity, RequestError, Routes, Site, SiteConfig, Templates};

use crate::AgentStore;
pub use form::read_time;

const FORM_BYTES: usize = 64 << 10;

pub struct AtHome {
    /// The at-home site. The agent's token opens all of its homes, and a sign-in link made for one
    /// household opens only that home.
    pub site: Site,
    state: Arc<AtHomeState>,
}

/// The state that the at-home views share.
pub struct AtHomeState {
    memory: AgentStore,
    homes: BTreeSet<HouseholdId>,
    changing: Mutex<()>,
}

impl AtHome {
    pub const TEMPLATES: &[(&str, &str)] = &[
        ("home.html", include_str!("../templates/home.html")),
        ("needs.html", include_str!("../templates/needs.html")),
    ];

    pub fn new(
        community: &str,
        memory: AgentStore,
        homes: BTreeSet<HouseholdId>,
        token: Option<Token>,
    ) -> Self {
        let check_token = move |given: &str| {
            let known = token.as_ref().is_some_and(|it| it.is(given.as_bytes()));
            Ok(known.then_some(Identity::Owner))
        };
        Self::on(
            Site::new(
                Self::site_config(community),
                Templates::new(Self::TEMPLATES),
                check_token,
            ),
            memory,
            homes,
        )
    }

    /// Puts the page on a site that has other pages too.
    pub fn on(site: Site, memory: AgentStore, homes: BTreeSet<HouseholdId>) -> Self {
        Self {
            site,
            state: Arc::new(AtHomeState {
                memory,
                homes,
                changing: Mutex::default(),
            }),
        }
    }

    pub fn site_config(community: &str) -> SiteConfig {
        SiteConfig {
            base: "/home",
            role: phrase("At home"),
            community: community.to_owned(),
            hint: phrase("It is in the file that this home's agent was given as --token-file."),
            is_translated: true,
            ..SiteConfig::default()
        }
    }

    pub fn routes(&self) -> Router {
        self.table().finish()
    }

    /// Describes the API routes.
    pub fn operations(&self) -> Vec<Operation> {
        self.table().operations("home")
    }

    pub fn table(&self) -> Routes<AtHomeState> {
        Routes::new(&self.site, self.state.clone())
            .view("/v1/home", "", "home.html", plan::view)
            .about("A home's plan, and the needs that its next plan will go by")
            .action("/v1/home/needs", change::make)
            .about("Change a device's needs, from the next plan on")
            .form("/needs", FORM_BYTES, form::take)
    }
}

impl AtHomeState {
    fn homes_of<'a>(&'a self, who: &'a Identity) -> impl Iterator<Item = &'a HouseholdId> {
        let homes = self.homes.iter();
        homes.filter(move |id| who.may_see(id.as_str()))
    }

    /// Returns the home `wanted` if this visitor may open it, or the visitor's first home if none
    /// is named.
    fn choose(&self, who: &Identity, wanted: Option<&HouseholdId>) -> Result<HouseholdId> {
        let mut homes = self.homes_of(who);
        let found = homes.find(|id| wanted.is_none_or(|wanted| wanted == *id));
        found
            .cloned()
            .ok_or_else(|| RequestError::absent(phrase("there is no such home here")))
    }
}
