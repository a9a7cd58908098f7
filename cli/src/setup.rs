//! `setup`: puts a community on this server as systemd units, or brings the server up to date.

use std::io::{self, IsTerminal, Write};
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::str::FromStr;

use anyhow::{Result, ensure};
use clap::Args;
use jiff::tz::TimeZone;
use serde_json::json;
use wattcommons_feedback::{bad_input, count};
use wattcommons_formats::doubt_of_price;
use wattcommons_installation::{CommunitySource, NewCommunity, Prices, Published, Server, Site};
use wattcommons_model::Day;

use crate::output::{Output, note, paragraph};

#[derive(Args)]
#[command(
    after_help = "It asks for what it needs and is not given. With no name and no --community, it upgrades the \
    server to this program, and publishes any change of keys or settings."
)]
pub struct Arguments {
    /// The name of a community to add. It can never change
    name: Option<String>,
    /// Add the community whose community.toml is in this folder
    #[arg(long, value_name = "DIR", conflicts_with_all = ["name", "time_zone", "currency", "price", "export_price", "fee"])]
    community: Option<PathBuf>,
    /// With --community: the keys folder of the books that it has already
    #[arg(
        long,
        value_name = "DIR",
        requires = "community",
        conflicts_with = "name"
    )]
    keys: Option<PathBuf>,
    /// The DNS name by which members reach this server, such as elm.example.org
    #[arg(long, value_name = "NAME")]
    host: Option<String>,
    /// Such as Europe/Vienna [default: this machine's, unless that is UTC]
    #[arg(long, value_name = "ZONE")]
    time_zone: Option<ZoneName>,
    /// Such as EUR
    #[arg(long, value_name = "CODE")]
    currency: Option<CurrencyCode>,
    /// What a home pays its supplier for a kWh
    #[arg(long, value_name = "PRICE")]
    price: Option<Price>,
    /// What a home's supplier pays for an exported kWh
    #[arg(long, value_name = "PRICE")]
    export_price: Option<Price>,
    /// The grid's fee and levies on a shared kWh
    #[arg(long, value_name = "PRICE")]
    fee: Option<Price>,
    /// The address at which your own proxy serves the pages [default: Caddy serves https://HOST]
    #[arg(long, value_name = "URL")]
    public_url: Option<String>,
    /// The NATS server to install [default: the one installed before, or else the one on the path]
    #[arg(long, value_name = "FILE")]
    nats_server: Option<PathBuf>,
    /// Where NATS listens. A loopback address makes a rehearsal [default: 0.0.0.0]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<Ipv4Addr>,
    /// Write everything under this folder and start nothing, to see what would be installed
    #[arg(
        long,
        value_name = "DIR",
        default_value = "/",
        hide_default_value = true
    )]
    prefix: PathBuf,
}

/// The price of a kWh, with a decimal point or a comma.
#[derive(Clone, Copy)]
struct Price(f64);

impl FromStr for Price {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let number = text.replacen(',', ".", 1).parse::<f64>().ok();
        number
            .filter(|it| it.is_finite() && *it >= 0.0)
            .map(Self)
            .ok_or("write a number, such as 0.30")
    }
}

#[derive(Clone)]
struct ZoneName(String);

#[derive(Clone)]
struct CurrencyCode(String);

impl FromStr for ZoneName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Day::zone_named(text)
            .map(|_| Self(text.into()))
            .map_err(|_| "write a region and a city in English, such as Europe/Vienna")
    }
}

impl FromStr for CurrencyCode {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_code = text.len() == 3 && text.bytes().all(|it| it.is_ascii_alphabetic());
        is_code
            .then(|| Self(text.to_uppercase()))
            .ok_or("write three letters, such as EUR")
    }
}

impl Arguments {
    pub fn execute(self, output: Output) -> Result<()> {
        let server = Server::at(&self.prefix)?;
        let adds = self.name.is_some() || self.community.is_some() || server.sites()?.is_empty();
        let has_prices = self.price.or(self.export_price).or(self.fee).is_some();
        if !adds
            && (has_prices
                || self.time_zone.is_some()
                || self.currency.is_some()
                || self.host.is_some()
                || self.public_url.is_some())
        {
            return Err(bad_input(format_args!(
                "those options are for a new community, so give its name. To change one, edit its files in {}/communities",
                server.etc().display()
            )));
        }
        let programs =
            server.programs(self.nats_server.clone(), adds && self.public_url.is_none())?;
        let listen = server.listen_address(self.listen)?;
        let added = adds
            .then(|| server.found(&self.interview()?, listen))
            .transpose()?;
        let mut published = server.publish(&programs, listen)?;
        if server.is_live() {
            published.start(added.as_ref())?;
        }
        let text = match &added {
            Some(site) => welcome(site)?,
            None => summary(&published),
        };
        let result = json!({ "added": added.map(|it| it.id), "started": server.is_live(), "systemd": published });
        output.show(&result, |_| match server.is_live() {
            true => text,
            false => format!(
                "{text}\nThe files are under {}, so nothing was started.",
                self.prefix.display()
            ),
        })?;
        ensure!(
            published.problems.is_empty(),
            "{}",
            published.problems.join("\n  ")
        );
        Ok(())
    }

