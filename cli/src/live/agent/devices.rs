//! The options with which `agent` drives a home's devices.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use clap::Args;
use household_agent::{AgentStore, Broker, DirectLink, Driver, Evcc, HomeAssistant};
use wattcommons_feedback::{bad_input, unreadable};
use wattcommons_host::equipment;
use wattcommons_keys::{read_text, read_token};
use wattcommons_model::HouseholdId;
use wattcommons_runtime::{Metrics, WallClock};

const PASSWORD_BYTES: usize = 1024;

#[derive(Args)]
#[group(skip)]
pub struct DirectArguments {
    /// Drive devices through Home Assistant's own API, such as http://homeassistant.local:8123
    #[arg(long, value_name = "URL", requires = "home_assistant_token_file")]
    home_assistant: Option<String>,
    /// A file with a long-lived access token, from your profile in Home Assistant
    #[arg(long, value_name = "FILE", requires = "home_assistant")]
    home_assistant_token_file: Option<PathBuf>,
    /// Drive cars and a battery through evcc, such as http://evcc.local:7070
    #[arg(long, value_name = "URL")]
    evcc: Option<String>,
}

type Programs = (Option<HomeAssistant>, Option<Evcc>);

#[derive(Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("driven").args(["mqtt", "home_assistant", "evcc"]).multiple(true))]
pub struct DeviceArguments {
    #[command(flatten)]
    direct: DirectArguments,
    /// Drive the home's devices through its MQTT broker, such as mqtt://homeassistant.local
    #[arg(long, value_name = "URL", conflicts_with_all = ["home_assistant", "evcc"])]
    mqtt: Option<String>,
    /// The user that logs in to the broker
    #[arg(long, value_name = "NAME", requires_all = ["mqtt", "mqtt_password_file"])]
    mqtt_user: Option<String>,
    /// A file with that user's password
    #[arg(long, value_name = "FILE", requires = "mqtt_user")]
    mqtt_password_file: Option<PathBuf>,
    /// The certificate authority of an mqtts:// broker
    #[arg(long, value_name = "FILE", requires = "mqtt")]
    mqtt_ca_file: Option<PathBuf>,
    /// How long a command lasts if the agent does not repeat it, from 6 to 3600
    #[arg(long, value_name = "SECONDS", default_value_t = 180, requires = "mqtt")]
    #[arg(value_parser = clap::value_parser!(u32).range(6..=3600))]
    mqtt_expiry: u32,
    /// On days of sharing, send the meter's mean power each minute, so that batteries can answer the community's balance
    #[arg(long, requires = "driven")]
    pub live_power: bool,
}

/// The options after validation, and the one home whose devices are driven.
pub struct DriverSetup {
    way: Way,
    file: PathBuf,
    home: HouseholdId,
}

enum Way {
    /// A broker, and the seconds for which a command lasts.
    Mqtt(Broker, u32),
    Direct(Programs),
}

impl DirectArguments {
    pub fn check(&self) -> Result<Programs> {
        let token = self
            .home_assistant_token_file
            .as_deref()
            .map(read_token)
            .transpose()?;
        let assistant = self
            .home_assistant
            .as_deref()
            .zip(token)
            .map(|(address, token)| HomeAssistant::new(address, token));
        Ok((
            assistant.transpose().map_err(bad_input)?,
            self.evcc
                .as_deref()
                .map(Evcc::new)
                .transpose()
                .map_err(bad_input)?,
        ))
    }
}

impl DeviceArguments {
    /// Validates the options. Returns `None` if they name no way to the devices.
    pub fn check<'a>(
        &self,
        file: &Path,
        mut homes: impl Iterator<Item = &'a HouseholdId>,
    ) -> Result<Option<DriverSetup>> {
        let programs = self.direct.check()?;
        let flag = match (&self.mqtt, &programs) {
            (None, (None, None)) => return Ok(None),
            (Some(_), _) => "--mqtt",
            (_, (Some(_), _)) => "--home-assistant",
            _ => "--evcc",
        };
        let (Some(home), None) = (homes.next(), homes.next()) else {
            return Err(bad_input(format_args!(
                "{flag} drives the devices of one home: name it with --household"
            )));
        };
        if equipment(file, home)?.devices.is_empty() && !self.live_power {
            return Err(bad_input(format_args!(
                "{} gives {home} no device to drive: add a [[household.device]], or leave out {flag}",
                file.display()
            )));
        }
        let Some(address) = &self.mqtt else {
            return Ok(DriverSetup::direct(programs, file, home));
        };
        let ca = self.mqtt_ca_file.as_deref();
        let ca = ca.map(|path| fs::read(path).map_err(unreadable(path)));
        let password = self.mqtt_password_file.as_deref().map(read_password);
        let login = self.mqtt_user.clone().zip(password.transpose()?);
        Ok(Some(DriverSetup {
            way: Way::Mqtt(
                Broker::new(address, ca.transpose()?, login).map_err(bad_input)?,
                self.mqtt_expiry,
            ),
            file: file.to_owned(),
            home: home.clone(),
        }))
    }
}

impl DriverSetup {
    pub fn direct(programs: Programs, file: &Path, home: &HouseholdId) -> Option<Self> {
        (programs.0.is_some() || programs.1.is_some()).then(|| Self {
            way: Way::Direct(programs),
            file: file.to_owned(),
            home: home.clone(),
        })
    }

    /// Returns the driver, and its link if that must hand the devices back at the end.
    pub fn driver(
        self,
        community: &str,
        memory: AgentStore,
        clock: WallClock,
        metrics: &Metrics,
    ) -> Result<(Driver, Option<DirectLink>)> {
        let Self { way, file, home } = self;
        let (link, direct) = match way {
            Way::Mqtt(broker, expiry_seconds) => {
                (broker.link(community, &home, expiry_seconds), None)
            }
            Way::Direct((home_assistant, evcc)) => {
                let link = DirectLink {
                    home_assistant,
                    evcc,
                    home: home.clone(),
                    memory: memory.clone(),
                };
                (Box::new(link.clone()) as _, Some(link))
            }
        };
        let (id, describe) = (home.clone(), Box::new(move || equipment(&file, &home)));
        Ok((
            Driver::new(link, id, describe, memory, clock, metrics)?,
            direct,
        ))
    }
}

/// Reads a password file. Spaces are part of the password, but the final line break is not.
fn read_password(path: &Path) -> Result<String> {
    let text = read_text(path)?;
    let password = text.trim_end_matches(['\r', '\n']);
    if !(1..=PASSWORD_BYTES).contains(&password.len()) || password.contains(char::is_control) {
        return Err(bad_input(format_args!(
            "{} must hold the password alone, on one line of at most {PASSWORD_BYTES} bytes",
            path.display()
        )));
    }
    Ok(password.to_owned())
}
