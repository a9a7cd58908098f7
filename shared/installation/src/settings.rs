//! Checks a community's folder on a server, after its manager has edited it.

use std::collections::BTreeSet;
use std::fs;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use serde_json::json;
use wattcommons_community::Community;
use wattcommons_feedback::bad_input;

use crate::server::{GIVEN, Site, id_of};

impl Site {
    /// Reads the community's file, and refuses one that the services could not use here.
    pub(crate) fn check(&self) -> Result<Community> {
        let community = Community::load(&self.community_file())?;
        if !community.feeds().is_empty() && community.feed_cache().folder() != self.feed_cache() {
            return Err(bad_input(format_args!(
                "{} names a feed, so it needs `feed_cache = {}` at its top: the operator can write nowhere else",
                self.community_file().display(),
                json!(self.feed_cache())
            )));
        }
        Ok(community)
    }

    /// Refuses a folder that the services could not start from. `program` judges their options.
    pub(crate) fn check_settings(&self, program: &Path) -> Result<()> {
        let name = self.keys().directory()?.community;
        ensure!(
            id_of(&name) == self.id,
            "{} is a copy of the folder of {name:?}: move it out of there",
            self.folder.display()
        );
        ensure!(
            self.check()?.name() == name,
            "the `name` in {} must stay {name:?}",
            self.community_file().display()
        );
        let file = self.folder.join("service.env");
        let require = |name: &str, holds: &dyn Fn(&str) -> bool, what: &str| {
            ensure!(
                holds(&self.setting(name)?),
                "{}: {name} must be {what}",
                file.display()
            );
            Ok(())
        };
        require(
            "HTTPS",
            &|it| ["caddy", "own"].contains(&it),
            "caddy or own",
        )?;
        require(
            "KEEP_BACKUPS",
            &|it| it.parse::<NonZeroUsize>().is_ok(),
            "a number above 0",
        )?;
        for setting in ["WATTCOMMONS_PUBLIC_URL", "WATTCOMMONS_PUBLIC_NATS"] {
            self.host(setting)?;
        }
        for service in ["OPERATOR", "SETTLEMENT"] {
            require(
                service,
                &|it| it.parse::<SocketAddr>().is_ok(),
                "an address and a port",
            )?;
            // Each option is read before `--help` ends the program.
            let (mut command, options) = (
                Command::new(program),
                self.setting(&format!("{service}_OPTIONS"))?,
            );
            let ran = command
                .arg(service.to_lowercase())
                .args(options.split_whitespace())
                .arg("--help")
                .output()?;
            let said = String::from_utf8_lossy(&ran.stderr);
            let cause = said
                .lines()
                .next()
                .unwrap_or_default()
                .trim_start_matches("error: ");
            ensure!(
                ran.status.success(),
                "{}: {service}_OPTIONS: {cause}",
                file.display()
            );
        }
        Ok(())
    }

    /// Returns the files in the keys folder of which a service has another version.
    pub(crate) fn unpublished(&self) -> BTreeSet<String> {
        let files = GIVEN
            .iter()
            .flat_map(|(service, files)| files.iter().map(move |it| (service, it)));
        let read = |path: String| fs::read(self.folder.join(path)).ok();
        let changed = files.filter(|(service, file)| {
            read(format!("keys/{file}")) != read(format!("given/{service}/{file}"))
        });
        changed.map(|(_, file)| format!("keys/{file}")).collect()
    }
}
