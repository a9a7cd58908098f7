//! The manager's and the members' pages, and the JSON API beneath them.

mod bills;
mod days;
mod findings;
mod household;
mod negotiation;
mod play;
mod readings;
mod replay;
mod report;
mod shelf;
mod statements;
mod tokens;
mod totals;
mod trades;

use std::sync::Arc;

use axum::Router;
use wattcommons_runtime::http::Token;
use wattcommons_web::{Entrance, Nothing, Routes, Site, Templates};

use crate::Service;
use crate::api::UPLOAD_BYTES;
pub use report::Report;
use shelf::Shelf;
pub use tokens::Tokens;

const FORM_BYTES: usize = 16 << 10;
const OPENAPI: &str = include_str!("../../../docs/openapi.json");

macro_rules! templates {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../templates/", $name)))),*] };
}

const TEMPLATES: &[(&str, &str)] = templates!(
    "bills.html",
    "day.html",
    "days.html",
    "figures.html",
    "findings.html",
    "household.html",
    "journal.html",
    "readings.html",
    "report.html",
    "statement.html",
    "statements.html",
    "trades.html"
);

pub struct Console {
    pub manager: Site,
    /// The members' site, on which a visitor is identified by a household's id.
    pub member: Site,
    desk: Arc<Desk>,
}

/// The state that all of the console's views share.
struct Desk {
    service: Service,
    shelf: Shelf,
    tokens: Tokens,
}

impl Console {
    /// Builds the manager's and the members' sites. Findings come from the service's own audit, so
    /// [`Service::run`] must be running.
    pub fn new(community: &str, service: &Service, manager: Token) -> Self {
        let desk = Arc::new(Desk {
            service: service.clone(),
            shelf: Shelf::new(service.books().clone()),
            tokens: Tokens::new(service.books().clone()),
        });
        let for_manager = Entrance {
            base: "/manager",
            role: "Manager",
            community: community.to_owned(),
            hint: "It is in the file manager.token, in the community's keys folder.",
            tabs: &[
                ("Market", ""),
                ("Days", "/days"),
                ("Statements", "/statements"),
                ("Readings", "/readings"),
                ("Findings", "/findings"),
            ],
            neighbour: Some(("I am a member", "/member")),
        };
        let for_member = Entrance {
            base: "/member",
            role: "Member",
            community: community.to_owned(),
            hint: "Your community's manager gives you your token.",
            tabs: &[],
            neighbour: Some(("I am the manager", "/manager")),
        };
        let (templates, gate) = (Templates::new(TEMPLATES), desk.clone());
        Self {
            manager: Site::new(for_manager, templates.clone(), move |token| {
                Ok(manager.is(token.as_bytes()).then(String::new))
            }),
            member: Site::new(for_member, templates, move |token| {
                Ok(gate.tokens.whose(token)?.map(String::from))
            }),
            desk,
        }
    }

    #[rustfmt::skip]
    pub fn routes(&self) -> Router {
        let manager = Routes::new(&self.manager, self.desk.clone())
            .page("", "day.html", negotiation::latest)
            .view("/v1/days", "/days", "days.html", days::list)
            .view("/v1/days/{date}", "/days/{date}", "day.html", negotiation::on_day)
            .view("/v1/days/{date}/bills", "/days/{date}/bills", "bills.html", bills::list)
            .view("/v1/days/{date}/trades", "/days/{date}/trades", "trades.html", trades::list)
            .view("/v1/days/{date}/household", "/days/{date}/household", "household.html", household::any)
            .view("/v1/days/{date}/journal", "/days/{date}/journal", "journal.html", replay::at_move)
            .view("/v1/statements", "/statements", "statements.html", statements::list)
            .view("/v1/statements/household", "/statements/household", "statement.html", statements::any)
            .download("/statements.csv", statements::csv)
            .view("/v1/findings", "/findings", "findings.html", findings::list)
            .view("/v1/held", "/readings", "readings.html", readings::held)
            .action("/v1/held", readings::resolve)
            .action("/v1/tokens/issue", tokens::issue)
            .action("/v1/tokens/revoke", tokens::revoke)
            .form("/held", FORM_BYTES, readings::resolve_form)
            .form("/upload", UPLOAD_BYTES, readings::upload_form)
            .form("/tokens", FORM_BYTES, tokens::form)
            .json("/v1/openapi.json", |_, _, Nothing {}| Ok(serde_json::from_str::<&serde_json::value::RawValue>(OPENAPI)?));
        let member = Routes::new(&self.member, self.desk.clone())
            .view("/v1/member/statement", "", "statement.html", statements::own)
            .view("/v1/member/days/{date}", "/days/{date}", "household.html", household::own);
        manager.finish().merge(member.finish()).merge(self.member.as_front_page())
    }
}