    fn interview(&self) -> Result<NewCommunity> {
        let source = match &self.community {
            Some(folder) => CommunitySource::Folder(folder.clone()),
            None => {
                let name = ask(self.name.clone(), "a name", "The community's name")?;
                // Servers are often left on UTC, so that zone says nothing about the community.
                let system = TimeZone::system().iana_name().map(str::to_owned);
                let system = system.filter(|it| it.contains('/') && !it.starts_with("Etc/"));
                let zone = self.time_zone.clone().or(system.map(ZoneName));
                let ZoneName(time_zone) =
                    ask(zone, "--time-zone", "Its time zone, such as Europe/Vienna")?;
                let CurrencyCode(currency) = ask(
                    self.currency.clone(),
                    "--currency",
                    "Its currency, such as EUR",
                )?;
                let price = |given: Option<Price>, option, what: &str| loop {
                    let Price(price) = ask(
                        given,
                        option,
                        &format!("{what}, in {currency} and not in cents"),
                    )?;
                    match (doubt_of_price(price, Some(&currency)), given) {
                        (None, _) => return Ok(price),
                        (Some(doubt), Some(_)) => {
                            return Err(bad_input(format_args!("{option} {doubt}")));
                        }
                        (Some(doubt), None) => note(format_args!("  That {doubt}.")),
                    }
                };
                let prices = Prices {
                    price: price(
                        self.price,
                        "--price",
                        "What a home pays its supplier for a kWh",
                    )?,
                    export_price: price(
                        self.export_price,
                        "--export-price",
                        "What the supplier pays for an exported kWh",
                    )?,
                    fee: price(
                        self.fee,
                        "--fee",
                        "The grid's fee and levies on a shared kWh",
                    )?,
                };
                CommunitySource::Stated {
                    name,
                    time_zone,
                    currency,
                    prices,
                }
            }
        };
        Ok(NewCommunity {
            source,
            host: ask(
                self.host.clone(),
                "--host",
                "This server's DNS name, such as elm.example.org",
            )?,
            public_url: self.public_url.clone(),
            keys: self.keys.clone(),
        })
    }
}

/// Returns `given`, or else asks at the terminal until the answer can be read.
fn ask<T: FromStr<Err: std::fmt::Display>>(
    given: Option<T>,
    option: &str,
    question: &str,
) -> Result<T> {
    if let Some(given) = given {
        return Ok(given);
    }
    while io::stdin().is_terminal() {
        write!(io::stderr(), "{question}: ")?;
        let Some(line) = io::stdin().lines().next() else {
            break;
        };
        match line?.trim() {
            "" => {}
            answer => match answer.parse() {
                Ok(value) => return Ok(value),
                Err(cause) => note(format_args!("  Please {cause}.")),
            },
        }
    }
    Err(bad_input(format_args!("give {option}. {question}")))
}

fn welcome(site: &Site) -> Result<String> {
    let (folder, url) = (
        site.folder.display(),
        site.setting("WATTCOMMONS_PUBLIC_URL")?,
    );
    let steps = [
        format!(
            "1. Check the time zone and the prices in {}.",
            site.community_file().display()
        ),
        "2. Open ports 80, 443 and 4222 in your firewall, and run `wattcommons doctor`.".to_owned(),
        format!(
            "3. Sign in at {url}/manager with the token in {folder}/keys/manager.token, and add the members."
        ),
        format!(
            "4. Keep a copy of {} on another machine, and copy the nightly backups there from {}/backups/.",
            site.folder
                .ancestors()
                .nth(2)
                .unwrap_or(&site.folder)
                .display(),
            site.data.display()
        ),
    ];
    let steps = steps.map(|it| paragraph(&it, "     ").replacen("     ", "  ", 1));
    Ok(format!(
        "The community is set up as {}.\n\n{}",
        site.id,
        steps.concat()
    ))
}

fn summary(published: &Published) -> String {
    match [&published.restart[..], &published.reload].concat() {
        none if none.is_empty() => {
            "Everything is published, and no service needs a restart.\n".into()
        }
        units => paragraph(
            &format!(
                "The change concerns {}: {}.",
                count(units.len(), "service"),
                units.join(", ")
            ),
            "",
        ),
    }
}
