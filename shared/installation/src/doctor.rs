//! Checks an installation, and says how to mend each finding. No check changes anything.

mod clock;
mod nats;
mod prices;
mod services;
mod storage;
mod tls;

use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use serde::Serialize;
use wattcommons_feedback::Progress;
use wattcommons_runtime::blocking;

use crate::{Server, Site};

pub const MEND_SETTINGS: &str = "Mend the file if it is wrong, and run `wattcommons setup`.";

/// The parts of one community's installation. A check whose part is not given is reported as skipped.
#[derive(Default, PartialEq)]
pub struct Installation {
    pub community: Option<PathBuf>,
    pub keys: Option<PathBuf>,
    pub nats: Option<String>,
    pub ca_file: Option<PathBuf>,
    /// The address of NATS that homes are given. Only its name is checked, against the certificate.
    pub public_nats: Option<String>,
    pub data: Vec<PathBuf>,
    pub backups: Option<PathBuf>,
    /// The addresses at which the services answer `/readyz` and `/metrics`.
    pub services: Vec<String>,
    pub public_url: Option<String>,
    /// What is wrong with the community's folder on a server that `setup` keeps.
    pub faults: Vec<String>,
}

#[derive(Serialize)]
pub struct Check {
    pub check: &'static str,
    pub status: CheckStatus,
    pub found: String,
    pub fix: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum CheckStatus {
    Ok,
    Skipped,
    Warning,
    Failed,
}

/// What a check found, before it has the check's name.
struct Diagnosis(CheckStatus, String, Option<String>);

impl Installation {
    pub fn of(server: &Server, site: &Site) -> Result<Self> {
        let service = |name| anyhow::Ok(format!("http://{}", site.setting(name)?));
        Ok(Self {
            community: Some(site.community_file()),
            keys: Some(site.keys().path().to_owned()),
            nats: Some(site.setting("WATTCOMMONS_NATS")?),
            ca_file: Some(server.etc().join("tls/ca.pem")),
            public_nats: Some(site.setting("WATTCOMMONS_PUBLIC_NATS")?),
            data: vec![site.data.join("settlement")],
            backups: Some(site.data.join("backups")),
            services: vec![service("OPERATOR")?, service("SETTLEMENT")?],
            public_url: Some(site.setting("WATTCOMMONS_PUBLIC_URL")?),
            faults: match site.check_settings(&std::env::current_exe()?) {
                Ok(()) => site
                    .unpublished()
                    .iter()
                    .map(|it| format!("{it} has changed since it was published"))
                    .collect(),
                Err(cause) => vec![format!("{cause:#}")],
            },
        })
    }

    /// Runs every check. A disk fails with less than `reserve_bytes` free.
    pub async fn examine(&self, reserve_bytes: u64, progress: &Arc<Progress>) -> Vec<Check> {
        progress.say("Asking the services");
        let answers = blocking(|| services::ask(self));
        let nats = nats::examine(self).await;
        let checks = blocking(|| {
            [
                (
                    "settings",
                    self.faults
                        .iter()
                        .map(|it| Diagnosis::failed(format!("{it}."), MEND_SETTINGS))
                        .collect(),
                ),
                ("clock", vec![clock::examine(&answers)]),
                ("services", services::examine(&answers)),
                ("nats", nats),
                ("certificates", tls::examine(self)),
                ("prices", prices::examine(self, progress)),
                ("disk", storage::disks(self, reserve_bytes)),
                ("backup", vec![storage::backup(self, &answers, progress)]),
            ]
        });
        let named = |(check, found): (&'static str, Vec<Diagnosis>)| {
            found
                .into_iter()
                .map(move |Diagnosis(status, found, fix)| Check {
                    check,
                    status,
                    found,
                    fix,
                })
        };
        checks.into_iter().flat_map(named).collect()
    }
}

impl Diagnosis {
    fn ok(found: impl Display) -> Self {
        Self(CheckStatus::Ok, found.to_string(), None)
    }

    fn skipped(why: impl Display) -> Self {
        Self(CheckStatus::Skipped, why.to_string(), None)
    }

    fn warning(found: impl Display, fix: impl Display) -> Self {
        Self(
            CheckStatus::Warning,
            found.to_string(),
            Some(fix.to_string()),
        )
    }

    fn failed(found: impl Display, fix: impl Display) -> Self {
        Self(
            CheckStatus::Failed,
            found.to_string(),
            Some(fix.to_string()),
        )
    }
}
