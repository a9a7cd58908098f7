//! The pages of a home that joins by invitation: the first page, its devices and its bill.

mod bill;
mod devices;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result};
use axum::Router;
use household_agent::{AgentStore, AtHome, Evcc, HomeAssistant};
use tokio::sync::Notify;
use wattcommons_feedback::Refused;
use wattcommons_language::{phrase, tr};
use wattcommons_runtime::WallClock;
use wattcommons_runtime::http::Token;
use wattcommons_web::{
    FlashMessage, Form, Identity, NoArguments, RequestError, Routes, Site, SiteConfig, Templates,
};

use crate::{HomeFolder, Joined, join};

const FORM_BYTES: usize = 64 << 10;
const TEMPLATES: &[(&str, &str)] = &[
    ("bill.html", include_str!("../templates/bill.html")),
    ("devices.html", include_str!("../templates/devices.html")),
    ("join.html", include_str!("../templates/join.html")),
];

pub struct HomePages {
    pub site: Site,
    /// Is notified each time that the home has joined, and so has a new key.
    pub joined: Notify,
    folder: HomeFolder,
    memory: AgentStore,
    home_assistant: Option<HomeAssistant>,
    evcc: Option<Evcc>,
    clock: WallClock,
    changing: Mutex<()>,
}

impl HomePages {
    /// Whether Home Assistant or evcc is there to drive devices.
    fn has_program(&self) -> bool {
        self.home_assistant.is_some() || self.evcc.is_some()
    }

    pub fn new(
        folder: HomeFolder,
        memory: AgentStore,
        (home_assistant, evcc): (Option<HomeAssistant>, Option<Evcc>),
        ingress: Option<IpAddr>,
        clock: WallClock,
    ) -> Result<Arc<Self>> {
        let config = SiteConfig {
            hint: phrase("It is in the file home.token, in this home's data folder."),
            tabs: const {
                &[
                    (phrase("Plan"), ""),
                    (phrase("Devices"), "/devices"),
                    (phrase("Bill"), "/bill"),
                ]
            },
            ingress,
            ..AtHome::site_config("Wattcommons")
        };
        let token = Token::new(&folder.token()?);
        let site = Site::new(
            config,
            Templates::of([AtHome::TEMPLATES, TEMPLATES].concat()),
            move |given| Ok(token.is(given.as_bytes()).then_some(Identity::Owner)),
        );
        Ok(Arc::new(Self {
            site,
            joined: Notify::new(),
            folder,
            memory,
            home_assistant,
            evcc,
            clock,
            changing: Mutex::default(),
        }))
    }

    /// Returns the routes of a home that has joined, or those of one that has not.
    pub fn routes(self: &Arc<Self>, joined: Option<&Joined>) -> Router {
        let routes = match joined {
            None => Routes::new(&self.site, self.clone()).page("", "join.html", Self::nothing),
            Some(Joined { welcome, .. }) => {
                self.site.rename(&welcome.community);
                let homes = BTreeSet::from([welcome.household.clone()]);
                AtHome::on(self.site.clone(), self.memory.clone(), homes)
                    .table()
                    .with_state(self.clone())
            }
        };
        let routes = routes
            .form("/join", FORM_BYTES, Self::join)
            .page("/devices", "devices.html", devices::page)
            .form("/devices", FORM_BYTES, devices::save)
            .page("/bill", "bill.html", bill::page)
            .form("/bill", FORM_BYTES, bill::link)
            .form("/check", FORM_BYTES, bill::check);
        routes.finish().merge(self.site.as_front_page())
    }

    fn nothing(&self, _: &Identity, _: NoArguments) -> Result<()> {
        Ok(())
    }

    fn join(&self, _: &Identity, form: &Form) -> Result<FlashMessage> {
        let (link, _changing) = (
            form.need::<String>("link", &tr!("The invitation"))?,
            self.changing.lock().unwrap_or_else(PoisonError::into_inner),
        );
        let welcome = join(&self.folder, &link)
            .map_err(|cause| refusal("link", cause))?
            .welcome;
        self.site.rename(&welcome.community);
        self.joined.notify_one();
        Ok(FlashMessage {
            next: Some("/home/devices".into()),
            ..FlashMessage::done(tr!(
                "{home} has joined {community}",
                home = welcome.household,
                community = welcome.community
            ))
        })
    }

    fn membership(&self) -> Result<Joined> {
        let joined = self.folder.joined().context("the home's folder")?;
        joined.ok_or_else(|| {
            RequestError::with_page(
                RequestError::conflict("the home has not joined"),
                "join.html",
                serde_json::json!({}),
            )
        })
    }
}

/// Shows a refusal beside a field. Other errors are unchanged.
fn refusal(field: &str, cause: anyhow::Error) -> anyhow::Error {
    let sentence = |Refused(text)| {
        let first = text.chars().next().map_or(0, char::len_utf8);
        RequestError::in_field(
            field,
            format_args!("{}{}.", text[..first].to_uppercase(), &text[first..]),
        )
    };
    cause
        .downcast::<Refused>()
        .map_or_else(|other| other, sentence)
}
