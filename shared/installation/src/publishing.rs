//! Writes everything that follows from the communities' folders: programs, units, certificates, and each
//! service's own keys. Doing it twice changes nothing.

use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::net::Ipv4Addr;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::SystemTime;

use anyhow::{Context, Result};
use serde::Serialize;
use serde_json::json;
use wattcommons_bus::check_version;
use wattcommons_feedback::{bad_input, unreadable};
use wattcommons_keys::read_text;

use crate::certificates::certify;
use crate::founding::local_address;
use crate::server::{GIVEN, OPEN, PRIVATE, Server, Site, fill, make_folder, put};

const NATS: &str = "wattcommons-nats.service";
const ACCOUNTS: &str = "wattcommons-accounts.service";
const PROGRAM: &str = "usr/local/bin/wattcommons";
const UNIT_FOLDER: &str = "etc/systemd/system";
const NOTICE: &str = "# Written by `wattcommons setup`. Edits here are overwritten.\n";
const UNITS: [(&str, &str); 6] = [
    (NATS, include_str!("../files/wattcommons-nats.service")),
    (
        ACCOUNTS,
        include_str!("../files/wattcommons-accounts.service"),
    ),
    (
        "wattcommons-operator@.service",
        include_str!("../files/wattcommons-operator@.service"),
    ),
    (
        "wattcommons-settlement@.service",
        include_str!("../files/wattcommons-settlement@.service"),
    ),
    (
        "wattcommons-backup@.service",
        include_str!("../files/wattcommons-backup@.service"),
    ),
    (
        "wattcommons-backup@.timer",
        include_str!("../files/wattcommons-backup@.timer"),
    ),
];

/// The programs that the units run.
pub struct Programs {
    own: PathBuf,
    nats: PathBuf,
}

/// What systemd must do for the files to count.
#[derive(Default, Serialize)]
pub struct Published {
    /// The units that should be enabled and running.
    pub units: Vec<String>,
    /// Those of them whose program, unit, settings or secrets have changed.
    pub restart: Vec<String>,
    /// The units that only have to read their files again.
    pub reload: Vec<String>,
    /// A sentence on each community that was left as it was, and on each step that systemd refused.
    pub problems: Vec<String>,
}

impl Server {
    /// Finds the programs: this one, and `nats`, the installed nats-server or one on the path. It fails
    /// before anything is written if the server lacks something.
    pub fn programs(&self, nats: Option<PathBuf>, needs_caddy: bool) -> Result<Programs> {
        if self.is_live() && !Path::new("/run/systemd/system").exists() {
            return Err(bad_input(
                "this machine does not run systemd. Use Compose or Kubernetes, or write the files elsewhere with --prefix",
            ));
        }
        if needs_caddy && self.is_live() && !self.caddyfile().exists() {
            return Err(bad_input(
                "members' pages need HTTPS. Install Caddy (Debian: apt install caddy), or name your own proxy's address with --public-url",
            ));
        }
        let paths = Vec::from_iter(
            std::env::var_os("PATH")
                .iter()
                .flat_map(std::env::split_paths),
        );
        let folders = [self.path("usr/local/lib/wattcommons")]
            .into_iter()
            .chain(paths);
        let nats = nats.or_else(|| {
            folders
                .map(|it| it.join("nats-server"))
                .find(|it| it.is_file())
        });
        let nats = nats.ok_or_else(|| bad_input("nats-server is not on the path. Run this as `scripts/wattcommons setup`, or get it from https://nats.io/download and give --nats-server"))?;
        let said = Command::new(std::path::absolute(&nats)?)
            .arg("--version")
            .output()
            .map_err(unreadable(&nats))?
            .stdout;
        let said = String::from_utf8_lossy(&said);
        let version = said
            .trim()
            .strip_prefix("nats-server: v")
            .ok_or_else(|| "is not a NATS server".to_owned());
        version.and_then(check_version).map_err(|problem| {
            bad_input(format_args!(
                "{} {problem}. Give another with --nats-server",
                nats.display()
            ))
        })?;
        if fs::read(&nats)
            .map_err(unreadable(&nats))?
            .starts_with(b"#!")
        {
            return Err(bad_input(format_args!(
                "{} is a script that starts the server: give the program itself with --nats-server",
                nats.display()
            )));
        }
        Ok(Programs {
            own: std::env::current_exe()?,
            nats,
        })
    }

