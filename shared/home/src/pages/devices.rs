//! The page on which the member confirms the proposed devices, and states their comfort.

use std::sync::PoisonError;

use anyhow::Result;
use household_agent::{HomeAssistantSession, read_time};
use serde::Serialize;
use serde_json::json;
use tokio::runtime::Handle;
use wattcommons_language::{number, tr};
use wattcommons_web::{FlashMessage, Form, Identity, NoArguments, RequestError};

use super::{HomePages, refusal};
use crate::history;
use crate::proposal::{FoundDevice, Needs, Proposal};
use crate::setup::{SETUP, Setup};

#[derive(Serialize)]
pub struct DevicesPage {
    #[serde(flatten)]
    proposal: Proposal,
    /// The ids of the devices that are driven now.
    chosen: Vec<String>,
    has_program: bool,
    problems: Vec<String>,
}

pub fn page(pages: &HomePages, _: &Identity, _: NoArguments) -> Result<DevicesPage> {
    pages.membership()?;
    Ok(survey(pages)?.0)
}

pub fn save(pages: &HomePages, _: &Identity, form: &Form) -> Result<FlashMessage> {
    let (welcome, _changing) = (
        pages.membership()?.welcome,
        pages
            .changing
            .lock()
            .unwrap_or_else(PoisonError::into_inner),
    );
    let (
        DevicesPage {
            proposal, problems, ..
        },
        session,
    ) = survey(pages)?;
    if let Some(problem) = problems.first() {
        return Err(RequestError::conflict(problem));
    }
    let chosen = proposal
        .devices
        .into_iter()
        .filter(|it| form.text(&format!("{}/use", it.id)).is_some());
    let sensors = [
        ("power", form.text("meter").map(str::to_owned)),
        ("outdoor", proposal.outdoor),
    ];
    let setup = Setup {
        devices: chosen
            .map(|it| with_needs(it, form))
            .collect::<Result<_>>()?,
        link: sensors
            .into_iter()
            .filter_map(|(key, it)| Some((key.to_owned(), it?)))
            .collect(),
    };
    let taken = session.map(|mut it| {
        Handle::current().block_on(history::take(
            &mut it,
            &proposal.statistics,
            &pages.folder,
            pages.clock.now(),
        ))
    });
    let history = match taken.unwrap_or(Ok(0)) {
        Ok(0) if pages.folder.path(history::HISTORY).exists() => None,
        Ok(0) => Some(tr!(
            "No history of your meter was found, so the first plans know nothing of your other use. They learn it from your bills."
        )),
        Ok(hours) => Some(tr!(
            "The forecast starts from {n} day of your meter's history.|The forecast starts from {n} days of your meter's history.",
            n = hours / 24
        )),
        Err(cause) => Some(tr!(
            "Your meter's history could not be read ({cause}). Save again later.",
            cause = cause
        )),
    };
    setup
        .write(&pages.folder, &welcome)
        .map_err(|cause| refusal("meter", cause))?;
    Ok(FlashMessage {
        details: history
            .into_iter()
            .chain([tr!("They are planned from the community's next market on.")])
            .collect(),
        next: Some("/home".into()),
        ..FlashMessage::done(tr!(
            "{n} device is set up|{n} devices are set up",
            n = setup.devices.len()
        ))
    })
}

/// Lists what the programs have now, with the choices that were saved before.
fn survey(pages: &HomePages) -> Result<(DevicesPage, Option<HomeAssistantSession>)> {
    let (mut proposal, mut problems) = (Proposal::default(), Vec::new());
    let mut note = |program: &str, cause: anyhow::Error| {
        problems.push(
            tr!(
                "{address} cannot be reached ({cause}). Try again later",
                address = program,
                cause = format!("{cause:#}")
            ) + ".",
        );
    };
    let session = pages.home_assistant.as_ref().map(|it| {
        Handle::current().block_on(async {
            let mut session = it.open().await?;
            let energy = session
                .try_ask(json!({ "type": "energy/get_prefs" }))
                .await?
                .unwrap_or_default();
            proposal.add_entities(&session.read_states().await?, &energy, |entity, it| {
                session.celsius(entity, it)
            });
            anyhow::Ok(session)
        })
    });
    let session = session.and_then(|it| it.map_err(|cause| note("Home Assistant", cause)).ok());
    match pages.evcc.as_ref().map(|it| it.state()) {
        Some(Ok(state)) => proposal.add_evcc(&state),
        Some(Err(cause)) => note("evcc", cause),
        None => {}
    }
    // A device that is driven shows the agent's setting, and may be unavailable just now, so the saved one counts.
    let saved: Setup = pages.folder.read(SETUP)?.unwrap_or_default();
    let chosen: Vec<String> = saved.devices.iter().map(|it| it.id.clone()).collect();
    proposal.devices.retain(|it| !chosen.contains(&it.id));
    proposal.devices.splice(..0, saved.devices);
    proposal.meter = saved
        .link
        .get("power")
        .cloned()
        .or(proposal.meter.filter(|_| chosen.is_empty()));
    Ok((
        DevicesPage {
            proposal,
            chosen,
            has_program: pages.has_program(),
            problems,
        },
        session,
    ))
}

fn with_needs(mut device: FoundDevice, form: &Form) -> Result<FoundDevice> {
    let field = |name: &str| format!("{}/{name}", device.id);
    let read = |name: &str, label: String, low: f64, high: f64| {
        let value = form.number(&field(name), &label)?;
        let problem = tr!(
            "{label}: {value} is not between {low} and {high}",
            label = label,
            value = number(value),
            low = number(low),
            high = number(high)
        );
        (low..=high)
            .contains(&value)
            .then_some(value)
            .ok_or_else(|| RequestError::in_field(&field(name), problem))
    };
    let band = |low, high| {
        let min_c = read("min_c", tr!("Lowest, °C"), low, high - 1.0)?;
        anyhow::Ok((min_c, read("max_c", tr!("Highest, °C"), min_c + 1.0, high)?))
    };
    match &mut device.needs {
        Needs::Room { min_c, max_c, .. } => (*min_c, *max_c) = band(5.0, 32.0)?,
        Needs::Tank { min_c, max_c, .. } => (*min_c, *max_c) = band(30.0, 90.0)?,
        Needs::Car {
            energy_kwh, leaves, ..
        } => {
            *energy_kwh = read("energy_kwh", tr!("Energy, kWh"), 0.0, 200.0)?;
            *leaves = read_time(form, &field("leaves"), &tr!("Leaves"))?.to_string();
        }
        Needs::Battery { capacity_kwh } => {
            *capacity_kwh = read("capacity_kwh", tr!("Capacity, kWh"), 0.5, 200.0)?
        }
    }
    Ok(device)
}
