//! Has systemd act on what was published.

use std::net::TcpStream;
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use crate::Site;
use crate::publishing::Published;

const START_SECONDS: u32 = 60;

impl Published {
    /// A step that fails is added to the problems, and the others still run. A community that was just `added`
    /// gets its first backup at once, which shows that backups work.
    pub fn start(&mut self, added: Option<&Site>) -> Result<()> {
        systemctl("daemon-reload", &[])?;
        // A server that has only just started must not be told to reload.
        self.reload.retain(|it| !self.restart.contains(it));
        let steps = [
            ("enable", &self.units),
            ("restart", &self.restart),
            ("start", &self.units),
            ("reload-or-restart", &self.reload),
        ];
        let steps = steps.into_iter().filter(|(_, units)| !units.is_empty());
        let outcomes = steps.map(|(verb, units)| systemctl(verb, units));
        let failures = outcomes
            .chain(added.into_iter().map(back_up))
            .filter_map(Result::err);
        self.problems
            .extend(failures.map(|cause| format!("{cause:#}")));
        Ok(())
    }
}

fn back_up(site: &Site) -> Result<()> {
    let address = site.setting("SETTLEMENT")?;
    for _ in 0..START_SECONDS {
        if TcpStream::connect(&address).is_ok() {
            return systemctl(
                "start",
                &[format!("wattcommons-backup@{}.service", site.id)],
            );
        }
        sleep(Duration::from_secs(1));
    }
    bail!(
        "settlement has not started. See why with `journalctl -u wattcommons-settlement@{}`",
        site.id
    )
}

fn systemctl(verb: &str, units: &[String]) -> Result<()> {
    let ran = Command::new("systemctl")
        .arg(verb)
        .args(units)
        .output()
        .context("cannot run systemctl")?;
    ensure!(
        ran.status.success(),
        "systemctl {verb} failed: {}",
        String::from_utf8_lossy(&ran.stderr).trim()
    );
    Ok(())
}
