//! The at-home page and its API. Their data stays on the agent, and is never sent to the operator.

mod change;
mod plan;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use anyhow::Result;
use axum::Router;
use wattcommons_model::HouseholdId;
use wattcommons_runtime::http::Token;
use wattcommons_runtime::openapi::Operation;
use wattcommons_web::{Entrance, Identity, Problem, Routes, Site, Templates};

use crate::Memory;

const FORM_BYTES: usize = 64 << 10;
const TEMPLATES: &[(&str, &str)] = &[
    ("home.html", include_str!("../templates/home.html")),
    ("needs.html", include_str!("../templates/needs.html")),
];

pub struct AtHome {
    /// The at-home site. The agent's token opens all of its homes, and a sign-in link made for one
    /// household opens only that home.
    pub site: Site,
    hearth: Arc<Hearth>,
}

/// The state that the at-home views share.
struct Hearth {
    memory: Memory,
    homes: BTreeSet<HouseholdId>,
    changing: Mutex<()>,
}

impl AtHome {
    pub fn new(
        community: &str,
        memory: Memory,
        homes: BTreeSet<HouseholdId>,
        token: Option<Token>,
    ) -> Self {
        let entrance = Entrance {
            base: "/home",
            role: "At home",
            community: community.to_owned(),
            hint: "It is in the file that this home's agent was given as --token-file.",
            tabs: &[],
            neighbour: None,
        };
        let gate = move |given: &str| {
            let known = token.as_ref().is_some_and(|it| it.is(given.as_bytes()));
            Ok(known.then_some(Identity::Owner))
        };
        Self {
            site: Site::new(entrance, Templates::new(TEMPLATES), gate),
            hearth: Arc::new(Hearth {
                memory,
                homes,
                changing: Mutex::default(),
            }),
        }
    }

    pub fn routes(&self) -> Router {
        self.table().finish()
    }

    /// Describes the API routes.
    pub fn operations(&self) -> Vec<Operation> {
        self.table().operations("home")
    }

    fn table(&self) -> Routes<Hearth> {
        Routes::new(&self.site, self.hearth.clone())
            .view("/v1/home", "", "home.html", plan::view)
            .about("A home's plan, and the needs that its next plan will go by")
            .action("/v1/home/needs", change::make)
            .about("Change a device's needs, from the next plan on")
            .form("/needs", FORM_BYTES, change::form)
    }
}

impl Hearth {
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
            .ok_or_else(|| Problem::absent("there is no such home here"))
    }
}
