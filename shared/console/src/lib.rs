//! The manager's and the members' pages, and the JSON API beneath them.

mod bookkeeper;
mod cache;
mod day_row;
mod day_summary;
mod invitations;
mod market_summary;
mod pending;
mod play;
mod problems;
mod report;
mod rows;
mod sharing;
mod staff;
mod state;
mod templates;
mod tokens;
mod totals;
mod upload;
mod views;

use std::sync::Arc;

use axum::Router;
use wattcommons_language::phrase;
use wattcommons_runtime::http::Token;
use wattcommons_runtime::openapi::Operation;
use wattcommons_web::{Identity, NoArguments, Routes, Site, SiteConfig, Templates};

pub use bookkeeper::Bookkeeper;
use cache::DayCache;
pub use market_summary::MarketSummary;
pub use report::HtmlReport;
pub use staff::{Staff, StaffRole};
use state::ConsoleState;
pub use state::JoinSettings;
use templates::TEMPLATES;
pub use tokens::{Tokens, member_identity};
pub use upload::{UPLOAD_BYTES, Upload, UploadedFiles};
use views::{
    bills, changes, days, documents, findings, history, household, joining, members, months,
    negotiation, outlook, own_data, readings, replay, statements, trades,
};

const FORM_BYTES: usize = 16 << 10;
const TABLE_BYTES: usize = 4 << 20;
/// The description of all three services, which a test generates from their routes.
const OPENAPI: &str = include_str!("../../../docs/openapi.json");

pub struct Console {
    pub manager: Site,
    /// The members' site, on which a visitor is identified by [`member_identity`].
    pub member: Site,
    state: Arc<ConsoleState>,
}

