//! The manager's and the members' pages, and the JSON API beneath them.

mod cache;
mod day_row;
mod day_summary;
mod market_summary;
mod play;
mod problems;
mod report;
mod rows;
mod sharing;
mod state;
mod templates;
mod tokens;
mod totals;
mod upload;
mod views;

use std::sync::Arc;

use axum::Router;
use wattcommons_runtime::http::Token;
use wattcommons_runtime::openapi::Operation;
use wattcommons_web::{Identity, NoArguments, Routes, Site, SiteConfig, Templates};

use cache::DayCache;
pub use market_summary::MarketSummary;
pub use report::HtmlReport;
pub use state::Bookkeeper;
use state::ConsoleState;
use templates::TEMPLATES;
pub use tokens::Tokens;
pub use upload::{UPLOAD_BYTES, Upload, UploadedFiles};
use views::{bills, days, findings, household, negotiation, readings, replay, statements, trades};

const FORM_BYTES: usize = 16 << 10;
/// The description of all three services, which a test generates from their routes.
const OPENAPI: &str = include_str!("../../../docs/openapi.json");

pub struct Console {
    pub manager: Site,
    /// The members' site, on which a visitor is identified by a household's id.
    pub member: Site,
    state: Arc<ConsoleState>,
}

impl Console {
    /// Builds the manager's and the members' sites. Findings come from the service's own audit, so
    /// that audit must be running.
    pub fn new(community: &str, service: impl Bookkeeper + 'static, manager: Token) -> Self {
        let console = Arc::new(ConsoleState {
            cache: DayCache::new(service.books().clone()),
            tokens: Tokens::new(service.books().clone()),
            service: Box::new(service),
        });
        let for_manager = SiteConfig {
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
        let for_member = SiteConfig {
            base: "/member",
            role: "Member",
            community: community.to_owned(),
            hint: "Your community's manager gives you your token.",
            tabs: &[],
            neighbour: Some(("I am the manager", "/manager")),
        };
        let (templates, checker) = (Templates::new(TEMPLATES), console.clone());
        Self {
            manager: Site::new(for_manager, templates.clone(), move |token| {
                Ok(manager.is(token.as_bytes()).then_some(Identity::Owner))
            }),
            member: Site::new(for_member, templates, move |token| {
                Ok(checker
                    .tokens
                    .whose(token)?
                    .map(|id| Identity::Named(id.into())))
            }),
            state: console,
        }
    }

    pub fn routes(&self) -> Router {
        let (manager, member) = (self.manager_routes(), self.member_routes());
        manager
            .finish()
            .merge(member.finish())
            .merge(self.member.as_front_page())
    }

    /// Describes the API routes.
    pub fn operations(&self) -> Vec<Operation> {
        let mut operations = self.manager_routes().operations("manager");
        operations.extend(self.member_routes().operations("member"));
        operations
    }

    #[rustfmt::skip]
    fn manager_routes(&self) -> Routes<ConsoleState> {
        Routes::new(&self.manager, self.state.clone())
            .page("", "day.html", negotiation::latest)
            .view("/v1/days", "/days", "days.html", days::list)
            .about("The days, the latest first")
            .view("/v1/days/{date}", "/days/{date}", "day.html", negotiation::on_day)
            .about("A day's negotiation as it stands, open or closed")
            .view("/v1/days/{date}/bills", "/days/{date}/bills", "bills.html", bills::list)
            .about("A closed day's bills")
            .view("/v1/days/{date}/trades", "/days/{date}/trades", "trades.html", trades::list)
            .about("A closed day's trades, and each home's deals")
            .view("/v1/days/{date}/household", "/days/{date}/household", "household.html", household::any)
            .about("One home's closed day")
            .view("/v1/days/{date}/journal", "/days/{date}/journal", "journal.html", replay::at_move)
            .about("A day after one of its moves, with the page of records that holds the move")
            .view("/v1/statements", "/statements", "statements.html", statements::list)
            .about("A month's statements")
            .view("/v1/statements/household", "/statements/household", "statement.html", statements::any)
            .about("One home's month")
            .download("/statements.csv", statements::csv)
            .view("/v1/findings", "/findings", "findings.html", findings::list)
            .about("The audit of the latest 28 days, the gravest first")
            .view("/v1/held", "/readings", "readings.html", readings::held)
            .about("Readings held for review, from the latest 31 provisional days")
            .action("/v1/held", readings::resolve)
            .about("Accept a held reading by giving its own energy, or replace it by giving another")
            .action("/v1/tokens/issue", views::tokens::issue)
            .about("Issue a member's token. The earlier one stops working")
            .action("/v1/tokens/revoke", views::tokens::revoke)
            .about("Revoke a member's token")
            .form("/held", FORM_BYTES, readings::resolve_form)
            .form("/upload", UPLOAD_BYTES, readings::upload_form)
            .form("/tokens", FORM_BYTES, views::tokens::form)
            .json("/v1/openapi.json", |_, _, NoArguments {}| Ok(serde_json::from_str::<&serde_json::value::RawValue>(OPENAPI)?))
            .about("This description")
    }

    #[rustfmt::skip]
    fn member_routes(&self) -> Routes<ConsoleState> {
        Routes::new(&self.member, self.state.clone())
            .view("/v1/member/statement", "", "statement.html", statements::own)
            .about("The member's own month")
            .view("/v1/member/days/{date}", "/days/{date}", "household.html", household::own)
            .about("The member's own closed day")
    }
}
