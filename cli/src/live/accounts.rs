//! `nats-accounts`: keeps NATS's accounts in step with the members that each community's settlement has recorded.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use tracing::{info, warn};
use wattcommons_feedback::{bad_input, unreadable};
use wattcommons_keys::{KeyFolder, NatsAccounts, read_text, replace_file};
use wattcommons_model::HouseholdId;
use wattcommons_protocol::PublicKey;
use wattcommons_runtime::{blocking, shutdown};

const POLL: Duration = Duration::from_secs(2);
const PATIENCE: Duration = Duration::from_secs(3);

type Logins = BTreeMap<HouseholdId, PublicKey>;

#[derive(Args)]
pub struct Arguments {
    /// A folder with a folder for each community. Each holds public.json, nats.token, and settlement's address in settlement.url
    folder: PathBuf,
    /// The file to write, for an include inside the server's accounts { }
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// The server's pid_file. The server is then told to reload after each change
    #[arg(long, value_name = "FILE")]
    pid_file: Option<PathBuf>,
    /// Write the file once, and end
    #[arg(long)]
    once: bool,
}

impl Arguments {
    pub async fn execute(self) -> Result<()> {
        let (stop, mut complaints, mut owes_reload) = (shutdown()?, Vec::new(), false);
        // The last answers are kept, so that homes can log in while their settlement is away.
        let kept = self.out.with_extension("json");
        let mut known: BTreeMap<String, Logins> = fs::read(&kept)
            .ok()
            .and_then(|it| serde_json::from_slice(&it).ok())
            .unwrap_or_default();
        super::until(stop, async {
            loop {
                let (text, problems) = blocking(|| self.render(&mut known))?;
                problems
                    .iter()
                    .filter(|it| !complaints.contains(*it))
                    .for_each(|it| warn!("{it}"));
                complaints = problems;
                if fs::read_to_string(&self.out).ok().as_ref() != Some(&text) {
                    replace_file(&kept, &serde_json::to_vec(&known)?, 0o644)?;
                    replace_file(&self.out, text.as_bytes(), 0o644)?;
                    info!("the accounts have changed");
                    owes_reload = true;
                }
                // A server that is starting may have read the old file, and has no pid file yet.
                if owes_reload && self.pid_file.as_ref().is_none_or(|it| it.exists()) {
                    owes_reload = false;
                    self.reload()
                        .unwrap_or_else(|cause| warn!("NATS was not told to reload: {cause:#}"));
                }
                if self.once {
                    return Ok(());
                }
                tokio::time::sleep(POLL).await;
            }
        })
        .await
    }

    /// Returns the accounts, and a sentence on each problem. One community's problem leaves the others as they are.
    fn render(&self, known: &mut BTreeMap<String, Logins>) -> Result<(String, Vec<String>)> {
        let entries = fs::read_dir(&self.folder)
            .map_err(unreadable(&self.folder))?
            .flatten();
        let mut folders = Vec::from_iter(
            entries
                .filter(|it| !it.file_name().to_string_lossy().starts_with('.'))
                .map(|it| it.path())
                .filter(|it| it.is_dir()),
        );
        folders.sort();
        if folders.is_empty() {
            return Err(bad_input(format_args!(
                "{} holds no community's folder",
                self.folder.display()
            )));
        }
        let answers: Vec<_> = std::thread::scope(|scope| {
            let asking = Vec::from_iter(folders.iter().map(|it| scope.spawn(|| ask(it))));
            asking
                .into_iter()
                .map(|it| {
                    it.join()
                        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                })
                .collect()
        });
        let (mut communities, mut problems) = (Vec::new(), Vec::new());
        for (folder, answer) in folders.iter().zip(answers) {
            let directory = KeyFolder::new(folder).directory();
            let Ok(directory) = directory.inspect_err(|cause| problems.push(format!("{cause:#}")))
            else {
                continue;
            };
            match answer {
                Ok(Some(logins)) => drop(known.insert(directory.community.clone(), logins)),
                // A settlement that has lost its store knows nobody until it is restored.
                Ok(None) => {}
                Err(cause) => problems.push(format!(
                    "{}: its members stay as last heard: {cause:#}",
                    directory.community
                )),
            }
            let recorded = known.get(&directory.community).cloned();
            communities.push((directory, recorded));
        }
        let NatsAccounts { text, clashes } = NatsAccounts::of(
            &communities,
            &fs::read_to_string(&self.out).unwrap_or_default(),
        );
        Ok((text, [problems, clashes].concat()))
    }

    fn reload(&self) -> Result<()> {
        let Some(file) = &self.pid_file else {
            return Ok(());
        };
        let id: std::num::NonZeroU32 = read_text(file)?
            .trim()
            .parse()
            .context("--pid-file holds no process's id")?;
        let status = Command::new("sh")
            .args(["-c", "kill -HUP $0", &id.to_string()])
            .status()?;
        ensure!(
            status.success(),
            "the process {id} is not there, or is another user's"
        );
        Ok(())
    }
}

fn ask(folder: &Path) -> Result<Option<Logins>> {
    let (url, token) = (
        read_text(&folder.join("settlement.url"))?,
        KeyFolder::new(folder).token("nats")?,
    );
    let agent = ureq::Agent::from(
        ureq::Agent::config_builder()
            .timeout_global(Some(PATIENCE))
            .proxy(None)
            .build(),
    );
    let answer = agent
        .get(format!("{}/v1/logins", url.trim().trim_end_matches('/')))
        .header("authorization", format!("Bearer {token}"))
        .call()?;
    Ok(serde_json::from_reader(std::io::Read::take(
        answer.into_body().into_reader(),
        16 << 20,
    ))?)
}