    /// Returns the address on which NATS listens: `asked`, or else the one that it had, or else all.
    pub fn listen_address(&self, asked: Option<Ipv4Addr>) -> Result<Ipv4Addr> {
        let known = read_text(&self.etc().join("listen"))
            .ok()
            .and_then(|it| it.trim().parse().ok());
        match (asked.or(known).unwrap_or(Ipv4Addr::UNSPECIFIED), known) {
            (address, _) if !address.is_unspecified() && !address.is_loopback() => Err(bad_input(
                "--listen takes 0.0.0.0, or a loopback address for a rehearsal",
            )),
            (address, Some(known)) if local_address(address) != local_address(known) => {
                Err(bad_input(format_args!(
                    "this server's services are on {}, so NATS must listen there",
                    local_address(known)
                )))
            }
            (address, _) => Ok(address),
        }
    }

    pub fn publish(&self, programs: &Programs, listen: Ipv4Addr) -> Result<Published> {
        let (etc, sites, mut published) = (self.etc(), self.sites()?, Published::default());
        make_folder(&etc, OPEN)?;
        make_folder(&etc.join("given"), PRIVATE)?;
        put(&etc.join("listen"), format!("{listen}\n"), 0o644)?;
        let install = |from: &Path, to: &str| {
            put(
                &self.path(to),
                fs::read(from).map_err(unreadable(from))?,
                OPEN,
            )
        };
        let mut is_new = install(&programs.own, PROGRAM)?;
        let confined = [(
            "confined",
            include_str!("../files/confined.conf").trim_end().to_owned(),
        )];
        for (name, template) in UNITS {
            let text = NOTICE.to_owned() + &self.fill(&fill(template, &confined));
            is_new |= put(&self.path(UNIT_FOLDER).join(name), text, 0o644)?;
        }
        let hosts = sites
            .iter()
            .filter_map(|it| it.host("WATTCOMMONS_PUBLIC_NATS").ok());
        certify(
            &etc.join("tls"),
            &BTreeSet::from_iter(hosts.chain([local_address(listen).to_string()])),
        )?;
        let settings = fill(
            include_str!("../files/nats.conf"),
            &[("listen", listen.to_string())],
        );
        let is_nats_new = install(&programs.nats, "usr/local/lib/wattcommons/nats-server")?
            | put(
                &etc.join("given/nats/nats.conf"),
                NOTICE.to_owned() + &self.fill(&settings),
                0o644,
            )?;
        let mut is_recertified = false;
        for name in ["server.key", "server.pem"] {
            is_recertified |= give(&etc.join("tls").join(name), &etc.join("given/nats"))?;
        }
        published.add(NATS.into(), is_new || is_nats_new);
        published.add(ACCOUNTS.into(), is_new);
        published.reload.extend(is_recertified.then(|| NATS.into()));
        let installed = self.installed_at()?;
        for site in &sites {
            let checked = site.check_settings(&programs.own);
            if let Err(cause) =
                checked.and_then(|()| self.publish_site(site, &installed, &mut published))
            {
                published
                    .problems
                    .push(format!("{} was left as it was: {cause:#}", site.id));
            }
        }
        self.forget_others(&sites)?;
        let mut sites = sites;
        sites.retain(|it| etc.join("given/accounts").join(&it.id).exists());
        self.publish_targets(&sites)?;
        if self.publish_https(&sites)? {
            published.reload.push("caddy.service".into());
        }
        Ok(published)
    }

    /// Returns when the program and each unit last changed.
    fn installed_at(&self) -> Result<Vec<SystemTime>> {
        let units = UNITS.map(|(name, _)| self.path(UNIT_FOLDER).join(name));
        let files = units.into_iter().chain([self.path(PROGRAM)]);
        files.map(|it| Ok(it.metadata()?.modified()?)).collect()
    }

    fn publish_site(
        &self,
        site: &Site,
        installed: &[SystemTime],
        published: &mut Published,
    ) -> Result<()> {
        let (keys, given) = (site.keys(), site.folder.join("given"));
        let directory = keys.directory()?;
        let url = format!("http://{}\n", site.setting("SETTLEMENT")?);
        open_up(&site.folder.join("community"))?;
        // The services' keys count as a setting, and the members do not. So does the release, which a
        // community may have missed while its folder was broken.
        let settings = read_text(&site.folder.join("service.env"))?
            + &json!([&directory.operator, &directory.settlement, installed]).to_string();
        let is_new = put(&given.join("settings"), settings, 0o600)?;
        for (service, files) in GIVEN {
            let mut has_changed = give(&self.etc().join("tls/ca.pem"), &given.join(service))?;
            for file in files {
                has_changed |=
                    give(&keys.path().join(file), &given.join(service))? && *file != "public.json";
            }
            match service {
                "backup" => published.add(format!("wattcommons-backup@{}.timer", site.id), false),
                _ => published.add(
                    format!("wattcommons-{service}@{}.service", site.id),
                    is_new || has_changed,
                ),
            }
        }
        let accounts = self.etc().join("given/accounts").join(&site.id);
        put(&accounts.join("settlement.url"), url, 0o644)?;
        ["nats.token", "public.json"]
            .iter()
            .try_for_each(|it| give(&keys.path().join(it), &accounts).map(drop))
    }