impl Console {
    /// Builds the manager's and the members' sites. Findings come from the service's own audit, so
    /// that audit must be running.
    pub fn new(community: &str, service: impl Bookkeeper + 'static, manager: Token) -> Self {
        let books = service.treasury().books.clone();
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
                ("Months", "/months"),
                ("Documents", "/documents"),
                ("Members", "/members"),
                ("History", "/history"),
                ("Findings", "/findings"),
                ("Sign-ins", "/staff"),
            ],
            neighbour: Some(("I am a member", "/member")),
            may: Some(staff::may),
            ..SiteConfig::default()
        };
        let for_member = SiteConfig {
            base: "/member",
            role: phrase("Member"),
            community: community.to_owned(),
            hint: phrase(
                "Open the invitation that your manager sent you. If you were given a token, enter it here.",
            ),
            tabs: const {
                &[
                    (phrase("Bill"), ""),
                    (phrase("Tomorrow"), "/tomorrow"),
                    (phrase("Documents"), "/documents"),
                    (phrase("My home"), "/home"),
                ]
            },
            neighbour: Some((phrase("I am the manager"), "/manager")),
            is_translated: true,
            ..SiteConfig::default()
        };
        let (templates, tokens) = (Templates::new(TEMPLATES), Tokens::new(books.clone()));
        let member = Site::new(for_member, templates.clone(), move |token| {
            Ok(tokens.whose(token)?.as_ref().map(member_identity))
        });
        let staff = Staff::new(books.own.store().clone());
        let known = staff.clone();
        Self {
            manager: Site::new(for_manager, templates, move |token| {
                match manager.is(token.as_bytes()) {
                    true => Ok(Some(Identity::Owner)),
                    false => Ok(known.whose(token)?.map(staff::identity)),
                }
            }),
            state: Arc::new(ConsoleState {
                cache: DayCache::new(books.clone()),
                invitations: invitations::Invitations::new(books.own.store().clone()),
                tokens: Tokens::new(books),
                staff,
                joining: Default::default(),
                service: Box::new(service),
                pending: Default::default(),
                member_site: member.clone(),
            }),
            member,
        }
    }

    /// Lets homes join. Without this, an invitation only signs a browser in.
    pub fn with_joining(self, settings: JoinSettings) -> Self {
        self.state.joining.get_or_init(|| settings);
        self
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
            .download(None, "/statements.csv", statements::csv)
            .view("/v1/findings", "/findings", "findings.html", findings::list)
            .about("The audit of the latest 28 days, the gravest first")
            .page("/readings", "readings.html", readings::page)
            .json("/v1/held", readings::held)
            .about("Readings held for review, the latest day first")
            .action("/v1/held", readings::resolve)
            .about("Accept a held reading by giving its own energy, or replace it by giving another")
            .action("/v1/tokens/issue", views::tokens::issue)
            .about("Issue a member's token. The earlier one stops working")
            .action("/v1/tokens/revoke", views::tokens::revoke)
            .about("Revoke a member's token")
            .view("/v1/months", "/months", "months.html", months::list)
            .about("Each month's state, and whatever keeps a day that is over from being final")
            .json("/v1/gaps", months::gaps)
            .about("All of those gaps, the oldest first")
            .view("/v1/members", "/members", "members.html", members::list)
            .about("The memberships, with their dates and meters")
            .view("/v1/members/member", "/members/member", "member.html", members::one)
            .about("One membership, with its details")
            .page("/history", "history.html", history::page)
            .json("/v1/history", history::all)
            .about("The changes to the books, the latest first")
            .page("/documents", "documents.html", documents::page)
            .json("/v1/documents", documents::all)
            .about("The documents, and the runs that issued them")
            .download(Some("/v1/documents/{name}"), "/documents/{name}", documents::file)
            .about("A PDF by its number and .pdf, or a bank file by its name")
            .download(Some("/v1/documents.zip"), "/documents.zip", documents::archive)
            .about("All files of one run")
            .download(Some("/v1/documents.csv"), "/documents.csv", documents::table)
            .about("The table for the bookkeeper")
            .download(Some("/v1/backup"), "/backup", documents::backup)
            .about("A zip of the export, the members' details and the documents")
            .action("/v1/changes", changes::apply)
            .about("Preview or make a change")
            .page("/changes/{key}", "change.html", changes::page)
            .action("/v1/invitations", joining::issue)
            .about("Invite members. Their earlier invitations stop working")
            .action("/v1/invitations/revoke", joining::revoke)
            .about("Revoke members' invitations")
            .form("/invitations", FORM_BYTES, joining::form)
            .view("/v1/staff", "/staff", "staff.html", views::staff::list)
            .about("The managers and auditors with sign-ins of their own")
            .action("/v1/staff", views::staff::set)
            .about("Issue or revoke the token of a manager or an auditor")
            .form("/staff", FORM_BYTES, views::staff::form)
            .form("/changes", TABLE_BYTES, changes::propose)
            .form("/confirm", FORM_BYTES, changes::confirm)
            .form("/upload", UPLOAD_BYTES, readings::upload_form)
            .form("/reread", FORM_BYTES, readings::reread_form)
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
            .view("/v1/member/documents", "/documents", "own-documents.html", documents::own)
            .about("The member's own documents, the latest first")
            .download(Some("/v1/member/documents/{name}"), "/documents/{name}", documents::own_file)
            .about("One of them, by its number and .pdf")
            .download(Some("/v1/member/statement.csv"), "/statement.csv", own_data::statement)
            .about("The member's own statement, as a table")
            .download(Some("/v1/member/readings.csv"), "/readings.csv", own_data::readings)
            .about("The member's own readings of a month")
            .action("/v1/member/receipts", own_data::receipts)
            .about("Whether the journal holds the records that receipts name")
            .view("/v1/member/tomorrow", "/tomorrow", "outlook.html", outlook::own)
            .about("The member's expected prices for tomorrow")
            .view("/v1/member/home", "/home", "own-access.html", joining::own)
            .about("Whether the member's home has joined")
            .action("/v1/member/link", joining::own_link)
            .about("An invitation for another of the member's devices, valid for an hour")
            .form("/home", FORM_BYTES, joining::own_form)
            .open_page("/join/{code}", "invitation.html", joining::page, joining::enter)
            .open_action("/v1/join", FORM_BYTES, joining::join)
    }
}
