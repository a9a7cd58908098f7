//! Adds a community to a server: its file, its keys and its services' settings.

use std::fs;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::Result;
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde_json::json;
use wattcommons_community::Community;
use wattcommons_feedback::{bad_input, unreadable};
use wattcommons_keys::KeyFolder;

use crate::server::{OPEN, PRIVATE, Server, Site, fill, id_of, is_host, make_folder, put};

const FIRST_PORT: u16 = 9470;
/// The distance between two communities' ports. It leaves those of an agent and a supplier free.
const PORT_STEP: usize = 10;
/// The most that is copied from a community's folder, in case the wrong one was named.
const MOST_BYTES: u64 = 256 << 20;

pub struct NewCommunity {
    pub source: CommunitySource,
    /// The name by which homes reach this server.
    pub host: String,
    /// The address of the pages, if the manager's own proxy serves them in place of Caddy.
    pub public_url: Option<String>,
    /// The keys folder of books that the community has already.
    pub keys: Option<PathBuf>,
}

pub enum CommunitySource {
    /// A folder with a `community.toml`, and the files that it names.
    Folder(PathBuf),
    Stated {
        name: String,
        time_zone: String,
        currency: String,
        prices: Prices,
    },
}

/// Prices for a kWh.
pub struct Prices {
    pub price: f64,
    pub export_price: f64,
    pub fee: f64,
}

impl Prices {
    fn check(&self) -> Result<()> {
        match self.export_price + self.fee < self.price {
            true => Ok(()),
            false => Err(bad_input(
                "sharing saves nothing unless a kWh costs more than its export price and the fee together: are two prices swapped?",
            )),
        }
    }
}

impl Server {
    /// Makes a community's folder, whole or not at all. NATS will listen on `listen`.
    pub fn found(&self, new: &NewCommunity, listen: Ipv4Addr) -> Result<Site> {
        let name = match &new.source {
            CommunitySource::Folder(folder) => Community::load(&folder.join("community.toml"))?
                .name()
                .to_owned(),
            CommunitySource::Stated { name, prices, .. } => {
                prices.check().map(|()| name.clone())?
            }
        };
        let (site, sites) = (self.site(&id_of(&name)), self.sites()?);
        if site.id.is_empty() {
            return Err(bad_input("the community's name needs a letter or a digit"));
        }
        if site.folder.exists() {
            return Err(bad_input(format_args!(
                "{} is there already, and was left as it is. To change it, edit its files and run `wattcommons setup` with no name",
                site.folder.display()
            )));
        }
        if let (CommunitySource::Folder(folder), None) = (&new.source, &new.keys)
            && let Some(books) = fs::read_dir(folder)?
                .flatten()
                .find(|it| it.path().join("keys/public.json").exists())
        {
            return Err(bad_input(format_args!(
                "{0} holds this community's books, and new ones would number their invoices from 1 again. To go on with them, give --keys {0}/keys and then restore their backup: see docs/server.md. To start anew, move that folder away",
                books.path().display()
            )));
        }
        let settings = settings(new, &sites, listen)?;
        let communities = self.etc().join("communities");
        make_folder(&communities, PRIVATE)?;
        let staged = tempfile::tempdir_in(&communities)?;
        let draft = Site {
            folder: staged.path().to_owned(),
            ..self.site(&site.id)
        };
        match &new.source {
            CommunitySource::Folder(folder) => {
                copy(folder, &draft.folder.join("community"), 0o644, &mut 0)?
            }
            CommunitySource::Stated {
                time_zone,
                currency,
                prices,
                ..
            } => {
                let values = [
                    ("name", json!(name)),
                    ("time_zone", json!(time_zone)),
                    ("currency", json!(currency)),
                    ("feed_cache", json!(site.feed_cache())),
                    ("price", json!(prices.price)),
                    ("export_price", json!(prices.export_price)),
                    ("fee", json!(prices.fee)),
                ];
                let text = fill(
                    include_str!("../files/community.toml"),
                    &values.map(|(key, it)| (key, it.to_string())),
                );
                put(&draft.community_file(), text, 0o644)?;
            }
        }
        let own = format!("{}/community/", draft.folder.display());
        let checked = draft.check().and_then(|it| match new.source {
            CommunitySource::Stated { .. } => Ok(it
                .terms(TimeZone::UTC.to_datetime(Timestamp::now()).date())
                .map(drop)?),
            CommunitySource::Folder(_) => Ok(()),
        });
        checked.map_err(|cause| bad_input(format!("{cause:#}").replace(&own, "")))?;
        match &new.keys {
            Some(keys) => adopt_keys(keys, &draft, &name)?,
            None => drop(draft.keys().found(&name)?),
        }
        put(&draft.folder.join("service.env"), settings, 0o644)?;
        fs::rename(staged.keep(), &site.folder)?;
        Ok(site)
    }
}