    /// Shuts the communities whose folders are gone out of NATS.
    fn forget_others(&self, sites: &[Site]) -> Result<()> {
        for entry in fs::read_dir(self.etc().join("given/accounts"))
            .into_iter()
            .flatten()
            .flatten()
        {
            if sites.iter().all(|it| entry.file_name() != *it.id) {
                fs::remove_dir_all(entry.path())?;
            }
        }
        Ok(())
    }

    /// Writes the services' addresses for Prometheus's `file_sd_configs`.
    fn publish_targets(&self, sites: &[Site]) -> Result<()> {
        let groups = ["OPERATOR", "SETTLEMENT"].map(|service| {
            let targets = Vec::from_iter(sites.iter().filter_map(|it| it.setting(service).ok()));
            json!({ "targets": targets, "labels": { "job": format!("wattcommons-{}", service.to_lowercase()) } })
        });
        put(
            &self.etc().join("targets.json"),
            format!("{:#}\n", json!(groups)),
            0o644,
        )
        .map(drop)
    }

    /// Writes Caddy's sites, and has its own file import them. Returns whether Caddy must reload.
    fn publish_https(&self, sites: &[Site]) -> Result<bool> {
        let served = sites
            .iter()
            .filter(|it| !it.setting("HTTPS").is_ok_and(|it| it == "own"));
        let block = |site: &Site| {
            let (host, settlement) = (
                site.host("WATTCOMMONS_PUBLIC_URL").ok()?,
                site.setting("SETTLEMENT")
                    .ok()?
                    .parse::<std::net::SocketAddr>()
                    .ok()?,
            );
            Some(format!(
                "\nhttps://{host} {{\n\trespond /metrics 404\n\treverse_proxy {settlement}\n}}\n"
            ))
        };
        let (blocks, file): (String, _) = (
            served.filter_map(block).collect(),
            self.etc().join("Caddyfile"),
        );
        if blocks.is_empty() && !file.exists() {
            return Ok(false);
        }
        let has_changed = put(&file, NOTICE.to_owned() + &blocks, 0o644)?;
        let (theirs, import) = (self.caddyfile(), format!("import {}", file.display()));
        let text = if theirs.exists() {
            read_text(&theirs)?
        } else {
            String::new()
        };
        if text.lines().any(|it| it.trim() == import) {
            return Ok(has_changed);
        }
        make_folder(&self.path("etc/caddy"), OPEN)?;
        fs::write(&theirs, format!("{text}\n{import}\n"))
            .with_context(|| format!("cannot write {}", theirs.display()))?;
        Ok(true)
    }

    fn caddyfile(&self) -> PathBuf {
        self.path("etc/caddy/Caddyfile")
    }
}

impl Published {
    fn add(&mut self, unit: String, has_changed: bool) {
        self.restart.extend(has_changed.then(|| unit.clone()));
        self.units.push(unit);
    }
}

/// Makes a folder's copy of a file match it, even if that means removing the copy. Returns whether it changed.
fn give(file: &Path, folder: &Path) -> Result<bool> {
    let copy = folder.join(file.file_name().unwrap_or_default());
    match file.exists() {
        true => put(&copy, fs::read(file).map_err(unreadable(file))?, 0o644),
        false => Ok(fs::remove_file(copy).is_ok()),
    }
}

/// Lets the services read a folder, whatever modes its files were saved with. Links are left alone.
fn open_up(path: &Path) -> Result<()> {
    let kind = fs::symlink_metadata(path)?.file_type();
    if kind.is_file() {
        fs::set_permissions(path, Permissions::from_mode(0o644))?;
    } else if kind.is_dir() {
        make_folder(path, OPEN)?;
        fs::read_dir(path)?.try_for_each(|it| open_up(&it?.path()))?;
    }
    Ok(())
}
