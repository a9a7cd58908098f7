//! `doctor`: checks an installation, and says how to mend each finding.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Result, ensure};
use clap::Args;
use serde::Serialize;
use wattcommons_feedback::{bad_input, count};
use wattcommons_installation::Server;
use wattcommons_installation::doctor::{Check, CheckStatus, Installation, MEND_SETTINGS};

use crate::output::{Output, paragraph};
use crate::progress;

#[derive(Args)]
#[command(
    after_help = "With no option, it checks every community that `setup` has put on this server."
)]
pub struct Arguments {
    /// The community file, whose prices and feeds are checked
    file: Option<PathBuf>,
    /// A keys folder with the operator's or settlement's key, to log in to NATS
    #[arg(long, value_name = "DIR", env = "WATTCOMMONS_KEYS")]
    keys: Option<PathBuf>,
    /// NATS servers, with commas between
    #[arg(
        long,
        value_name = "URL",
        env = "WATTCOMMONS_NATS",
        hide_env_values = true
    )]
    nats: Option<String>,
    /// The certificate authority of the NATS servers
    #[arg(long, value_name = "FILE", env = "WATTCOMMONS_CA_FILE")]
    ca_file: Option<PathBuf>,
    /// The address of NATS that homes are given, which its certificate must name
    #[arg(long, value_name = "URL", env = "WATTCOMMONS_PUBLIC_NATS")]
    public_nats: Option<String>,
    /// The address of the members' pages
    #[arg(long, value_name = "URL", env = "WATTCOMMONS_PUBLIC_URL")]
    public_url: Option<String>,
    /// A service's own address, such as http://127.0.0.1:9471. It can be repeated
    #[arg(long = "service", value_name = "URL")]
    services: Vec<String>,
    /// A service's data folder. It can be repeated
    #[arg(long, value_name = "DIR", env = "WATTCOMMONS_DATA")]
    data: Vec<PathBuf>,
    /// The folder of `backup --into`. Its newest backup is verified
    #[arg(long, value_name = "DIR")]
    backups: Option<PathBuf>,
    /// The least free space that a disk must have
    #[arg(long, value_name = "GB", default_value_t = 1)]
    reserve: u32,
    /// The folder that `setup --prefix` wrote into
    #[arg(long, value_name = "DIR")]
    prefix: Option<PathBuf>,
}

#[derive(Serialize)]
struct Examination {
    /// The community's id on this server, or `None` for an installation that the options describe.
    community: Option<String>,
    checks: Vec<Check>,
}

impl Arguments {
    pub async fn execute(self, output: Output) -> Result<()> {
        let described = Installation {
            community: self.file,
            keys: self.keys,
            nats: self.nats,
            ca_file: self.ca_file,
            public_nats: self.public_nats,
            data: self.data,
            backups: self.backups,
            services: self.services,
            public_url: self.public_url,
            faults: Vec::new(),
        };
        let server = Server::at(self.prefix.as_deref().unwrap_or(Path::new("/")))?;
        let installations = match self.prefix.is_some() || described == Installation::default() {
            true => Vec::from_iter(
                server
                    .sites()?
                    .iter()
                    .map(|it| (Some(it.id.clone()), Installation::of(&server, it))),
            ),
            false => vec![(None, Ok(described))],
        };
        if installations.is_empty() {
            return Err(bad_input(format_args!(
                "{} holds no community. Run `wattcommons setup`, or say what to check with --nats, --service and the other options",
                server.etc().display()
            )));
        }
        let (progress, mut all) = (Arc::new(progress::start()), Vec::new());
        for (community, installation) in installations {
            let checks = match installation {
                Ok(it) => {
                    it.examine(u64::from(self.reserve) * 1_000_000_000, &progress)
                        .await
                }
                Err(cause) => vec![Check {
                    check: "settings",
                    status: CheckStatus::Failed,
                    found: format!("{cause:#}."),
                    fix: Some(MEND_SETTINGS.into()),
                }],
            };
            all.push(Examination { community, checks });
        }
        drop(progress);
        output.show(&all, |all| Vec::from_iter(all.iter().map(text)).join("\n"))?;
        let failed = all
            .iter()
            .flat_map(|it| &it.checks)
            .filter(|it| it.status == CheckStatus::Failed)
            .count();
        ensure!(failed == 0, "{} failed", count(failed, "check"));
        Ok(())
    }
}

fn text(examination: &Examination) -> String {
    let lines = examination.checks.iter().map(|it| {
        let status = match it.status {
            CheckStatus::Ok => "ok",
            CheckStatus::Skipped => "skipped",
            CheckStatus::Warning => "Warning",
            CheckStatus::Failed => "FAILED",
        };
        let start = format!("  {status:<8} {:<13} ", it.check);
        let indent = " ".repeat(start.len());
        let fix = it
            .fix
            .iter()
            .map(|fix| paragraph(&format!("Fix: {fix}"), &indent));
        paragraph(&it.found, &indent).replacen(&indent, &start, 1) + &fix.collect::<String>()
    });
    examination
        .community
        .iter()
        .map(|id| format!("{id}\n"))
        .chain(lines)
        .collect()
}
