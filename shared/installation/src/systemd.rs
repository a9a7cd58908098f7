//! Has systemd act on what was published.

use std::net::TcpStream;
use std::process::Command;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use crate::Site;
use crate::publishing::{NATS, Published};

const START_SECONDS: u32 = 60;

impl Published {
    /// A community that was just `added` gets its first backup at once, which shows that backups work.
    pub fn start(&self, added: Option<&Site>) -> Result<()> {
        systemctl(&["daemon-reload"], &[])?;
        systemctl(&["enable"], &self.units)?;
        // A server that has only just started must not be told to reload.
        let is_due = |it: &&String| *it != NATS || !self.restart.contains(it);
        for unit in self.reload.iter().filter(is_due) {
            systemctl(&["reload-or-restart", unit], &[])?;
        }
        for unit in &self.restart {
            systemctl(&["restart", unit], &[])?;
        }
        systemctl(&["start"], &self.units)?;
        let Some(site) = added else { return Ok(()) };
        let address = site.setting("SETTLEMENT")?;
        for _ in 0..START_SECONDS {
            if TcpStream::connect(&address).is_ok() {
                return systemctl(
                    &["start", &format!("wattcommons-backup@{}.service", site.id)],
                    &[],
                );
            }
            sleep(Duration::from_secs(1));
        }
        bail!(
            "settlement has not started. See why with `journalctl -u wattcommons-settlement@{}`",
            site.id
        )
    }
}

fn systemctl(words: &[&str], units: &[String]) -> Result<()> {
    let ran = Command::new("systemctl")
        .args(words)
        .args(units)
        .output()
        .context("cannot run systemctl")?;
    ensure!(
        ran.status.success(),
        "systemctl {} failed: {}",
        words.join(" "),
        String::from_utf8_lossy(&ran.stderr).trim()
    );
    Ok(())
}