/// Returns the text of a new community's `service.env`, with ports that no other has.
fn settings(new: &NewCommunity, others: &[Site], listen: Ipv4Addr) -> Result<String> {
    let host = new.host.to_lowercase();
    if !is_host(&host) {
        return Err(bad_input(format_args!(
            "{host:?} is not a host name or an IPv4 address: give it with no scheme and no port"
        )));
    }
    let public_url = new
        .public_url
        .as_ref()
        .map_or(Ok(format!("https://{host}")), |it| {
            let url = url::Url::parse(it).ok().filter(|it| {
                ["http", "https"].contains(&it.scheme())
                    && it.path() == "/"
                    && it.host_str().is_some_and(is_host)
            });
            url.map(|it| it.origin().ascii_serialization())
                .ok_or_else(|| bad_input("write --public-url as https://HOST, with no path"))
        })?;
    if let Some(other) = others.iter().find(|it| {
        it.setting("WATTCOMMONS_PUBLIC_URL")
            .is_ok_and(|it| it == public_url)
    }) {
        return Err(bad_input(format_args!(
            "{public_url} is the address of {}: each community's pages need a host name of their own",
            other.id
        )));
    }
    let settings = others
        .iter()
        .flat_map(|it| ["OPERATOR", "SETTLEMENT"].map(|name| it.setting(name)));
    let taken =
        Vec::from_iter(settings.filter_map(|it| Some(it.ok()?.parse::<SocketAddr>().ok()?.port())));
    let mut ports = (FIRST_PORT..30_000).step_by(PORT_STEP);
    let port = ports.find(|it| !taken.contains(it) && !taken.contains(&(it + 1)));
    let port =
        port.ok_or_else(|| bad_input("this server has no port left for another community"))?;
    let values = [
        ("public_url", public_url),
        ("host", host),
        ("local", local_address(listen).to_string()),
        ("operator_port", port.to_string()),
        ("settlement_port", (port + 1).to_string()),
        (
            "https",
            if new.public_url.is_some() {
                "own"
            } else {
                "caddy"
            }
            .to_owned(),
        ),
    ];
    Ok(fill(include_str!("../files/service.env"), &values))
}

/// Returns the loopback address on which the services listen, and reach NATS.
pub(crate) fn local_address(listen: Ipv4Addr) -> Ipv4Addr {
    if listen.is_loopback() {
        listen
    } else {
        Ipv4Addr::LOCALHOST
    }
}

fn adopt_keys(from: &Path, site: &Site, name: &str) -> Result<()> {
    KeyFolder::new(from)
        .members(name)
        .map_err(|cause| bad_input(format_args!("--keys: {cause:#}")))?;
    copy(from, site.keys().path(), 0o600, &mut 0)?;
    make_folder(site.keys().path(), PRIVATE)?;
    site.keys()
        .edit(|folder, _| folder.add_nats_token())
        .map(drop)
}

/// Copies a folder, less any books, keys and issued documents in folders within it. Its files get `mode`.
fn copy(from: &Path, to: &Path, mode: u32, copied: &mut u64) -> Result<()> {
    make_folder(to, OPEN)?;
    for entry in fs::read_dir(from).map_err(unreadable(from))? {
        let entry = entry?;
        let (path, name) = (entry.path(), entry.file_name());
        let is_books = path.join("settlement").is_dir() || path.join("public.json").exists();
        let mut inside = fs::read_dir(&path).into_iter().flatten().flatten();
        let is_books =
            is_books || inside.any(|it| it.path().extension().is_some_and(|it| it == "pdf"));
        if name.to_string_lossy().starts_with('.') || is_books {
            continue;
        }
        if entry.file_type()?.is_dir() {
            copy(&path, &to.join(name), mode, copied)?;
            continue;
        }
        *copied += fs::metadata(&path).map_err(unreadable(&path))?.len();
        if *copied > MOST_BYTES {
            return Err(bad_input(
                "the community's folder holds over 256 MiB: keep only community.toml and the files that it names there",
            ));
        }
        put(
            &to.join(name),
            fs::read(&path).map_err(unreadable(&path))?,
            mode,
        )?;
    }
    Ok(())
}
